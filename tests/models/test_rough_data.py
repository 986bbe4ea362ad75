"""Every estimator on data with heavy tails, rare levels, ties, near-collinearity and odd units."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

import pvrf_sim as pv
from pvrf_sim.basics.errors import DataWarning, FitError
from pvrf_sim.models.hazard.reference import ReferenceCoxRMST
from pvrf_sim.models.kaplan_meier import KaplanMeierRMST
from pvrf_sim.models.pseudo_value.censoring import censoring_dependence
from scripts.agreement.rough import rough_trial
from tests.models.test_contract import MODELS

FIXTURES = Path(__file__).parent / "fixtures"
R = json.loads((FIXTURES / "rough.json").read_text())
ALL_MODELS = MODELS | {
    "reference": ReferenceCoxRMST(1, ["age"], "trt", transition=200),
    "kaplan_meier": KaplanMeierRMST(1, "trt"),
}
WITHIN_THE_HORIZON = ("cox", "ridge_cox", "lognormal", "sparse_hazard", "reference", "kaplan_meier")


def split(table):
    y = pv.survival_outcome(table["time"], table["event"])
    return table.drop(columns=["time", "event"]), y


def case(name):
    return split(pd.read_csv(FIXTURES / f"{name}.csv"))


@pytest.mark.parametrize("name", R["cases"])
def test_coefficients_and_contrasts_equal_r(name):
    (X, y), theirs = case(name), R["cases"][name]
    models = {"cox": pv.CoxRMST(1000).fit(X, y), "lognormal": pv.LognormalRMST(1000).fit(X, y)}
    for method, model in models.items():
        np.testing.assert_allclose(model.coefficients_, pd.DataFrame(theirs[method]), rtol=1e-5)
    contrast = pv.individual_contrasts(models["cox"], X, "trt", (1, 0)).mean()
    assert contrast == pytest.approx(theirs["contrast"], abs=1e-4)


def test_the_reference_model_shares_the_solver():
    X, y = case("skewed_marker")
    table = ReferenceCoxRMST(1000, ["age", "marker"], "trt").fit(X, y).coefficients_
    assert table["estimate"]["trt"] == pytest.approx(-0.482638, abs=1e-6)


def test_dropout_by_a_skewed_marker_is_found():
    X, y = case("dropout_by_marker")
    assert censoring_dependence(X, y, 1000) == pytest.approx(R["dropout"], rel=1e-6)


def test_two_cause_specific_cox_models_equal_r():
    X, y = case("skewed_marker")
    other = y["event"] & (np.arange(1, len(y) + 1) % 3 == 0)
    y = pv.survival_outcome(y["time"], y["event"] & ~other, other)
    predicted = pv.CoxRMST(1000).fit(X, y).predict(X[:10])
    np.testing.assert_allclose(predicted, R["competing"], atol=1e-4)


@pytest.mark.parametrize("tau", [500, 1825])
def test_the_sparse_hazard_acts_at_the_visits(tau):
    X, y = case("yearly_visits")
    overall = pv.restricted_mean(y["time"], y["event"], tau).estimate
    assert pv.SparseHazardRMST(tau).fit(X, y).predict(X).mean() == pytest.approx(overall, rel=0.01)


@pytest.mark.parametrize("at", [0, 0.5])
def test_the_sparse_hazard_keeps_a_mass_of_events_at_one_time(at):
    rng = np.random.default_rng(1)
    time = rng.exponential(1, 400)
    time = np.where(rng.random(400) < 0.3, np.minimum(time, at), time)
    X = rng.normal(size=(400, 2))
    model = pv.SparseHazardRMST(1).fit(X, pv.survival_outcome(time, np.ones(400)))
    assert model.predict(X).mean() == pytest.approx(np.minimum(time, 1).mean(), rel=0.01)


@pytest.mark.parametrize("model", [pv.CoxRMST(20), pv.LognormalRMST(20)], ids=repr)
def test_an_infinite_coefficient_gives_a_warning_and_the_limit_of_the_predictions(model):
    X = pd.DataFrame({"cured": np.arange(40) % 4 == 0, "age": np.cos(np.arange(40))})
    y = pv.survival_outcome(np.arange(1, 41), ~X["cured"])
    with pytest.warns(DataWarning, match=r"coefficient of cured\[True\] may be infinite"):
        predicted = model.fit(X, y).predict(X)
    np.testing.assert_allclose(predicted[X["cured"]], 20, rtol=1e-6)


def test_an_infinite_coefficient_is_named_when_one_step_overshoots():
    X, y = split(rough_trial(294))
    with pytest.warns(DataWarning, match=r"coefficient of site\[.\] may be infinite"):
        pv.CoxRMST(y["time"].min()).fit(X, y)


def test_a_covariate_that_orders_every_event_gives_finite_predictions():
    time = np.arange(1.0, 201)
    with pytest.warns(DataWarning, match="may be infinite"):
        model = pv.CoxRMST(150).fit(-time[:, None], pv.survival_outcome(time, np.ones(200)))
    predicted = model.predict(np.array([[1e300], [-100.0], [-1e300]]))
    np.testing.assert_allclose(predicted, [1, 100 + np.exp(-1), 150], atol=1e-3)


def test_a_lognormal_scale_of_zero_is_refused():
    y = pv.survival_outcome([5.0] * 10 + [1.0] * 10, [1] * 10 + [0] * 10)
    with pytest.raises(FitError, match="scale is 0"):
        pv.LognormalRMST(4).fit(np.cos(np.arange(20))[:, None], y)


@pytest.mark.parametrize(
    "model", [pv.CoxRMST(1), pv.LognormalRMST(1), pv.PseudoValueGEE(1)], ids=repr
)
def test_more_terms_than_rows_are_refused_with_a_method_that_works(model):
    rng = np.random.default_rng(0)
    with pytest.raises(pv.InputError, match=r"60 terms, which 30 rows .* ridge_cox"):
        model.fit(
            rng.normal(size=(30, 60)), pv.survival_outcome(rng.uniform(0, 3, 30), np.ones(30))
        )


def fitted(model, X, y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)  # any other warning stays an error
        return clone(model).fit(X, y), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("name", ALL_MODELS)
@settings(max_examples=12)
@given(seed=st.integers(0, 10_000))
def test_rough_data_give_sound_predictions_in_any_unit_and_order(name, seed):
    X, y = split(rough_trial(seed, sizes=(80, 150)))
    tau = float(np.quantile(y["time"], 0.6)) + 1e-3
    model = clone(ALL_MODELS[name]).set_params(tau=tau)
    try:
        model, _ = fitted(model, X, y)
    except FitError as error:
        assert name == "gee_log" and "mean pseudo-value is not positive" in str(error)
        return
    predicted = model.predict(X)
    overall = pv.restricted_mean(y["time"], y["event"], tau).estimate
    assert predicted.mean() == pytest.approx(overall, abs=0.1 * tau)
    if name in WITHIN_THE_HORIZON:
        assert np.all((predicted >= 0) & (predicted <= tau))
    if name in (*WITHIN_THE_HORIZON, "gee", "gee_log", "gee_censoring_model"):
        other = X.assign(age=X["age"] * 1e6)[::-1]
        again = fitted(model, other, y[::-1])[0].predict(other)[::-1]
        np.testing.assert_allclose(again, predicted, atol=1e-5 * tau)


@settings(max_examples=25)
@given(seed=st.integers(0, 10_000))
def test_the_cox_fit_is_the_maximum_of_efrons_likelihood_written_out(seed):
    X, y = split(rough_trial(seed, sizes=(40,)))
    X = pd.get_dummies(X, drop_first=True, dtype=float)
    model, said = fitted(pv.CoxRMST(y["time"].min() + 1), X, y)
    table = model.coefficients_
    values = (X - X.mean())[table.index].to_numpy()

    def likelihood(coefficients):
        predictor, total = values @ coefficients, 0.0
        for time in np.unique(y["time"][y["event"]]):
            at_risk, dying = y["time"] >= time, (y["time"] == time) & y["event"]
            peak = predictor[at_risk].max()
            whole, tied = (np.exp(predictor[rows] - peak).sum() for rows in (at_risk, dying))
            gone = np.arange(dying.sum()) / dying.sum()
            total += np.sum(predictor[dying] - peak - np.log(whole - gone * tied))
        return total

    best, steps = table["estimate"].to_numpy(), np.diag(1e-3 / values.std(axis=0))
    assert all(likelihood(best + step) < likelihood(best) + 1e-9 for step in (*steps, *-steps))
    assert censoring_dependence(X, y, y["time"].max()).statistic >= 0
    if "infinite" in said:
        assert (table["se"] * values.std(axis=0)).max() > 100
