import numpy as np
import pytest
from sklearn.base import BaseEstimator

from pvrf_sim import InputError, PseudoValueForest, PseudoValueGEE, heterogeneity_test
from pvrf_sim.basics.errors import DataWarning
from tests.effects.support import ARMS, TAU, two_halves


class Fixed(BaseEstimator):
    """Predicts a contrast of ``sign`` where ``high``, and notes the rows of each fit."""

    fitted_to = None

    def __init__(self, tau, sign):
        self.tau, self.sign = tau, sign

    def fit(self, X, y):
        self.rows_ = set(X.index)
        if Fixed.fitted_to is not None:
            Fixed.fitted_to.append(self.rows_)
        return self

    def predict(self, X):
        return 0.5 + 0.1 * self.sign * (X["high"] & (X["arm"] == "A")).to_numpy()


def test_a_forest_finds_a_reversed_effect_whichever_arm_comes_first():
    X, y = two_halves(1000, 0.7)
    forest = PseudoValueForest(TAU, n_estimators=20, max_features=2)
    forward, backward = (
        heterogeneity_test(forest, X, y, "arm", levels, random_state=0)
        for levels in (("A", "B"), ("B", "A"))
    )
    assert forward.p_value < 0.001
    assert forward == pytest.approx(backward)


def test_a_ranking_that_is_upside_down_is_no_evidence():
    X, y = two_halves(1000, 0.7)
    assert heterogeneity_test(Fixed(TAU, -1), X, y, **ARMS, random_state=0).p_value > 0.999


def test_no_fold_is_ranked_by_a_model_that_has_seen_a_later_one(monkeypatch):
    monkeypatch.setattr(Fixed, "fitted_to", fits := [])
    heterogeneity_test(Fixed(TAU, 1), *two_halves(100, 0), **ARMS, n_repeats=1, propensity=0.5)
    first, second, third, fourth = fits[-4:]
    assert first < second < third < fourth
    assert len(first) in (20, 21)  # a fifth of each arm, rounded up


def test_without_an_effect_the_statistic_is_standard_normal():
    model, options = PseudoValueGEE(TAU, "log"), {**ARMS, "propensity": 0.5, "n_repeats": 1}
    statistics = [
        heterogeneity_test(model, *two_halves(200, 0, seed), **options, random_state=seed).statistic
        for seed in range(40)
    ]
    assert abs(np.mean(statistics)) < 3 / np.sqrt(40)
    assert 0.7 < np.std(statistics) < 1.3


def test_a_model_with_one_contrast_for_all_says_so():
    with pytest.warns(DataWarning, match="every patient the same contrast"):
        assert heterogeneity_test(PseudoValueGEE(TAU), *two_halves(1000, 0.7), **ARMS) == (0, 1)


def test_several_horizons_are_refused():
    with pytest.raises(InputError, match="single number"):
        heterogeneity_test(PseudoValueGEE([0.5, TAU]), *two_halves(100, 0), **ARMS)
