import numpy as np
import pytest

from pvrf_sim import (
    CoxRMST,
    InputError,
    LognormalRMST,
    PseudoValueForest,
    PseudoValueGEE,
    average_contrast,
    heterogeneity_test,
    permutation_importance,
    subgroup_contrasts,
    survival_outcome,
)
from tests.effects.support import ARMS, TAU, competing_cohort, robust, true_time_lost

X, y = competing_cohort(4000)
AS_CENSORING = survival_outcome(y["time"], y["event"])
TRUTH = true_time_lost([0, 1], in_a=False) - true_time_lost([0, 1], in_a=True)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (PseudoValueGEE(TAU), {}),
        (PseudoValueGEE(TAU), {"censoring_model": "cox"}),
        (CoxRMST(TAU), {"n_folds": 2}),
        (PseudoValueGEE(TAU), {"interval": "kaplan_meier"}),
        (PseudoValueGEE(TAU), {"interval": "bootstrap", "n_resamples": 30}),
    ],
)
def test_every_interval_is_for_the_time_that_the_first_arm_saves(model, options):
    found = robust(model, X, y, **options)
    assert abs(found.estimate - TRUTH.mean()) < 3 * found.se < 0.045


def test_subgroups_and_their_ranking_are_too():
    table = subgroup_contrasts(PseudoValueGEE(TAU), X, y, "high", **ARMS, random_state=0)
    assert (np.abs(table["estimate"] - TRUTH) < 3 * table["se"]).all()
    forest = PseudoValueForest(TAU, n_estimators=10, max_features=2)
    assert heterogeneity_test(forest, X, y, **ARMS, random_state=0).statistic > 0


def test_a_model_that_would_take_them_for_censoring_is_refused_by_name():
    model = LognormalRMST(TAU).fit(X, AS_CENSORING)
    with pytest.raises(InputError, match="LognormalRMST cannot take competing events"):
        average_contrast(model, X, y, **ARMS, interval="doubly_robust")
    with pytest.raises(InputError, match="LognormalRMST cannot take competing events"):
        permutation_importance(model, X, y)
