"""What holds for every RMST estimator."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor

import pvrf_sim as pv
from pvrf_sim.models.base import refit_at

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
    if isinstance(model, pv.LognormalRMST):
        with pytest.raises(pv.InputError, match="LognormalRMST cannot take competing events"):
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
