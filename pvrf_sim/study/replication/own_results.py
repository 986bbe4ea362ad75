"""Reads what a user's method returns from ``contrast``, and derives what it leaves out."""

import math
from collections.abc import Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import stdtrit

from pvrf_sim.basics.errors import FitError, WarningKind, listing
from pvrf_sim.comparisons.base import Comparison
from pvrf_sim.comparisons.null_hypothesis import Hypothesis
from pvrf_sim.effects.intervals import confidence_limits, excess
from pvrf_sim.methods.spec import RESULT_KEYS

UNUSED_RESULT = WarningKind("unused_result")

# The names that R's tests and other libraries give their results, mapped to our names.
_SYNONYMS = {"p": "p_value", "stderr": "se", "std.error": "se", "conf.int": "lower", "ci": "lower"}


def own_estimate(returned: Any, is_users: bool = False) -> Comparison:
    """The result of a method that has no ``interval``, of which only the estimate is used."""
    given = _read(returned)
    given = {
        key: value for key, value in given.items() if key == "estimate" or not math.isnan(value)
    }
    _check_ranges(given)
    if "estimate" not in given:
        raise FitError(
            f"The method returned no 'estimate', but {listing(given) or 'nothing else'}. "
            "To use its own test, give it 'interval: own'."
        )
    if is_users and (unused := [key for key in given if key != "estimate"]):
        UNUSED_RESULT.warn(f"The method's {listing(unused)} is used only with 'interval: own'.")
    return Comparison(np.full(1, given["estimate"]), np.full(1, np.nan))


def own_inference(returned: Any, hypothesis: Hypothesis, n_events: int) -> Comparison:
    """The result of a method with ``interval: own``, with a p-value for this hypothesis."""
    given = _read(returned)
    if given.get("se") == 0 and math.isnan(given.get("p_value", 0)):
        # The Wald statistic is 0 / 0 here, which the study treats as a test that does not reject.
        del given["p_value"]
    _check_ranges(given)
    estimate, se, lower, upper = (given.get(key, math.nan) for key in RESULT_KEYS[:4])
    df = given.get("df", math.inf)
    wald_lower, wald_upper = confidence_limits(estimate, se, df)
    lower, upper = given.get("lower", wald_lower), given.get("upper", wald_upper)
    if math.isnan(lower) != math.isnan(upper):
        missing = "lower" if math.isnan(lower) else "upper"
        raise FitError(
            f"The method returned one limit of its interval, but no '{missing}' or 'se'."
        )
    if "se" not in given and "estimate" in given and math.isfinite(upper - lower):
        se = (upper - lower) / (2 * stdtrit(df, 0.975))
    p = _p_value(given, hypothesis, df)
    information = se**-2 if se > 0 else max(n_events, 1) if not math.isnan(p) else math.nan
    found = Comparison(np.full(1, estimate), np.full(1, se), df)
    return found._replace(lower=lower, upper=upper, p_value=p, information=information)


def _p_value(given: Mapping[str, float], hypothesis: Hypothesis, df: float) -> float:
    """The p-value implied by a user's method's results, or NaN if the Wald test is to be used."""
    is_one_sided, estimate = hypothesis.alternative != "two_sided", given.get("estimate")
    if is_one_sided and "p_one_sided" in given:
        return given["p_one_sided"]
    if "p_value" in given and not is_one_sided:
        return given["p_value"]
    if estimate is None:
        raise _missing_keys(given, hypothesis)
    if "p_value" in given and hypothesis.null_value == 0:
        half = given["p_value"] / 2
        return half if excess(estimate, hypothesis.alternative) > 0 else 1 - half
    # The standard error is derived from the confidence limit on the side of the null value, so that
    # the test agrees with the method's interval even if that is asymmetric or unusually wide.
    side = "lower" if estimate > hypothesis.null_value else "upper"
    distance = (estimate - given.get(side, estimate)) * (1 if side == "lower" else -1)
    if distance > 0:
        return float(hypothesis.p_value(estimate, distance / stdtrit(df, 0.975), df))
    if "se" in given or math.isfinite(given.get("upper", math.inf) - given.get("lower", -math.inf)):
        return math.nan
    raise _missing_keys(given, hypothesis)


def _missing_keys(given: Mapping[str, float], hypothesis: Hypothesis) -> FitError:
    if hypothesis.alternative == "two_sided":
        test, needs = "The test", "'p_value', or 'estimate' and 'se'"
    elif hypothesis.null_value:
        test, needs = "The test with a margin", "'p_one_sided', or 'estimate' and 'se'"
    else:
        test, needs = "The one-sided test", "'p_one_sided', or 'estimate' and 'p_value' or 'se'"
    return FitError(f"{test} needs {needs}, but the method returned {listing(given) or 'none'}.")


def _read(returned: Any) -> dict[str, float]:
    """Reads a method's results from a mapping, an object's attributes or a pair (estimate, se)."""
    if isinstance(returned, Mapping):
        found = {key: returned.get(key) for key in RESULT_KEYS}
        _warn_of_misnamed(returned)
    elif hasattr(returned, "estimate") or hasattr(returned, "p_value"):
        found = {key: getattr(returned, key, None) for key in RESULT_KEYS}
        # An attribute named df may be a data frame, and not the degrees of freedom.
        found["df"] = found["df"] if isinstance(found["df"], Real) else None
    elif isinstance(returned, tuple | list | np.ndarray) and np.shape(returned)[:1] == (2,):
        found = dict(zip(("estimate", "se"), returned, strict=True))
    else:
        raise FitError(
            f"contrast must return a dictionary with some of {listing(RESULT_KEYS)}, but "
            f"returned {returned!r:.100}."
        )
    return {key: _number(key, value) for key, value in found.items() if value is not None}


def _number(key: str, value: Any) -> float:
    try:
        return np.asarray(value, dtype=float).item()
    except (TypeError, ValueError):
        raise FitError(f"The method's '{key}' must be one number, not {value!r:.60}.") from None


def _check_ranges(given: Mapping[str, float]) -> None:
    for key, value in given.items():
        if math.isnan(value) or (math.isinf(value) and key not in ("df", "lower", "upper")):
            raise FitError(f"The method's '{key}' is not finite.")
    if given.get("se", 0) < 0:
        raise FitError(f"The method's standard error is negative: {given['se']:g}.")
    if given.get("df", 1) <= 0:
        raise FitError(f"The method's 'df' must be above 0, but is {given['df']:g}.")
    if given.get("lower", -math.inf) > given.get("upper", math.inf):
        raise FitError(
            f"The method's limits are out of order: 'lower' is {given['lower']:g}, and 'upper' "
            f"is {given['upper']:g}."
        )
    for key in ("p_value", "p_one_sided"):
        if not 0 <= given.get(key, 0) <= 1:
            raise FitError(f"The method's '{key}' must lie from 0 to 1, but is {given[key]:g}.")


def _warn_of_misnamed(returned: Mapping[Any, Any]) -> None:
    """Warns of returned keys that look like misnamed results, such as "stderr" for "se"."""
    for key in map(str, returned):
        near = get_close_matches(key.lower(), RESULT_KEYS, n=1, cutoff=0.7)
        meant = _SYNONYMS.get(key.lower(), next(iter(near), None))
        if meant and key not in RESULT_KEYS and meant not in returned:
            UNUSED_RESULT.warn(
                f"The method's result '{key}' is not used. Those that are: {listing(RESULT_KEYS)}.",
                about=key,
            )
