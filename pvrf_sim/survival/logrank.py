"""The log-rank test of two arms, for many trials at once."""

import numpy as np

from pvrf_sim.survival.batched import RiskSets


def logrank_statistic(sets: RiskSets) -> tuple[np.ndarray, np.ndarray]:
    """The second arm's observed minus expected events, and their variance, as R's ``survdiff``.

    A competing event only takes its subject out of the risk set, so the test is then that of
    equal cause-specific hazards.
    """
    first, second = sets.arms
    at_risk = np.maximum(first.at_risk + second.at_risk, 1)
    events, share = first.events + second.events, second.at_risk / at_risk
    expected = events * share
    variance = expected * (1 - share) * (at_risk - events) / np.maximum(at_risk - 1, 1)
    return (second.events - expected).sum(axis=1), variance.sum(axis=1)
