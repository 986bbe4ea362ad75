import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from pvrf_sim import CoxRMST, InputError, restricted_mean, survival_outcome
from pvrf_sim.models.hazard.ridge import RidgeCoxRMST

R = json.loads((Path(__file__).parent / "fixtures" / "ridge.json").read_text())


def draw(n, effects, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, len(effects)))
    rate = np.exp(X @ effects)
    time, censoring = rng.exponential(1 / rate), rng.uniform(0, 4, n)
    y = survival_outcome(np.minimum(time, censoring), time <= censoring)
    return X, y, -np.expm1(-rate) / rate


@pytest.mark.parametrize("name", R)
def test_at_a_given_penalty_it_is_glmnets_fit_and_with_ties_coxphs(name):
    case = R[name]
    X, y = np.array(case["x"]), survival_outcome(case["time"], case["event"])
    model = RidgeCoxRMST(1, penalty=case["penalty"]).fit(X, y)
    distance = (model.coefficients_["estimate"] - case["estimate"]) * X.std(axis=0)
    assert distance.abs().max() < 1e-6
    np.testing.assert_allclose(model.predict(X[:5]), case["rmst"], atol=1e-6)


def test_the_chosen_penalty_maximises_the_marginal_likelihood_found_by_quadrature():
    X, y, _ = draw(200, [0.4])
    order = np.argsort(-y["time"])
    slopes = np.linspace(-3, 3, 2001)
    predictor = np.outer(slopes, X[order, 0] / X.std())
    partial = (predictor - np.logaddexp.accumulate(predictor, axis=1)) @ y["event"][order]
    precisions = np.logspace(-1, 3, 400)[:, None]
    marginal = logsumexp(partial + (np.log(precisions) - precisions * slopes**2) / 2, axis=1)
    chosen = RidgeCoxRMST(1).fit(X, y).penalty_ * 200
    assert chosen == pytest.approx(precisions[marginal.argmax(), 0], rel=0.13)  # half a grid step


def test_the_chosen_penalty_is_near_the_prior_that_drew_the_effects():
    X, y, truth = draw(400, np.random.default_rng(1).normal(0, 0.1, 100))
    model = RidgeCoxRMST(1).fit(X, y)
    assert 0.5 < model.penalty_ * 400 * 0.1**2 < 2
    assert np.std(model.predict(X) - truth) < 0.8 * np.std(CoxRMST(1).fit(X, y).predict(X) - truth)
    again = RidgeCoxRMST(1, penalty=model.penalty_).fit(X, y)
    np.testing.assert_allclose(again.predict(X), model.predict(X), atol=1e-7)


def test_copies_of_columns_share_the_effect_also_past_the_number_of_rows():
    X, y, _ = draw(50, [1, -1, 0])
    narrow = RidgeCoxRMST(1, penalty=0.1).fit(X, y).coefficients_["estimate"]
    wide = RidgeCoxRMST(1, penalty=100).fit(np.tile(X, 1000), y).coefficients_["estimate"]
    np.testing.assert_allclose(wide * 1000, np.tile(narrow, 1000), atol=1e-7)


def test_with_almost_no_penalty_it_is_cox_with_blanks_and_competing_events_too():
    X, y, _ = draw(200, [1, -1])
    X = pd.DataFrame(X).assign(site=list("abcd") * 50).mask(np.arange(600).reshape(-1, 3) % 11 == 0)
    other = np.arange(200) % 3 == 0
    y = survival_outcome(y["time"], y["event"] & ~other, y["event"] & other)
    ours = RidgeCoxRMST(1, penalty=1e-9).fit(X, y).predict(X)
    np.testing.assert_allclose(ours, CoxRMST(1).fit(X, y).predict(X), atol=1e-6)


def test_no_level_is_the_reference():
    X, y, _ = draw(120, [1])
    grade = pd.cut(X[:, 0], 3, labels=list("abc"))
    tables = [pd.DataFrame({"grade": grade.set_categories(list(o))}) for o in ("abc", "bca")]
    first, second = (RidgeCoxRMST(1).fit(table, y).predict(table) for table in tables)
    np.testing.assert_allclose(first, second, atol=1e-9)


def test_constant_columns_leave_the_overall_curve():
    _, y, _ = draw(300, [1])
    predicted = RidgeCoxRMST(1).fit(np.full((300, 2), 0.1), y).predict([[5.0, 0.0]])
    assert predicted == pytest.approx(restricted_mean(y["time"], y["event"], 1).estimate, abs=0.002)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([3, 200]))
def test_rough_data_fit_and_units_do_not_matter(seed, p):
    rng = np.random.default_rng(seed)
    X = rng.standard_cauchy((40, p))
    time = np.ceil(8 * rng.exponential(np.exp(-np.clip(X[:, 0], -3, 3))))
    y, tau = survival_outcome(time, np.arange(40) % 4 > 0), np.median(time)
    scaled = X * 10.0 ** rng.integers(-6, 7, p)
    predicted = RidgeCoxRMST(tau).fit(X, y).predict(X)
    assert np.all((predicted >= 0) & (predicted <= tau))
    np.testing.assert_allclose(RidgeCoxRMST(tau).fit(scaled, y).predict(scaled), predicted, 1e-5)


@pytest.mark.parametrize("penalty", [0, -1, np.inf, "cv"])
def test_a_bad_penalty_is_named(penalty):
    X, y, _ = draw(50, [1])
    with pytest.raises(InputError, match="penalty must be a number above 0"):
        RidgeCoxRMST(1, penalty=penalty).fit(X, y)
