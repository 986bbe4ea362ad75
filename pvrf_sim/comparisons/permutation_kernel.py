"""The compiled loop of the permutation test."""

import numpy as np

from pvrf_sim.basics.compilation import inlined, kernel


@kernel
def add_permuted_differences(
    tie: np.ndarray,
    time_left: np.ndarray,
    event: np.ndarray,
    ended: np.ndarray,
    size_b: int,
    share: float,
    rng: np.random.Generator,
    difference: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Adds one stratum's share of the RMST difference and of its variance, for each permutation.

    The subjects are in order of time, and those with tied times have one number in ``tie``.
    ``time_left`` is tau minus the time, or 0 after tau. ``ended`` marks events of any cause.

    One pass from the last time to the first draws the arms without replacement, and updates each
    arm's expected time lost among those at risk, with Greenwood's variance of it. An arm loses no
    time after its last subject, so its curve is held level from there to tau.
    """
    for resample in range(len(difference)):
        at_risk_a = at_risk_b = events_a = events_b = ended_a = ended_b = 0
        lost_a = lost_b = variance_a = variance_b = 0.0
        for subject in range(len(tie) - 1, -1, -1):
            in_b = int(rng.random() * (subject + 1) < size_b - at_risk_b)
            at_risk_a += 1 - in_b
            at_risk_b += in_b
            events_a += event[subject] * (1 - in_b)
            events_b += event[subject] * in_b
            ended_a += ended[subject] * (1 - in_b)
            ended_b += ended[subject] * in_b
            if subject and tie[subject - 1] == tie[subject]:
                continue
            left = time_left[subject]
            if left > 0 and ended_a:
                lost_a, variance_a = _one_time_earlier(
                    lost_a, variance_a, left, at_risk_a, events_a, ended_a
                )
            if left > 0 and ended_b:
                lost_b, variance_b = _one_time_earlier(
                    lost_b, variance_b, left, at_risk_b, events_b, ended_b
                )
            events_a = events_b = ended_a = ended_b = 0
        difference[resample] += share * (lost_b - lost_a)
        variance[resample] += share**2 * (variance_a + variance_b)


@inlined
def _one_time_earlier(
    later: float, variance: float, time_left: float, at_risk: int, events: int, ended: int
) -> tuple[float, float]:
    """One backward step of the recursion for an arm's expected time lost and its variance."""
    hazard, survive = events / at_risk, (at_risk - ended) / at_risk
    lost = hazard * time_left + survive * later
    spread = hazard * (time_left - lost) ** 2 + survive * (later - lost) ** 2
    spread += (ended - events) / at_risk * lost**2
    return lost, survive**2 * variance + spread / at_risk
