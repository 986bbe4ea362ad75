"""Wald confidence intervals and p-values, from an estimate and its standard error."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit


class AverageContrast(NamedTuple):
    """A treatment contrast with its standard error, 95% interval and two-sided p-value.

    The fields are arrays for a sequence of horizons. Without an interval, all but the estimate are
    NaN.
    """

    estimate: Any
    se: Any
    lower: Any
    upper: Any
    p_value: Any


def excess(estimate: Any, alternative: str) -> Any:
    """The contrast signed so that larger values are stronger evidence for the alternative.

    A positive ``estimate`` favours arm A.
    """
    return {"two_sided": np.abs(estimate), "a_longer": estimate, "b_longer": -estimate}[alternative]


def p_value(estimate: Any, se: Any, df: Any = np.inf, alternative: str = "two_sided") -> Any:
    """The Wald test's p-value for a true value of 0, from Student's t on ``df`` degrees."""
    # With a standard error of 0 the ratio is rightly infinite, or NaN for an estimate of 0.
    with np.errstate(divide="ignore", invalid="ignore"):
        tail = stdtr(df, -excess(estimate, alternative) / se)
    return 2 * tail if alternative == "two_sided" else tail


def confidence_limits(estimate: Any, se: Any, df: Any = np.inf) -> tuple[Any, Any]:
    """The limits of the two-sided 95% Wald interval."""
    half_width = stdtrit(df, 0.975) * se
    return estimate - half_width, estimate + half_width


def with_interval(estimate: Any, se: Any, df: Any = np.inf) -> AverageContrast:
    """Adds the two-sided 95% Wald interval and p-value to an estimate and its standard error."""
    parts = (estimate, se, *confidence_limits(estimate, se, df), p_value(estimate, se, df))
    return AverageContrast(*(part if np.ndim(part) else float(part) for part in parts))
