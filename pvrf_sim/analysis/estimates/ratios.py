"""Ratios between two arms, which are estimated on the log scale and reported as plain ratios."""

import numpy as np

from pvrf_sim.effects.intervals import AverageContrast
from pvrf_sim.survival.estimands import LOG_RATIO, Scale


def ratio_scales(rmsts: np.ndarray, tau: float, has_competing: bool) -> dict[str, Scale | None]:
    """The log transformation for each reported ratio, by the ratio's key in summary.json.

    It is None where an arm's value is 0, as the time lost is in an arm without events.
    """
    scales = {"ratio": LOG_RATIO if (rmsts > 0).all() else None}
    if has_competing:
        time_lost = Scale(lambda rmst: np.log(tau - rmst), lambda rmst: -1 / (tau - rmst))
        scales["time_lost_ratio"] = time_lost if (rmsts < tau).all() else None
    return scales


def from_log(log_ratio: AverageContrast | None) -> dict[str, float]:
    """The ratio, its 95% limits and its p-value. All are NaN where there is no log ratio."""
    if log_ratio is None:
        return dict.fromkeys(("estimate", "lower", "upper", "p_value"), np.nan)
    ratios = {key: np.exp(getattr(log_ratio, key)) for key in ("estimate", "lower", "upper")}
    return ratios | {"p_value": log_ratio.p_value}
