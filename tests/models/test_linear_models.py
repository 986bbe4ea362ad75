"""GEE, Cox and lognormal against R, and on the data that trouble linear models."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pvrf_sim import (
    CoxRMST,
    InputError,
    LognormalRMST,
    PseudoValueGEE,
    pseudo_values,
    survival_outcome,
)
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.models.pseudo_value.censoring import censoring_dependence
from pvrf_sim.models.pseudo_value.gee import solve_log_link

R = json.loads((Path(__file__).parent / "fixtures" / "linear.json").read_text())
X, TAUS = pd.DataFrame(R["X"]), R["taus"]
Y = survival_outcome(R["cases"]["distinct"]["time"], R["event"])
LINEAR = [PseudoValueGEE(4), PseudoValueGEE(4, "log"), CoxRMST(4), LognormalRMST(4)]


@pytest.fixture(params=R["cases"])
def case(request):
    found = R["cases"][request.param]
    return found | {"y": survival_outcome(found["time"], R["event"])}


def assert_predicts(model, expected):
    assert (np.abs(model.predict(X[:25]) - np.transpose(expected)) / TAUS).max() < 1e-5


def test_pseudo_values_equal_r(case):
    values = pseudo_values(case["time"], R["event"], TAUS)
    np.testing.assert_allclose(values.T, case["pseudo_values"], atol=1e-8)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_gee_equals_geepack(case, link):
    model = PseudoValueGEE(TAUS, link).fit(X, case["y"])
    assert_predicts(model, [fit["rmst"] for fit in case[link]])
    for table, fit in zip(model.coefficients_, case[link], strict=True):
        np.testing.assert_allclose(table["estimate"], fit["estimate"], atol=1e-7)
        np.testing.assert_allclose(table["se"], fit["se"], rtol=1e-6)


def test_cox_equals_coxph(case):
    model = CoxRMST(TAUS).fit(X, case["y"])
    assert_predicts(model, case["cox"]["rmst"])
    np.testing.assert_allclose(model.coefficients_["estimate"], case["cox"]["estimate"], atol=1e-6)
    np.testing.assert_allclose(model.coefficients_["se"], case["cox"]["se"], atol=1e-6)


def test_lognormal_equals_survreg(case):
    assert_predicts(LognormalRMST(TAUS).fit(X, case["y"]), case["lognormal"])


def test_the_test_of_dependent_censoring_equals_coxph(case):
    expected = [case["censoring_test"][key] for key in ("test", "df", "pvalue")]
    assert censoring_dependence(X, case["y"], TAUS[1]) == pytest.approx(expected, rel=1e-6)


def test_the_log_link_takes_negative_responses():
    coefficients = solve_log_link(np.ones((3, 1)), np.array([-1.0, 2, 5]))
    assert coefficients[0] == pytest.approx(np.log(2))


@pytest.mark.parametrize("model", LINEAR, ids=repr)
def test_constant_and_collinear_columns_are_named_and_left_out(model):
    expected = model.fit(X, Y).predict(X)
    padded = X.assign(one=1.0, months=12 * X["age"] + 5)
    with pytest.warns(DataWarning, match="constant or collinear: one, months"):
        model.fit(padded, Y)
    np.testing.assert_allclose(model.predict(padded), expected, atol=1e-9)


@pytest.mark.parametrize("model", LINEAR, ids=repr)
def test_a_covariate_far_from_zero_changes_nothing(model):
    shifted = X.assign(age=X["age"] + 1e9)
    expected = model.fit(X, Y).predict(X)
    np.testing.assert_allclose(model.fit(shifted, Y).predict(shifted), expected, atol=1e-5)


def test_a_time_of_zero_is_refused_by_the_lognormal_model_alone():
    y = Y.copy()
    y["time"][7] = 0
    assert np.isfinite(CoxRMST(4).fit(X, y).predict(X)).all()
    with pytest.raises(InputError, match="time is 0 in row 7"):
        LognormalRMST(4).fit(X, y)


def test_a_level_without_events_is_named():
    clinic = np.where(~Y["event"] & (np.arange(len(Y)) < 30), "quiet", "busy")
    with pytest.warns(DataWarning, match=r"clinic\[quiet\] may be infinite"):
        CoxRMST(4).fit(X.assign(clinic=clinic), Y)
