"""Models of cohorts with delayed entry, sampling weights and clusters."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.linalg import fractional_matrix_power
from scipy.special import logsumexp
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pvrf_sim as pv
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.models.hazard.partial_likelihood import Stratum
from pvrf_sim.models.hazard.reference import ReferenceCoxRMST
from pvrf_sim.models.hazard.weibull import WeibullRMST

R = json.loads((Path(__file__).parent / "fixtures/cohort.json").read_text())
DATA, TAU = pd.DataFrame(R["data"]), 6
X = DATA[["x", "z"]]
PARTS = {"entry": DATA["entry"], "weights": DATA["w"], "clusters": DATA["clinic"]}
SMALL = {"n_estimators": 40, "max_features": 1, "random_state": 0}
MODELS = {
    "conditional": pv.PseudoValueForest(TAU, **SMALL),
    "cart": pv.PseudoValueForest(TAU, "cart", **SMALL),
    "regressor": pv.PseudoValueRegressor(make_pipeline(StandardScaler(), Ridge()), TAU),
    "gee": pv.PseudoValueGEE(TAU),
    "gee_log": pv.PseudoValueGEE(TAU, "log"),
    "cox": pv.CoxRMST(TAU),
    "ridge_cox": pv.RidgeCoxRMST(TAU),
    "sparse_hazard": pv.SparseHazardRMST(TAU),
    "lognormal": pv.LognormalRMST(TAU),
    "weibull": WeibullRMST(TAU),
    "ensemble": pv.EnsembleRMST(TAU, random_state=0),
}


def outcome(*names, **others):
    parts = {name: PARTS[name] for name in names} | others
    return pv.survival_outcome(DATA["time"], DATA["event"], **parts)


def predictions(name, y, **arguments):
    return clone(MODELS[name]).fit(X, y, **arguments).predict(X)


@pytest.mark.parametrize("case", R["cases"])
def test_coefficients_errors_and_predictions_equal_r(case):
    (name, *parts), theirs = case.split(), R["cases"][case]
    model = clone(MODELS[name]).fit(X, outcome(*parts))
    np.testing.assert_allclose(model.coefficients_["estimate"], theirs["estimate"], atol=1e-6)
    np.testing.assert_allclose(model.coefficients_["se"], theirs["se"], rtol=1e-4)
    np.testing.assert_allclose(model.predict(X[:10]), theirs["rmst"], atol=1e-6 * TAU)


@pytest.mark.parametrize("name", MODELS)
def test_what_should_change_nothing_changes_nothing(name):
    n = len(X)
    idle = outcome(entry=np.zeros(n), weights=np.full(n, 3), clusters=np.arange(n)[::-1])
    np.testing.assert_array_equal(predictions(name, idle), predictions(name, outcome()))
    expected = predictions(name, outcome(*PARTS))
    renamed = outcome("entry", clusters=[f"c{-label}" for label in DATA["clinic"]])
    rescaled = predictions(name, renamed, sample_weight=DATA["w"] * 0.0137)
    np.testing.assert_array_equal(rescaled, expected)
    more = pd.concat([DATA, DATA[:5].assign(w=0, x=9), DATA[:5].assign(entry=DATA["time"], x=9)])
    with pytest.warns(DataWarning, match="entry equals exit: 5 of"):
        y = pv.survival_outcome(
            more.time, more.event, entry=more.entry, weights=more.w, clusters=more.clinic
        )
    np.testing.assert_array_equal(clone(MODELS[name]).fit(more[["x", "z"]], y).predict(X), expected)


def sampled_registry(seed, n=5000, competing=False, entry_effect=0.0):
    """Late entry, and a third of those without an event. Also the true RMST, for all n."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.uniform(-1, 1, n), "z": rng.integers(0, 2, n)})
    rate, other = 0.15 * np.exp(0.8 * table["x"] - 0.5 * table["z"]).to_numpy(), 0.08 * competing
    life, is_other = rng.exponential(1 / (rate + other)), rng.random(n) < other / (rate + other)
    entry = rng.uniform(0, 5, n) * (rng.random(n) < 0.7 + entry_effect * table["x"].to_numpy())
    time = np.minimum(life, entry + rng.uniform(1, 12, n))
    ended, total = time == life, rate + other
    weights = np.where(ended & ~is_other, 1, 3)
    seen = (entry < life) & (rng.random(n) < 1 / weights)
    y = pv.survival_outcome(
        *(part[seen] for part in (time, ended & ~is_other, ended & is_other)),
        entry=entry[seen],
        weights=weights[seen],
        clusters=rng.integers(0, 200, seen.sum()),
    )
    return table[seen], y, table, TAU - rate / total * (TAU + np.expm1(-total * TAU) / total)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "lognormal"])  # a wrong law
def test_predictions_are_the_populations_with_blanks_and_competing_events(name):
    model = clone(MODELS[name])
    sample, y, population, truth = sampled_registry(0, competing=model.takes_competing)
    blanked = sample.assign(x=sample["x"].mask(np.arange(len(y)) % 20 == 0))
    errors = pd.Series(model.fit(blanked, y).predict(population) - truth)
    assert errors.groupby(population["x"] > 0).mean().abs().max() < 0.2


def test_that_registry_misleads_a_model_that_ignores_a_part():
    sample, y, population, truth = sampled_registry(0)
    for ignored in ("entry", "weights"):
        partial = y[[field for field in y.dtype.names if field != ignored]]
        assert (
            abs(pv.CoxRMST(TAU).fit(sample, partial).predict(population).mean() - truth.mean())
            > 0.3
        )


@pytest.mark.filterwarnings("ignore:Subjects who entered later")
def test_entry_that_depends_on_a_covariate_is_a_warning_for_pseudo_values_and_right_for_cox():
    sample, y, population, truth = sampled_registry(1, entry_effect=0.3)
    with pytest.warns(DataWarning, match="entry depends on 'x'. Pseudo-values assume"):
        pv.PseudoValueGEE(TAU).fit(sample, y)
    assert np.abs(pv.CoxRMST(TAU).fit(sample, y).predict(population) - truth).mean() < 0.1


def test_the_gees_errors_are_the_clustered_sandwich_and_cr2():
    table = pv.PseudoValueGEE(TAU).fit(X, outcome("weights", "clusters")).inference_
    values = pv.pseudo_values(DATA["time"], DATA["event"], TAU, weights=DATA["w"])
    options = {"groups": DATA["clinic"], "use_correction": False}
    fit = sm.WLS(values, sm.add_constant(X), DATA["w"]).fit(cov_type="cluster", cov_kwds=options)
    np.testing.assert_allclose(table[["estimate", "se"]].T, [fit.params, fit.bse])
    pulls, variance = fit.model.pinv_wexog, 0
    for rows in DATA.groupby("clinic").indices.values():
        left = np.eye(len(rows)) - fit.model.wexog[rows] @ pulls[:, rows]
        inflated = fractional_matrix_power(left, -0.5).real @ fit.wresid.values[rows]
        variance += (pulls[:, rows] @ inflated) ** 2
    np.testing.assert_allclose(table["se_small_sample"], np.sqrt(variance))
    assert table["df"].between(5, 29).all()


@pytest.mark.filterwarnings("ignore:Left out as constant")
@pytest.mark.parametrize("link", ["identity", "log"])
def test_a_gee_without_terms_has_kaplan_meiers_error_under_delayed_entry(link):
    table = pv.PseudoValueGEE(TAU, link).fit(X * 0, outcome(*PARTS)).coefficients_
    rmst, se = pv.restricted_mean(DATA["time"], DATA["event"], TAU, **PARTS)
    expected = [rmst, se] if link == "identity" else [np.log(rmst), se / rmst]
    np.testing.assert_allclose(table.iloc[0], expected)


def test_a_coefficient_that_rests_on_one_cluster_has_no_interval():
    table = pv.PseudoValueGEE(TAU).fit(X.assign(z=DATA["clinic"] == 3), outcome("clusters"))
    assert table.inference_["p_value"].isna().tolist() == [False, False, True]


def test_a_risk_that_dwarfs_the_others_leaves_no_trace_before_its_entry():
    matrix, time = np.array([[0.0], [1], [0.5], [90]]), np.array([1.0, 2, 3, 4])
    point = Stratum(matrix, time, np.ones(4, dtype=bool), np.array([0, 0, 0, 3.5])).at(np.ones(1))
    assert point.value == pytest.approx(1 - logsumexp([0, 1, 0.5]) - logsumexp([1, 0.5]))
    means = [np.average(x, weights=np.exp(x)) for x in ([0, 1, 0.5], [1, 0.5])]
    assert point.derivatives()[0] == pytest.approx([1 - sum(means)])


@pytest.mark.filterwarnings("ignore:The search stopped at max_terms")
@pytest.mark.parametrize("name", ["ridge_cox", "sparse_hazard"])
def test_copies_of_a_row_in_its_cluster_are_no_more_evidence(name):
    rng = np.random.default_rng(2)
    noise, rows = rng.normal(size=(len(X), 12)), np.repeat(np.arange(len(X)), 8)
    y = pv.survival_outcome(DATA["time"][rows], DATA["event"][rows], clusters=rows)
    naive, ours = (
        clone(MODELS[name]).fit(noise[rows], each).predict(noise).std()
        for each in (y[["event", "time"]], y)
    )
    assert ours < naive / 2


def test_the_regressor_gets_the_weights_or_is_refused_by_name():
    ours = pv.PseudoValueRegressor(LinearRegression(), TAU).fit(X, outcome(*PARTS)).predict(X)
    np.testing.assert_allclose(ours, predictions("gee", outcome(*PARTS)))
    with pytest.raises(pv.InputError, match=r"KNeighborsRegressor, .* cannot take delayed entry"):
        pv.PseudoValueRegressor(KNeighborsRegressor(), TAU).fit(X, outcome("entry"))
    with pytest.raises(pv.InputError, match="member ReferenceCoxRMST cannot take clusters"):
        pv.EnsembleRMST(TAU, [ReferenceCoxRMST(TAU)]).fit(X, outcome("clusters"))


class Plain(BaseEstimator):
    """A user's model, which would take no notice of the outcome's other fields."""

    def __init__(self, tau):
        self.tau = tau

    def fit(self, X, y):
        self.mean_ = np.minimum(y["time"], self.tau).mean()
        return self

    def predict(self, X):
        return np.full(len(X), self.mean_)


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("model", [Plain(TAU), make_pipeline(StandardScaler(), Plain(TAU))])
def test_a_users_model_or_pipeline_is_refused_by_name(model, part):
    y = outcome(part)
    fitted = clone(model).fit(X, y)
    for refused in (
        lambda: pv.average_contrast(fitted, X, y, "z", (1, 0), interval="doubly_robust"),
        lambda: pv.permutation_importance(fitted, X, y),
        lambda: pv.EnsembleRMST(TAU, [Plain(TAU)]).fit(X, y),
    ):
        with pytest.raises(pv.InputError, match=f"Plain cannot take .* takes_{part} = True"):
            refused()


@pytest.mark.parametrize("name", MODELS)
def test_every_model_refuses_a_gap_in_which_nobody_is_at_risk(name):
    entry = np.where(DATA["time"] > 3.5, 3.5, 0)
    time = np.where(entry, DATA["time"], np.minimum(DATA["time"], 3))
    with pytest.raises(pv.InputError, match=r"Nobody is at risk between the times 3 and 3\.5"):
        predictions(name, pv.survival_outcome(time, DATA["event"], entry=entry))


def test_the_ensembles_folds_never_open_a_gap():
    rng = np.random.default_rng(0)
    entry = np.repeat([0, 2.5, 0], [30, 30, 1])
    time = np.append(entry[:-1] + rng.uniform(0.1, 2, 60), 3)  # Only the last row spans 2 to 2.5.
    y = pv.survival_outcome(time, rng.random(61) < 0.3, entry=entry)
    with pytest.warns(DataWarning, match="Fewer than 10"):
        model = pv.EnsembleRMST(3, [pv.CoxRMST(3), pv.RidgeCoxRMST(3)]).fit(X[:61], y)
    assert np.isfinite(model.predict(X)).all()
