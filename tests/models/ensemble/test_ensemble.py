import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import BaseEstimator
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor

from pvrf_sim import (
    CoxRMST,
    EnsembleRMST,
    InputError,
    PseudoValueGEE,
    PseudoValueRegressor,
    restricted_mean,
    survival_outcome,
)
from pvrf_sim.models.base import refit_at
from pvrf_sim.models.ensemble.weights import cautious_weights, convex_weights
from pvrf_sim.models.pseudo_value.base import Responses
from tests.models.hazard.test_sparse import cohort

X, Y, _ = cohort(600)


@given(st.integers(0, 10**6))
def test_no_point_on_a_grid_beats_the_weights(seed):
    rng = np.random.default_rng(seed)
    residuals = rng.normal(size=(30, 3)) @ rng.normal(size=(3, 3))
    weights = convex_weights(residuals)
    grid = np.array([(a, b, 40 - a - b) for a in range(41) for b in range(41 - a)]) / 40
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert np.sum((residuals @ weights) ** 2) <= np.sum((residuals @ grid.T) ** 2, 0).min() + 1e-9


def weights_for(errors, seed, n=400):
    """Of members whose predictions miss the truth by independent errors of these sizes."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform(0.2, 0.8, n)
    held_out = truth[:, None] + rng.normal(size=(n, len(errors))) * errors
    return cautious_weights(held_out, Responses(1.0 * (rng.random(n) < truth)), 1.0)


def test_weights_stay_near_equal_among_equals_and_find_a_member_far_ahead():
    equals = np.array([weights_for([0.03] * 5, seed) for seed in range(100)])
    assert np.median(np.abs(equals - 0.2).max(axis=1)) < 0.05
    assert np.mean([weights_for([0.01] + [0.25] * 4, seed, 4000)[0] for seed in range(10)]) > 0.9


@pytest.fixture(scope="module")
def default():
    return EnsembleRMST(1.5, random_state=0).fit(X, Y)


def test_by_default_it_is_the_weighted_mean_of_five_members(default):
    assert list(default.weights_.index) == [
        *("cart_forest", "conditional_forest", "sparse_hazard", "ridge_cox", "residual_forest")
    ]
    assert default.weights_.sum() == pytest.approx(1)
    members = np.column_stack([member.predict(X) for member in default.members_.values()])
    np.testing.assert_allclose(default.predict(X), members @ default.weights_)


def test_where_one_member_is_right_the_default_beats_the_plain_mean(default):
    new, _, truth = cohort(600, seed=1)
    plain = np.mean([member.predict(new) for member in default.members_.values()], axis=0)
    assert np.mean((default.predict(new) - truth) ** 2) < np.mean((plain - truth) ** 2) / 2


def test_the_default_is_the_same_after_a_pickle_at_another_horizon_and_in_other_units(default):
    expected = default.predict(X)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(default)).predict(X), expected)
    both = EnsembleRMST([256, 768], random_state=0)
    both.fit(X, survival_outcome(Y["time"] * 512, Y["event"]))
    moved = refit_at(default, 0.5, X, Y).predict(X)
    np.testing.assert_allclose(both.predict(X) / 512, np.column_stack([moved, expected]), atol=1e-3)


def test_the_residual_forest_finds_what_the_hazard_models_miss():
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(1200, 3))
    rate = np.exp(covariates[:, 0] + np.cos(4 * covariates[:, 1]))
    y = survival_outcome(rng.exponential(1 / rate[:600]), np.ones(600))
    members = EnsembleRMST(1, random_state=0).fit(covariates[:600], y).members_
    truth = -np.expm1(-rate[600:]) / rate[600:]
    error = {name: np.std(m.predict(covariates[600:]) - truth) for name, m in members.items()}
    assert error["residual_forest"] < 0.8 * min(error["sparse_hazard"], error["ridge_cox"])


def test_it_takes_blanks_and_competing_events_in_a_wide_table():
    rng = np.random.default_rng(0)
    high = np.arange(300) % 2
    wide = high[:, None] + rng.normal(size=(300, 210))
    wide[rng.random(wide.shape) < 0.1] = np.nan
    rate = 0.5 + 2 * high
    first, other = rng.exponential(1 / rate), rng.exponential(0.5, 300)
    y = survival_outcome(np.minimum(first, other), first < other, other < first)
    predicted = EnsembleRMST(1, random_state=0).fit(wide[:200], y[:200]).predict(wide[200:])
    lost = rate / (rate + 2) * (1 + np.expm1(-rate - 2) / (rate + 2))
    means = [predicted[group::2].mean() for group in (0, 1)]
    assert means == pytest.approx(1 - lost[:2], abs=0.07)


def test_before_the_first_event_everyone_has_the_whole_horizon():
    y = survival_outcome(Y["time"][:60] + 1, Y["event"][:60])
    predicted = EnsembleRMST(0.5, random_state=0).fit(X[:60], y).predict(X[:60])
    np.testing.assert_allclose(predicted, 0.5, atol=0.01)


def test_a_member_that_cannot_take_competing_events_is_named():
    class Mine(BaseEstimator):
        def __init__(self, tau):
            self.tau = tau

    model = EnsembleRMST(1, [CoxRMST(1), Mine(1)])
    assert not model.takes_competing
    with pytest.raises(InputError, match="The member Mine cannot take competing events"):
        model.fit(X, survival_outcome(Y["time"], Y["event"], ~Y["event"]))


def test_a_member_that_memorises_its_rows_gets_little_weight():
    members = {"memory": PseudoValueRegressor(KNeighborsRegressor(1), 1), "gee": PseudoValueGEE(1)}
    assert EnsembleRMST(1.5, members, random_state=0).fit(X, Y).weights_["memory"] < 0.3


def test_each_horizon_has_its_own_weights():
    members = [
        PseudoValueRegressor(DummyRegressor(strategy="constant", constant=c), 1) for c in (0, 2)
    ]
    first, second = EnsembleRMST([0.5, 1.5], members, random_state=0).fit(X, Y).weights_
    expected = [restricted_mean(Y["time"], Y["event"], tau).estimate / 2 for tau in (0.5, 1.5)]
    assert [first.iloc[1], second.iloc[1]] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(("members", "message"), [([], "list or dict"), ([Ridge()], "tau param")])
def test_bad_members_are_named(members, message):
    with pytest.raises(InputError, match=message):
        EnsembleRMST(1, members).fit(X, Y)
