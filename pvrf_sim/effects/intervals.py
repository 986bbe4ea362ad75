"""An estimate and its standard error as a 95% interval and a p-value. No other module does this."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit


class AverageContrast(NamedTuple):
    """Numbers, or arrays for a sequence of horizons. Without an interval all but one are NaN."""

    estimate: Any
    se: Any
    lower: Any
    upper: Any
    p_value: Any


def excess(estimate: Any, alternative: str, margin: float) -> Any:
    """How far a contrast, A minus B, lies beyond the null hypothesis."""
    gain = {"two_sided": np.abs(estimate), "a_longer": estimate, "b_longer": -estimate}
    return gain[alternative] - margin


def p_value(
    estimate: Any, se: Any, df: Any = np.inf, alternative: str = "two_sided", margin: float = 0.0
) -> Any:
    """The Wald test's, from Student's t; with infinite ``df`` that is the normal distribution."""
    # With a standard error of 0 the ratio is rightly infinite, or NaN for an estimate of 0.
    with np.errstate(divide="ignore", invalid="ignore"):
        tail = stdtr(df, -excess(estimate, alternative, margin) / se)
    return 2 * tail if alternative == "two_sided" else tail


def with_interval(estimate: Any, se: Any, df: Any = np.inf) -> AverageContrast:
    """The interval and the p-value are two-sided."""
    margin = stdtrit(df, 0.975) * se
    parts = (estimate, se, estimate - margin, estimate + margin, p_value(estimate, se, df))
    return AverageContrast(*(part if np.ndim(part) else float(part) for part in parts))
