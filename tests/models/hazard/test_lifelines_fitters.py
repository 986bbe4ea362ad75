"""lifelines' regression models as methods."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import hyp2f1
from sklearn.base import clone

import pvrf_sim as pv
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.models.hazard import lifelines_fitters
from pvrf_sim.models.hazard.lifelines_fitters import FITTERS, LifelinesRMST
from pvrf_sim.models.hazard.weibull import WeibullRMST
from tests.models import test_cohorts as registry
from tests.models.test_contract import TAU, X, Y

SPLINE = {"baseline_estimation_method": "spline", "n_baseline_knots": 3}
OPTIONS = {
    "CRCSplineFitter": {"n_baseline_knots": 3},
    "PiecewiseExponentialRegressionFitter": {"breakpoints": [0.4]},
}


@pytest.mark.parametrize(
    ("fitter", "ours"),
    [("WeibullAFTFitter", WeibullRMST), ("LogNormalAFTFitter", pv.LognormalRMST)],
)
def test_it_gives_our_own_models_predictions(fitter, ours):
    named = X.assign(age=X["age"].mask(X.index % 9 == 0)).rename(columns={"site": "time + 1"})
    in_days = pv.survival_outcome(365 * Y["time"], Y["event"])
    cohort = registry.outcome("entry", "weights", "clusters")
    for table, y, tau in [(named, in_days, [30, 365]), (registry.X, cohort, 6)]:
        found = LifelinesRMST(tau, fitter).fit(table, y).predict(table)
        np.testing.assert_allclose(found, ours(tau).fit(table, y).predict(table), rtol=2e-4)


@pytest.mark.parametrize(
    ("fitter", "options"),
    [*((name, OPTIONS.get(name, {})) for name in FITTERS), ("CoxPHFitter", SPLINE)],
)
@pytest.mark.filterwarnings("ignore:CRCSplineFitter. The diagonal")  # It has two intercepts.
def test_every_fitter_finds_each_groups_rmst_under_heavy_censoring(fitter, options):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"group": np.repeat(["slow", "fast"], 300)})
    life, leaves = rng.exponential(np.repeat([2, 0.7], 300)), rng.exponential(1, 600)
    leaves = np.minimum(leaves, 1.2 * TAU)
    y = pv.survival_outcome(np.minimum(life, leaves), life < leaves)
    expected = [pv.restricted_mean(half["time"], half["event"], TAU)[0] for half in np.split(y, 2)]
    model = clone(LifelinesRMST(TAU, fitter, **options)).fit(table, y)
    # The lognormal model is the wrong one for these exponential times.
    tolerance = 0.04 if fitter == "LogNormalAFTFitter" else 0.02
    np.testing.assert_allclose(model.predict(table[299:301]), expected, atol=tolerance)


def test_a_diverged_fit_that_lifelines_calls_a_success_is_replaced(monkeypatch):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"group": np.repeat([0, 1], 150)})
    life, leaves = rng.weibull(1, 300) * np.repeat([2, 0.7], 150), rng.exponential(1, 300)
    y = pv.survival_outcome(np.minimum(life, leaves), life < leaves)
    monkeypatch.setattr(lifelines_fitters, "_MEDIAN_TIMES", np.array([3, 1]))  # The first diverges.
    found = LifelinesRMST(TAU, "CoxPHFitter", **SPLINE).fit(table, y).predict(table)
    np.testing.assert_allclose(found, pv.CoxRMST(TAU).fit(table, y).predict(table), atol=0.02)


def test_the_log_logistic_area_equals_its_closed_form():
    model = LifelinesRMST(TAU, "LogLogisticAFTFitter").fit(X[["age"]], Y)
    time_unit, terms = np.median(Y["time"]), model.fitter_.params_
    age = (X["age"] - X["age"].mean()) / X["age"].std(ddof=0)
    scale = time_unit * np.exp(terms["alpha_", "Intercept"] + terms["alpha_", "x0"] * age)
    shape = np.exp(terms["beta_", "Intercept"])
    expected = TAU * hyp2f1(1, 1 / shape, 1 + 1 / shape, -((TAU / scale) ** shape))
    np.testing.assert_allclose(model.predict(X[["age"]]), expected, atol=1e-8)


def test_aalens_model_warns_where_its_curve_ends_before_tau():
    rng = np.random.default_rng(0)
    table, y = rng.normal(size=(40, 5)), pv.survival_outcome(np.arange(1, 41), np.ones(40))
    model = LifelinesRMST([10, 39], "AalenAdditiveFitter").fit(table, y)
    with pytest.warns(DataWarning, match="stops at time 26, before tau = 39"):
        model.predict(table)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (
            {"fitter": "KaplanMeierFitter"},
            "not 'KaplanMeierFitter'. Choose from: .*WeibullAFTFitter",
        ),
        ({}, "not None. Choose from: AalenAdditiveFitter"),
        ({"fitter": "CoxPHFitter", "penaliser": 1}, "no parameter 'penaliser'.*'penalizer'"),
        ({"fitter": "CoxPHFitter", "strata": "site"}, "has no strata"),
        ({"fitter": "CoxPHFitter", "baseline_estimation_method": "spline"}, "n_baseline_knots"),
        ({"fitter": "PiecewiseExponentialRegressionFitter"}, "cannot be built.*breakpoints"),
    ],
)
def test_a_wrong_fitter_or_parameter_is_refused(params, message):
    with pytest.raises(pv.InputError, match=message):
        LifelinesRMST(TAU, **params).fit(X, Y)


@pytest.mark.parametrize("fitter", ["CoxPHFitter", "AalenAdditiveFitter"])
def test_a_fitter_whose_curve_ignores_delayed_entry_is_refused(fitter):
    with pytest.raises(pv.InputError, match=f"{fitter} cannot take delayed entry"):
        LifelinesRMST(6, fitter).fit(registry.X, registry.outcome("entry"))
