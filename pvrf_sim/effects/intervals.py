"""An estimate and its standard error as a 95% interval and a p-value."""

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


def with_interval(estimate: Any, se: Any, df: Any = np.inf) -> AverageContrast:
    """Two-sided, from Student's t; with infinite ``df`` that is the normal distribution."""
    margin = stdtrit(df, 0.975) * se
    # With a standard error of 0 the ratio is rightly infinite, or NaN for an estimate of 0.
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * stdtr(df, -np.abs(estimate) / se)
    parts = (estimate, se, estimate - margin, estimate + margin, p_value)
    return AverageContrast(*(part if np.ndim(part) else float(part) for part in parts))
