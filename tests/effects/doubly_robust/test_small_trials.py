import numpy as np
import pytest
from scipy.stats import t
from sklearn.base import BaseEstimator
from sklearn.dummy import DummyRegressor
from sklearn.pipeline import make_pipeline

from pvrf_sim import (
    PseudoValueGEE,
    PseudoValueRegressor,
    average_contrast,
    survival_outcome,
)
from pvrf_sim.basics.errors import DataWarning, FitError
from pvrf_sim.models.kaplan_meier import KaplanMeierRMST
from tests.effects.support import ARMS, TAU, arms_pseudo_values, case, cohort, robust


class Fussy(BaseEstimator):
    """Predicts tau / 2, and fails without any of the rows that it ``needs``."""

    fits = 0

    def __init__(self, tau, needs=()):
        self.tau, self.needs = tau, needs

    def fit(self, X, y):
        Fussy.fits += 1
        if not set(self.needs) <= set(X.index):
            raise ValueError("an unknown category")
        return self

    def predict(self, X):
        return np.full(len(X), self.tau / 2)


def test_the_seed_hardly_moves_a_small_trials_estimate():
    X, y = case("small_trial")
    model = PseudoValueGEE(700).fit(X, y)
    found = np.array(
        [
            average_contrast(model, X, y, "trt", (1, 0), "doubly_robust", random_state=seed)
            for seed in range(8)
        ]
    )
    assert 0 < np.ptp(found[:, 0]) < 0.15 * found[:, 1].mean()


@pytest.mark.parametrize(
    ("n", "given", "repeats"), [(100, None, 10), (999, None, 2), (1000, None, 1), (1000, 3, 3)]
)
def test_smaller_samples_get_more_repeats(n, given, repeats):
    Fussy.fits = 0
    robust(Fussy(TAU), *cohort(n), n_repeats=given, propensity=0.5)
    assert Fussy.fits == 1 + 5 * repeats


def test_a_small_trial_gets_welchs_t_quantile():
    X, y = cohort(30)
    found = robust(Fussy(TAU), X, y, propensity=0.5, n_repeats=1)
    in_a = (X["arm"] == "A").to_numpy()
    scores = np.where(in_a, 2, -2) * (arms_pseudo_values(X, y) - TAU / 2)
    a, b = (np.sum((scores[rows] - scores.mean()) ** 2) for rows in (in_a, ~in_a))
    df = (a + b) ** 2 / (a**2 / (in_a.sum() - 1) + b**2 / ((~in_a).sum() - 1))
    assert found[2:4] == pytest.approx(t.interval(0.95, df, scores.mean(), found.se))
    assert found.p_value == pytest.approx(2 * t.sf(abs(found.estimate) / found.se, df))


@pytest.mark.filterwarnings("ignore:Only . of")
@pytest.mark.parametrize("model", [PseudoValueGEE(TAU), KaplanMeierRMST(TAU, "arm")])
def test_a_fold_without_follow_up_to_tau_does_no_harm(model):
    X, y = cohort(40)
    time, event = np.minimum(y["time"], 0.9), y["event"] & (y["time"] < 0.9)
    last = [np.flatnonzero((X["arm"] == arm) & (time == 0.9))[0] for arm in "AB"]
    time[last] = TAU
    y = survival_outcome(time, event)
    found, unadjusted = robust(model, X, y), robust(model, X, y, interval="kaplan_meier")
    assert abs(found.estimate - unadjusted.estimate) < unadjusted.se


def test_a_fold_without_a_level_does_no_harm_in_a_pipeline_either():
    X, y = case("one_patient_level")
    options = {"interval": "doubly_robust", "n_repeats": 2, "random_state": 0, "propensity": 0.5}
    plain, piped = (
        average_contrast(model.fit(X, y), X, y, "trt", (1, 0), **options)
        for model in (PseudoValueGEE(700), make_pipeline(PseudoValueGEE(700)))
    )
    assert np.isfinite(plain).all()
    assert piped == pytest.approx(plain)


def test_a_few_failed_folds_are_counted_and_many_are_an_error():
    X, y = cohort(100)
    with pytest.warns(DataWarning, match="fails on 10 of 50 training folds.*an unknown category"):
        found = robust(Fussy(TAU, needs=(0,)), X, y, propensity=0.5)
    means = robust(PseudoValueRegressor(DummyRegressor(), TAU), X, y, propensity=0.5)
    assert abs(found.estimate - means.estimate) < 0.5 * means.se
    with pytest.raises(FitError, match="fails on 50 of 50 training folds"):
        robust(Fussy(TAU, needs=tuple(range(100))), X, y)


def test_without_an_event_before_tau_rounding_errors_are_no_evidence():
    X, y = cohort(100)
    y["time"] += TAU
    found = average_contrast(PseudoValueGEE(TAU).fit(X, y), X, y, **ARMS, interval="doubly_robust")
    assert found[:4] == (0, 0, 0, 0)
    assert np.isnan(found.p_value)
