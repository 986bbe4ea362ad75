"""The interval and the p-value of a contrast, A minus B, for numbers or arrays of them."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtridf

from pvrf_sim.study.scenario.schema import HypothesisTest

NO_SPREAD = "The standard error is 0, so the test does not reject."

_LEVEL = 0.975
_NORMAL_QUANTILE = float(ndtri(_LEVEL))


def normal_interval(estimate: Any, se: Any) -> tuple[Any, Any]:
    return estimate - _NORMAL_QUANTILE * se, estimate + _NORMAL_QUANTILE * se


def degrees_of_freedom(se: float, lower: float, upper: float) -> float | None:
    """Those of the t quantile behind a 95% interval, or None if that is the normal one."""
    quantile = (upper - lower) / (2 * se) if se > 0 else 0
    return float(stdtridf(_LEVEL, quantile)) if quantile > _NORMAL_QUANTILE + 1e-8 else None


def excess(test: HypothesisTest, contrast: Any) -> Any:
    """How far a contrast lies beyond the null hypothesis."""
    gain = {"two_sided": np.abs(contrast), "a_longer": contrast, "b_longer": -contrast}
    return gain[test.alternative] - test.margin


def p_value(test: HypothesisTest, estimate: Any, se: Any, df: float | None = None) -> Any:
    """The Wald test's. It is 1 where ``se`` is 0, as in a trial with no event before tau."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = np.divide(excess(test, estimate), se)
    tail = ndtr(-statistic) if df is None else stdtr(df, -statistic)
    return np.where(se == 0, 1.0, 2 * tail if test.alternative == "two_sided" else tail)
