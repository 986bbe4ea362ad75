import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pvrf_sim import CoxRMST, InputError, survival_outcome
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.models.hazard.reference import ReferenceCoxRMST

R = json.loads((Path(__file__).parent / "fixtures" / "reference.json").read_text())
X = pd.DataFrame(R["X"])
TERMS = ("x1", "x1*x2", "treatment*x2", "x2 > 0")


def outcome(name):
    return survival_outcome(R["cases"][name]["time"], R["cases"][name]["event"])


@pytest.mark.parametrize("name", R["cases"])
def test_equals_r(name):
    case = R["cases"][name]
    model = ReferenceCoxRMST(R["taus"], TERMS, transition=case["transition"])
    with pytest.warns(DataWarning, match="no event") if "no_event" in name else nullcontext():
        model.fit(X, outcome(name))
    error = np.abs(model.predict(X[:12]) - case["rmst"]) / R["taus"]
    assert error.max() < 1e-6
    np.testing.assert_allclose(model.coefficients_["estimate"], case["estimate"], atol=1e-5)
    np.testing.assert_allclose(model.coefficients_["se"], case["se"], atol=1e-5)


def test_main_effects_without_a_transition_are_the_cox_model():
    y = outcome("no_transition_ties")
    reference = ReferenceCoxRMST(1, ("x1", "x2")).fit(X, y)
    np.testing.assert_allclose(reference.predict(X), CoxRMST(1).fit(X, y).predict(X), atol=1e-8)


def test_a_time_that_misses_the_transition_by_rounding_is_at_it():
    y = outcome("ties_at_transition")
    exact, rounded = (
        ReferenceCoxRMST(1, TERMS, transition=transition).fit(X, y).predict(X)
        for transition in (0.6, np.nextafter(0.6, 0))
    )
    np.testing.assert_allclose(rounded, exact, atol=1e-12)


def test_a_term_compares_a_category_by_its_labels():
    y, stage = outcome("transition"), pd.cut(X["x1"], [-9, -0.5, 0.5, 9], labels=["II", "I", "III"])
    by_label = ReferenceCoxRMST(1, ['(stage == "III")*x2']).fit(X.assign(stage=stage), y)
    by_number = ReferenceCoxRMST(1, ["(x1 > 0.5)*x2"]).fit(X, y)
    np.testing.assert_allclose(by_label.predict(X.assign(stage=stage)), by_number.predict(X))


def test_a_repeated_term_is_named_and_left_out():
    y = outcome("transition")
    with pytest.warns(DataWarning, match=r"collinear: x2\*x1"):
        twice = ReferenceCoxRMST(1, ("x1*x2", "x2*x1"), transition=0.6).fit(X, y)
    once = ReferenceCoxRMST(1, ("x1*x2",), transition=0.6).fit(X, y)
    np.testing.assert_allclose(twice.predict(X), once.predict(X), atol=1e-10)


def test_one_arm_left_after_the_transition_gives_a_warning_and_finite_predictions():
    y = outcome("transition")
    kept = (X["treatment"] == 1) | (y["time"] < 0.6)
    with pytest.warns(DataWarning, match="treatment after the transition"):
        model = ReferenceCoxRMST(1, TERMS, transition=0.6).fit(X[kept], y[kept])
    assert np.all((model.predict(X) > 0) & (model.predict(X) <= 1))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"terms": ["x1*x3"]}, "no column 'x3'"),
        ({"treatment": "arm"}, "no column 'arm'"),
        ({"transition": 0}, "positive time"),
    ],
)
def test_bad_parameters_are_named(params, message):
    with pytest.raises(InputError, match=message):
        ReferenceCoxRMST(1, **params).fit(X, outcome("transition"))


def test_a_term_has_a_coefficient_for_each_of_its_own_periods():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(2, size=(20_000, 2)), columns=["marker", "treatment"])
    marker, arm = data.to_numpy().T
    rates = np.exp([0.5 * marker, 0.5 * marker - 0.6 * arm, -0.4 * marker - 0.6 * arm])
    waits = rng.exponential(1 / rates)
    time = np.select([waits[0] < 0.3, waits[1] < 0.4], [waits[0], 0.3 + waits[1]], 0.7 + waits[2])
    model = ReferenceCoxRMST(1, {"marker": [0.7]}, transition=0.3)
    table = model.fit(data, survival_outcome(time, np.ones(len(time)))).coefficients_
    names = [f"{n} {p} the transition" for n in ("marker", "treatment") for p in ("up to", "after")]
    assert list(table.index) == names
    np.testing.assert_allclose(table.iloc[:, 0], [0.5, -0.4, 0, -0.6], atol=0.07)
