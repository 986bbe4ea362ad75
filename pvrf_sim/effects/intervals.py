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


def excess(estimate: Any, alternative: str) -> Any:
    """How far a contrast lies from 0 towards the alternative. A positive one favours arm A."""
    return {"two_sided": np.abs(estimate), "a_longer": estimate, "b_longer": -estimate}[alternative]


def p_value(estimate: Any, se: Any, df: Any = np.inf, alternative: str = "two_sided") -> Any:
    """The p-value of the Wald test of 0, from Student's t, which is normal for infinite ``df``."""
    # With a standard error of 0 the ratio is rightly infinite, or NaN for an estimate of 0.
    with np.errstate(divide="ignore", invalid="ignore"):
        tail = stdtr(df, -excess(estimate, alternative) / se)
    return 2 * tail if alternative == "two_sided" else tail


def confidence_limits(estimate: Any, se: Any, df: Any = np.inf) -> tuple[Any, Any]:
    """The limits of the two-sided 95% Wald interval."""
    half_width = stdtrit(df, 0.975) * se
    return estimate - half_width, estimate + half_width


def with_interval(estimate: Any, se: Any, df: Any = np.inf) -> AverageContrast:
    """The interval and the p-value are two-sided."""
    parts = (estimate, se, *confidence_limits(estimate, se, df), p_value(estimate, se, df))
    return AverageContrast(*(part if np.ndim(part) else float(part) for part in parts))
