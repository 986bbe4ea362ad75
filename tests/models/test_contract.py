"""What holds for every RMST estimator."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.inspection import partial_dependence
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor

import pvrf_sim as pv
from pvrf_sim.models.base import refit_at
from pvrf_sim.models.hazard.weibull import WeibullRMST

TAU = 1.0
SMALL = {"n_estimators": 20, "tuning_trees": 5, "random_state": 0}
MODELS = {
    "conditional": pv.PseudoValueForest(TAU, **SMALL),
    "cart": pv.PseudoValueForest(TAU, "cart", **SMALL),
    "ridge": pv.PseudoValueRegressor(Ridge(), TAU),
    "gee": pv.PseudoValueGEE(TAU),
    "gee_log": pv.PseudoValueGEE(TAU, "log"),
    "gee_censoring_model": pv.PseudoValueGEE(TAU, censoring_model="cox"),
    "cox": pv.CoxRMST(TAU),
    "ridge_cox": pv.RidgeCoxRMST(TAU),
    "lognormal": pv.LognormalRMST(TAU),
    "weibull": WeibullRMST(TAU),
    "sparse_hazard": pv.SparseHazardRMST(TAU),
    "ensemble": pv.EnsembleRMST(
        TAU, [pv.PseudoValueForest(TAU, **SMALL), pv.SparseHazardRMST(TAU)], random_state=0
    ),
}


def trial(n=240):
    rng = np.random.default_rng(3)
    X = pd.DataFrame(
        {
            "age": rng.normal(60, 8, n),
            "smoker": rng.random(n) < 0.4,
            "site": rng.choice(["north", "south", "west"], n),
            "stage": pd.Categorical(rng.choice(["I", "II", "III"], n), ordered=True),
        }
    )
    rate = np.exp(0.1 * (X["age"] - 60) + X["smoker"] - (X["site"] == "west"))
    time, censoring = rng.exponential(1 / rate), rng.uniform(0, 6, n)
    return X, pv.survival_outcome(np.minimum(time, censoring), time <= censoring)


X, Y = trial()


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return clone(MODELS[request.param]).fit(X, Y)


def test_it_beats_the_overall_mean_and_scores_minus_the_wrss(model):
    overall = np.full(len(X), pv.restricted_mean(Y["time"], Y["event"], TAU).estimate)
    assert model.score(X, Y) == -pv.wrss(Y, model.predict(X), TAU)
    assert -model.score(X, Y) < 0.85 * pv.wrss(Y, overall, TAU)


def test_clones_and_pickles_predict_the_same(model):
    with pytest.raises(NotFittedError):
        clone(model).predict(X)
    for copy in (clone(model).fit(X, Y), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(copy.predict(X), model.predict(X))


def test_a_row_has_its_value_alone_and_with_columns_and_levels_in_any_order(model):
    expected = model.predict(X)
    np.testing.assert_allclose(model.predict(X[5:6]), expected[5:6], rtol=1e-14)
    reordered = X.assign(site=pd.Categorical(X["site"], ["west", "south", "north"]), extra=0)
    np.testing.assert_array_equal(model.predict(reordered.iloc[:, ::-1]), expected)


@pytest.mark.parametrize("convert", [pa.Table.from_pandas, pl.from_pandas], ids=["arrow", "polars"])
def test_any_kind_of_table_is_matched_by_name(model, convert):
    np.testing.assert_array_equal(model.predict(convert(X.iloc[:, ::-1])), model.predict(X))
    numbers = X[["age", "smoker"]].astype(float)
    refitted = clone(model).fit(convert(numbers), Y)
    np.testing.assert_array_equal(
        refitted.predict(numbers.iloc[:, ::-1]), refitted.predict(numbers)
    )


def test_a_blank_that_carries_information_is_used(model):
    na_of_r = np.uint64(0x7FF00000000007A2).view(float)
    blanked = X.assign(
        age=np.where(X["age"] > 64, na_of_r, X["age"]), site=X["site"].mask(X["site"] == "west")
    )
    overall = np.full(len(X), pv.restricted_mean(Y["time"], Y["event"], TAU).estimate)
    assert -clone(model).fit(blanked, Y).score(blanked, Y) < 0.85 * pv.wrss(Y, overall, TAU)
    assert np.isfinite(model.predict(blanked)).all()


def test_a_competing_event_is_never_taken_for_a_censoring(model):
    other = Y["event"] & (np.arange(len(Y)) % 2 == 0)
    y = pv.survival_outcome(Y["time"], Y["event"] & ~other, other)
    if isinstance(model, pv.LognormalRMST | WeibullRMST):
        with pytest.raises(
            pv.InputError, match=r"(Lognormal|Weibull)RMST cannot take competing events"
        ):
            clone(model).fit(X, y)
        return
    right = pv.restricted_mean(y["time"], y["event"], TAU, other).estimate
    wrong = pv.restricted_mean(y["time"], y["event"], TAU).estimate
    assert abs(clone(model).fit(X, y).predict(X).mean() - right) < 0.3 * (right - wrong)


@pytest.mark.parametrize(
    "seed", [2**32, 2**80, np.random.default_rng(0)], ids=["32 bits", "80 bits", "generator"]
)
def test_any_seed_works(seed):
    for model in (*MODELS.values(), pv.PseudoValueRegressor(ExtraTreeRegressor(), TAU)):
        if "random_state" in model.get_params(deep=False):
            assert np.isfinite(
                clone(model).set_params(random_state=seed).fit(X, Y).predict(X)
            ).all()


def test_a_horizon_does_not_depend_on_the_others(model):
    both = clone(model).set_params(tau=[0.5, TAU]).fit(X, Y).predict(X)
    assert both.shape == (len(X), 2)
    np.testing.assert_allclose(both[:, 1], model.predict(X), rtol=1e-12)
    np.testing.assert_allclose(both[:, 0], refit_at(model, 0.5, X, Y).predict(X), rtol=1e-12)


def test_the_rmst_rescales_with_time(model):
    scaled = clone(model).set_params(tau=TAU * 512)
    scaled.fit(X, pv.survival_outcome(Y["time"] * 512, Y["event"]))
    np.testing.assert_allclose(scaled.predict(X) / 512, model.predict(X), atol=1e-6)


def test_it_works_in_scikit_learns_tools(model):
    numbers = X[["age", "smoker"]].to_numpy(float)
    scores = cross_val_score(make_pipeline(StandardScaler(), clone(model)), numbers, Y, cv=2)
    assert np.all((scores > -TAU) & (scores < 0))
    search = GridSearchCV(clone(model), {"tau": [0.5, TAU]}, cv=2, refit=False).fit(X, Y)
    assert search.best_params_ == {"tau": 0.5}


def test_partial_dependence_is_the_mean_prediction_at_each_value(model):
    found = partial_dependence(model, X, ["age"], grid_resolution=3)
    expected = [model.predict(X.assign(age=age)).mean() for age in found["grid_values"][0]]
    np.testing.assert_allclose(found["average"][0], expected)


@pytest.mark.parametrize(
    ("scaler", "ridge"), [(None, None), (None, True), (False, True), (True, True)]
)
def test_a_pipeline_gets_the_weights_under_metadata_routing(scaler, ridge):
    numbers, weights = X[["age", "smoker"]].astype(float), np.exp((X["age"] - 60) / 8)
    y = pv.survival_outcome(Y["time"], Y["event"], weights=weights)
    values, weights = pv.pseudo_values(
        Y["time"], Y["event"], TAU, weights=weights, for_regression=True
    )
    scaled = (
        StandardScaler().fit(numbers, sample_weight=weights if scaler else None).transform(numbers)
    )
    expected = Ridge(50).fit(scaled, values, weights).predict(scaled)
    with config_context(enable_metadata_routing=True):
        steps = zip((StandardScaler(), Ridge(50)), (scaler, ridge), strict=True)
        pipeline = make_pipeline(*(step.set_fit_request(sample_weight=r) for step, r in steps))
        found = pv.PseudoValueRegressor(pipeline, TAU).fit(numbers, y).predict(numbers)
    np.testing.assert_allclose(found, expected)


def test_a_pipeline_routes_weights_to_our_model():
    numbers, weights = X[["age", "smoker"]].astype(float), np.exp((X["age"] - 60) / 8)
    expected = pv.CoxRMST(TAU).fit(numbers, Y, weights)
    with config_context(enable_metadata_routing=True):
        cox = (
            pv.CoxRMST(TAU)
            .set_fit_request(sample_weight=True)
            .set_score_request(sample_weight=True)
        )
        pipeline = make_pipeline(StandardScaler().set_fit_request(sample_weight=False), cox)
        pipeline.fit(numbers, Y, sample_weight=weights)
        score = pipeline.score(numbers, Y, sample_weight=weights)
    assert score == pytest.approx(expected.score(numbers, Y, weights))


def test_bad_input_is_named(model):
    with pytest.raises(pv.InputError, match="'site' has the level 'east'"):
        model.predict(X.assign(site="east"))
    with pytest.raises(pv.InputError, match="no column 'age'"):
        model.predict(X.drop(columns="age"))
    with pytest.raises(pv.InputError, match=r"'age' has an infinite value in row 3"):
        clone(model).fit(X.assign(age=X["age"].mask(X.index == 3, np.inf)), Y)
    with pytest.raises(pv.InputError, match="survival_outcome"):
        clone(model).fit(X, Y["time"])
    with pytest.raises(pv.InputError, match="X has 100 rows"):
        clone(model).fit(X[:100], Y)
    with pytest.raises(pv.InputError, match="largest usable tau"):
        clone(model).set_params(tau=50).fit(X, Y)


@pytest.mark.filterwarnings("ignore::pvrf_sim.basics.errors.DataWarning")
@pytest.mark.parametrize("name", [*MODELS, "default_ensemble", "random_trees"])
def test_no_prediction_depends_on_a_levels_name(name):
    """Levels are tied in size, rare, absent, blank, nested in others, and never at risk."""
    others = {
        "default_ensemble": pv.EnsembleRMST(TAU, random_state=0),
        "random_trees": pv.PseudoValueRegressor(ExtraTreeRegressor(), TAU, random_state=0),
    }
    rng, rows = np.random.default_rng(0), np.arange(len(X))
    ward = rng.permutation(np.repeat([0, 1, 2, 3, 4, 5], [76, 76, 76, 8, 2, 2]))
    codes = pd.DataFrame(
        {
            "wing": ward % 2,
            "ward": ward,
            "sex": np.where(rows < 6, -1, rows % 2),
            "site": pd.factorize(X["site"])[0],
        }
    )
    # A parametric likelihood is flat to rounding in such a level, and a warning names it.
    early = np.isin(rows, [] if name in ("lognormal", "weibull") else [7, 8])
    codes.loc[early, "site"] = 3
    y = pv.survival_outcome(np.where(early, 1e-9, Y["time"]), Y["event"] & ~early)
    n_levels = {"wing": 2, "ward": 7, "sex": 3, "site": 4}
    new = pd.DataFrame({column: rng.integers(-1, k, len(X)) for column, k in n_levels.items()})

    def predicted(names):
        def named(table):
            columns = {
                column: pd.Categorical(
                    table[column].map(dict(enumerate(names[:k]))), sorted(names[:k])
                )
                for column, k in n_levels.items()
            }
            return X[["age"]].assign(**columns)

        return clone((MODELS | others)[name]).fit(named(codes), y).predict(named(new))

    for names in ("gfedcba", "dagbfce"):
        np.testing.assert_allclose(predicted(names), predicted("abcdefg"), atol=1e-7)


class OneColumn(BaseEstimator):
    """A user's model that predicts shape (n, 1), as a neural network does."""

    def __init__(self, tau):
        self.tau = tau

    def fit(self, X, y):
        self.model_ = pv.CoxRMST(self.tau).fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X)[:, None]


@pytest.mark.parametrize(
    "use",
    [
        lambda model: pv.wrss(Y, model.predict(X), TAU),
        lambda model: pv.individual_contrasts(model, X, "smoker", (True, False)),
        lambda model: pv.permutation_importance(model, X, Y, random_state=0),
        lambda model: pv.shapley_values(model, X[:4]).values,
        lambda model: pv.average_contrast(model, X, Y, "smoker", (True, False)).estimate,
        lambda model: (
            pv.EnsembleRMST(TAU, [model, MODELS["gee"]], random_state=0).fit(X, Y).predict(X)
        ),
    ],
    ids=["wrss", "contrasts", "importance", "shapley", "average", "ensemble"],
)
def test_one_column_of_predictions_serves_for_one_horizon(use):
    theirs, ours = (use(kind(TAU).fit(X, Y)) for kind in (OneColumn, pv.CoxRMST))
    np.testing.assert_allclose(theirs, ours, strict=True)


@pytest.mark.filterwarnings("ignore:The coefficient of")
@pytest.mark.parametrize("name", ["gee", "gee_log", "cox", "lognormal"])
def test_a_model_without_a_penalty_warns_of_more_terms_than_the_data_bear(name):
    noise = np.random.default_rng(0).normal(size=(len(X), 20))
    clone(MODELS[name]).fit(noise, Y)  # Any warning would fail the test.
    with pytest.warns(UserWarning, match=r"20 terms for \d+ events in 70 rows, so it fits noise"):
        clone(MODELS[name]).fit(noise[:70], Y[:70])


@pytest.mark.parametrize("kind", [pv.CartForestRegressor, pv.ConditionalForestRegressor])
def test_no_plain_forest_or_shapley_value_depends_on_a_levels_name(kind):
    table = X.assign(smoker=np.where(X["smoker"], "yes", "no"))
    renamed = table.replace({"yes": "current", "west": "centre"})
    first, second = (
        pv.shapley_values(kind(n_estimators=10, random_state=0).fit(each, Y["time"]), each[:30])
        for each in (table, renamed)
    )
    pd.testing.assert_frame_equal(first.values, second.values, check_exact=True)
