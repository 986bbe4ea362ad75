"""Finds a column that looks like a sampling weight, but was not named as one."""

import re
import shlex

import numpy as np

from pvrf_sim.analysis.cohort.checks.checked_table import (
    CheckedTable,
    name_in_words,
    rank_correlation,
)
from pvrf_sim.basics.errors import Severity, WarningKind

UNDECLARED_WEIGHTS = WarningKind("undeclared_weights", Severity.SERIOUS)

_SAMPLING = (
    r"sampl\w*|samp|survey|svy|design|inverse|inv|ip|ipt|prob\w*|stabili[sz]ed|final|case|cch"
)
_WEIGHT = r"weights?|wgts?|wghts?|wts?|w|gewicht|peso|poids"
# These are the names of the weights in the surveys NHANES, NHIS, IPUMS and BRFSS.
_IN_SURVEYS = r"wt(mec|int|saf|drd|fa)|(per|llcp)wt"
_SAMPLING_WEIGHT = re.compile(
    rf"({_SAMPLING}|p|s|ipc) ?({_WEIGHT})\b|({_WEIGHT}) ({_SAMPLING})\b|{_IN_SURVEYS}"
)
_ANY_WEIGHT = re.compile(rf"({_WEIGHT}) ?\d?")
_BODY_SIZE = re.compile(r"height|length|\b(age|bmi|bsa|ht)\b|gest")
_MAX_STRATUM_WEIGHTS = 12
_MISSING_CODES = (8, 9, 88, 98, 99, 999)


def warn_of_undeclared_weights(data: CheckedTable) -> None:
    """Warns of the first column that looks like a sampling weight, or of a case-cohort design."""
    for sign in (_named_weight, _weighs_the_censored):
        for name in data.free_columns:
            if reason := sign(data, name):
                UNDECLARED_WEIGHTS.warn(
                    f"'{name}' looks like a sampling weight: {reason}. Unweighted, the results "
                    "describe the sample and not its population. If it is one, give --weights "
                    f"{shlex.quote(name)}."
                )
                return
    _warn_of_subcohort(data)


def _named_weight(data: CheckedTable, name: str) -> str | None:
    text = name_in_words(name)
    is_sampling = _SAMPLING_WEIGHT.match(text) is not None
    if not (is_sampling or _ANY_WEIGHT.fullmatch(text)):
        return None
    if (values := _amounts(data, name)) is None:
        return None
    if is_sampling:
        return "it is named so"
    if _is_code(values) and not np.all(values[data.event] == 1):
        return None
    if np.mean(values[data.event] == 0) > 0.1 or _is_body_weight(data, values):
        return None
    return "it is named so, and does not look like the patient's own weight"


def _is_body_weight(data: CheckedTable, values: np.ndarray) -> bool:
    """Whether a column named "weight" looks like a body weight rather than a sampling weight.

    Body weights take many values, which vary little or rise with age and height.
    """
    known = values[values > 0]
    if len(known) < len(values) / 20:
        return True
    # Few distinct values suggest one sampling weight per stratum, unless they look like rounded
    # masses.
    if len(np.unique(known)) <= min(_MAX_STRATUM_WEIGHTS, len(known) / 8):
        return bool(known.min() > 1 and known.max() < 3 * known.min() and np.all(known % 5 == 0))
    # Normalised weights average 1, inverse probabilities start at 1, and survey weights are large.
    if abs(known.mean() - 1) < 0.015 or 1 <= known.min() < 1.1 or np.median(known) > 6000:
        return any(_grows_with_body(data, values))
    return known.std() < 0.45 * known.mean() or any(_grows_with_body(data, values))


def _grows_with_body(data: CheckedTable, values: np.ndarray) -> list[bool]:
    names = (
        name for name in [*data.free_columns, *data.roles] if _BODY_SIZE.search(name_in_words(name))
    )
    return [rank_correlation(values, data.numbers(name)) > 0.5 for name in names]


def _weighs_the_censored(data: CheckedTable, name: str) -> str | None:
    """Recognises the weights of a case-cohort study, which has every case and samples the rest."""
    values = _amounts(data, name)
    if values is None or min(data.event.sum(), (~data.event).sum()) < 10:
        return None
    others = values[~data.event]
    is_code = _is_code(values) or np.isin(others, (1, *_MISSING_CODES)).all()
    if is_code or not (np.all(values[data.event] == 1) and np.all(others >= 1)):
        return None
    return (
        "it is 1 for every event, and more for the censored" if np.mean(others > 1) > 0.5 else None
    )


def _warn_of_subcohort(data: CheckedTable) -> None:
    for name in data.free_columns:
        if (
            "subco" in name_in_words(name).replace(" ", "")
            and len(data.reader.cells(name).values) == 2
        ):
            codes = data.codes(name)
            if len(set(codes[~data.event])) == 1 and len(set(codes[data.event])) == 2:
                UNDECLARED_WEIGHTS.warn(
                    f"every censored patient has the same '{name}', as in a case-cohort sample, "
                    "whose events are too many. Give --weights a column that is 1 for an event, "
                    "and for the others 1 over the share that was sampled."
                )


def _amounts(data: CheckedTable, name: str) -> np.ndarray | None:
    """The column's numbers, if they vary and are not negative; else None."""
    if not data.reader.holds_numbers(name):
        return None
    values = data.numbers(name)
    known = values[~np.isnan(values)]
    return values if len(known) and np.mean(known < 0) <= 0.02 and np.ptp(known) > 0 else None


def _is_code(values: np.ndarray) -> bool:
    """Whether the values are a few consecutive integers from 0 or 1, as codes of levels are."""
    distinct = np.unique(values[~np.isnan(values)])
    return len(distinct) <= 5 and distinct[0] in (0, 1) and bool(np.all(np.diff(distinct) == 1))
