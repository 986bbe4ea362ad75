"""Columns that look like an entry time, a sampling weight or a cluster, but were not named as one.

A name raises the question and the values settle it, unless the values alone leave no doubt.
"""

import re
import shlex
from collections.abc import Callable
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.stats import f as f_distribution
from scipy.stats import rankdata

from pvrf_sim.analysis.cohort.checks.facts import Facts, joined
from pvrf_sim.analysis.cohort.checks.identifiers import searched_columns
from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.follow_up import days_since
from pvrf_sim.basics.errors import InputError, Severity, WarningKind
from pvrf_sim.tables.table import words

UNDECLARED_ENTRY = WarningKind("undeclared_entry", Severity.SERIOUS)
UNDECLARED_WEIGHTS = WarningKind("undeclared_weights", Severity.SERIOUS)
UNDECLARED_CLUSTERS = WarningKind("undeclared_clusters")
_KINDS = {
    "--entry": UNDECLARED_ENTRY,
    "--weights": UNDECLARED_WEIGHTS,
    "--cluster": UNDECLARED_CLUSTERS,
}

_ENTRY = re.compile(
    r"entr(y|ada|ee|ata)|enter|enrol|recruit|inclu|regist|start|begin|trunc|delay|eintritt"
    r"|\b(t(ime)? ?0|t?in|left)\b"
)
_ONLY_ENTRY = re.compile(
    rf"(\w*({_ENTRY.pattern})\w*|time|days?|weeks?|months?|years?|to|of|at| )+"
)
_SAMPLING = (
    r"sampl\w*|samp|survey|svy|design|inverse|inv|ip|ipt|prob\w*|stabili[sz]ed|final|case|cch"
)
_WEIGHT = r"weights?|wgts?|wghts?|wts?|w|gewicht|peso|poids"
_IN_SURVEYS = r"wt(mec|int|saf|drd|fa)|(per|llcp)wt"  # NHANES, NHIS, IPUMS and BRFSS
_SAMPLING_WEIGHT = re.compile(
    rf"({_SAMPLING}|p|s|ipc) ?({_WEIGHT})\b|({_WEIGHT}) ({_SAMPLING})\b|{_IN_SURVEYS}"
)
_ANY_WEIGHT = re.compile(rf"({_WEIGHT}) ?\d?")
_BODY = re.compile(r"height|length|\b(age|bmi|bsa|ht)\b|gest")
_LABEL = r"(\w+ )?({})s? ?(id|no|nr|num|number|code|name)?"
_CLUSTER = re.compile(
    _LABEL.format("cluster|litter|family|fam|household|pair|twin|sibship|matched set|psu")
)
_CENTRE = re.compile(
    _LABEL.format(
        "clinic|cent(er|re|ro)|zentrum|klinik|site|hosp(ital)?|inst(itution)?|practice|facility"
        "|ward|school|village|community|herd|farm|surgeon|physician|provider"
    )
)
_FEW_CLUSTERS, _MANY_CLUSTERS = 6, 10
_FEW_WEIGHTS = 12
_MOST_DATES = 6
# Where this many late rows are expected, one table of 100 columns in 200 has a column with none.
_LATE_BY_CHANCE = 10
_UNITS = (1, 7, 365.25 / 12, 365.25)  # in days
_MISSING_CODES = (8, 9, 88, 98, 99, 999)

_Sign = Callable[[Facts, str], str | None]


def point_out_undeclared(facts: Facts, config: AnalysisConfig, repeats_are_said: bool) -> None:
    """At most one warning for each flag that was not given."""
    if config.entry is None:
        signs: list[_Sign] = [_named_entry, _never_after_exit]
        signs += [_entry_date] if config.start else []
        harm = "Time before a late entry is counted as survived, which overstates survival"
        is_found = _point_out(facts, signs, "the time of a delayed entry", harm, "--entry")
        if not is_found and config.start is None:
            _point_out_two_dates(facts, harm)
    if config.weights is None:
        harm = "Unweighted, the results describe the sample and not its population"
        signs = [_named_weight, _weighs_the_censored]
        if not _point_out(facts, signs, "a sampling weight", harm, "--weights"):
            _point_out_subcohort(facts)
    if config.cluster is None and not repeats_are_said:
        harm = "Rows are taken to be independent, so intervals can be too narrow or too wide"
        _point_out(facts, [_named_cluster, _shares_an_arm], "a cluster", harm, "--cluster")


def _point_out(facts: Facts, signs: list[_Sign], kind: str, harm: str, flag: str) -> bool:
    names = searched_columns(facts.reader, facts.roles)
    for sign in signs:
        for name in names:
            if len(facts.reader.cells(name).values) > 1 and (reason := sign(facts, name)):
                advice = f"If it is one, give {flag} {shlex.quote(name)}."
                _KINDS[flag].warn(f"'{name}' looks like {kind}: {reason}. {harm}. {advice}")
                return True
    return False


def _named_entry(facts: Facts, name: str) -> str | None:
    """A small number, such as a stage at entry, lies before most exits by chance."""
    if not _ENTRY.search(text := _text(name)) or (values := _amounts(facts, name)) is None:
        return None
    n_late, by_chance = _late_rows(values, facts.time)
    if _ONLY_ENTRY.fullmatch(text):
        fits = n_late <= 0.02 * len(values)
    else:
        fits = by_chance >= 5 and n_late <= by_chance / 20
    return "it is named so, and lies between 0 and the time" if fits else None


def _never_after_exit(facts: Facts, name: str) -> str | None:
    values = _amounts(facts, name)
    fits = values is not None and _stays_before_exit(facts, values)
    return "it always lies between 0 and the time" if fits else None


def _stays_before_exit(facts: Facts, values: np.ndarray) -> bool:
    """The time of an earlier event does that too, but without one it is blank or the exit's."""
    if np.isnan(values).any() or np.mean(values == facts.time) > 0.02:
        return False
    n_late, by_chance = _late_rows(values, facts.time)
    if n_late or by_chance < _LATE_BY_CHANCE:
        return False
    # Something that grows during follow-up, such as a count of visits, is a share of the time.
    # A cohort that has both new and earlier patients shows as many zeros among fractions.
    is_mixed_cohort = bool(np.mean(values == 0) >= 0.2 and np.any(values % 1))
    return is_mixed_cohort or _rank_correlation(values, facts.time) <= 0.7


def _entry_date(facts: Facts, name: str) -> str | None:
    """Without a telling name, it must be there for every patient, and before the exit."""
    is_named = _ENTRY.search(_text(name)) is not None
    if not (is_named or facts.reader.holds_dates(name)):
        return None
    start = next(column for column, role in facts.roles.items() if role == "start")
    if (days := _days_between(facts, start, name)) is None:
        return None
    if is_named:
        fits = bool(np.mean((days >= 0) & (days <= facts.time)) >= 0.9)
    else:
        fits = bool(np.all(days >= 0)) and _stays_before_exit(facts, days)
    # A few days from diagnosis to registration change nothing.
    is_late = fits and np.mean(days > np.median(facts.time) / 20) >= 0.1
    return "its dates lie between the start and the exit" if is_late else None


def _point_out_two_dates(facts: Facts, harm: str) -> None:
    """A date of entry that follows another by less than the time, which counts from that other."""
    names = searched_columns(facts.reader, facts.roles)
    dates = [name for name in names if facts.reader.holds_dates(name)][:_MOST_DATES]
    for start, name in permutations(dates, 2):
        if not _ENTRY.search(_text(name)) or (days := _days_between(facts, start, name)) is None:
            continue
        if np.all(days >= 0) and any(_stays_before_exit(facts, days / unit) for unit in _UNITS):
            UNDECLARED_ENTRY.warn(
                f"'{name}' looks like the date of a delayed entry: it follows '{start}' by less "
                f"than the time. {harm}. If it is one, give --entry a column of the time from "
                f"'{start}' to '{name}'."
            )
            return


def _days_between(facts: Facts, start: str, end: str) -> np.ndarray | None:
    try:
        return days_since(facts.reader, start, [end])[0].to_numpy()[facts.rows]
    except InputError:
        return None


def _late_rows(values: np.ndarray, time: np.ndarray) -> tuple[int, float]:
    """The rows whose value is after their time, and how many would be if the two were unrelated."""
    known = values[~np.isnan(values)]
    return int(np.sum(values > time)), np.searchsorted(np.sort(time), known).sum() / len(time)


def _named_weight(facts: Facts, name: str) -> str | None:
    text = _text(name)
    is_sampling = _SAMPLING_WEIGHT.match(text) is not None
    if not (is_sampling or _ANY_WEIGHT.fullmatch(text)):
        return None
    if (values := _amounts(facts, name)) is None:
        return None
    if is_sampling:
        return "it is named so"
    if _is_code(values) and not np.all(values[facts.event] == 1):
        return None
    if np.mean(values[facts.event] == 0) > 0.1 or _is_own_weight(facts, values):
        return None
    return "it is named so, and does not look like the patient's own weight"


def _is_own_weight(facts: Facts, values: np.ndarray) -> bool:
    """Bodies have many weights, which lie close together or else grow with age and height."""
    known = values[values > 0]
    if len(known) < len(values) / 20:
        return True
    if len(np.unique(known)) <= min(_FEW_WEIGHTS, len(known) / 8):
        return bool(known.min() > 1 and known.max() < 3 * known.min() and _is_rounded(known))
    if abs(known.mean() - 1) < 0.015 or 1 <= known.min() < 1.1 or np.median(known) > 6000:
        return any(_grows_with_body(facts, values))
    return known.std() < 0.45 * known.mean() or any(_grows_with_body(facts, values))


def _is_rounded(values: np.ndarray) -> bool:
    return bool(np.all(values % 5 == 0))


def _grows_with_body(facts: Facts, values: np.ndarray) -> list[bool]:
    names = (name for name in searched_columns(facts.reader, {}) if _BODY.search(_text(name)))
    return [_rank_correlation(values, facts.numbers(name)) > 0.5 for name in names]


def _weighs_the_censored(facts: Facts, name: str) -> str | None:
    """As in a case-cohort study, which has every case and a sample of the others."""
    values = _amounts(facts, name)
    if values is None or min(facts.event.sum(), (~facts.event).sum()) < 10:
        return None
    others = values[~facts.event]
    is_code = _is_code(values) or np.isin(others, (1, *_MISSING_CODES)).all()
    if is_code or not (np.all(values[facts.event] == 1) and np.all(others >= 1)):
        return None
    return (
        "it is 1 for every event, and more for the censored" if np.mean(others > 1) > 0.5 else None
    )


def _point_out_subcohort(facts: Facts) -> None:
    for name in searched_columns(facts.reader, facts.roles):
        if "subco" in _text(name).replace(" ", "") and len(facts.reader.cells(name).values) == 2:
            codes = facts.codes(name)
            if len(set(codes[~facts.event])) == 1 and len(set(codes[facts.event])) == 2:
                UNDECLARED_WEIGHTS.warn(
                    f"every censored patient has the same '{name}', as in a case-cohort sample, "
                    "whose events are too many. Give --weights a column that is 1 for an event, "
                    "and for the others 1 over the share that was sampled."
                )


def _named_cluster(facts: Facts, name: str) -> str | None:
    """A few centres are an ordinary covariate, unless each has one arm."""
    text = _text(name)
    is_cluster = _CLUSTER.fullmatch(text) is not None
    if not (is_cluster or _CENTRE.fullmatch(text)) or not _holds_labels(facts, name):
        return None
    codes = facts.codes(name)
    n_groups = len(np.unique(codes[codes >= 0]))
    if n_groups < _FEW_CLUSTERS:
        return None
    if _has_one_arm_each(facts, codes):
        return f"each of its {n_groups} groups has one arm"
    # A site may be the tumour's.
    is_site = (
        "site" in text and not facts.reader.holds_numbers(name) and not _has_digits(facts, name)
    )
    if is_cluster or (n_groups >= _MANY_CLUSTERS and not is_site and _are_alike(facts, codes)):
        return f"it is named so, and puts the rows in {n_groups} groups"
    return None


def _shares_an_arm(facts: Facts, name: str) -> str | None:
    codes = facts.codes(name)
    if not _holds_labels(facts, name) or not _has_one_arm_each(facts, codes):
        return None
    assert facts.arm is not None
    n_groups = len(np.unique(codes))
    # The arm may be a range of a measurement, whose equal values do not stand together.
    if facts.reader.holds_numbers(name) and np.count_nonzero(np.diff(codes)) >= 2 * n_groups:
        in_order = facts.arm[np.argsort(facts.numbers(name))]
        if np.count_nonzero(np.diff(in_order)) <= facts.arm.max() + 1:
            return None
    return f"each of its {n_groups} groups has one arm" if n_groups >= _MANY_CLUSTERS else None


def _has_one_arm_each(facts: Facts, codes: np.ndarray) -> bool:
    """With three groups or more in each arm, and beyond chance."""
    if facts.arm is None:
        return False
    _, first = np.unique(joined(codes + 1, facts.arm), return_index=True)
    if len(first) > len(np.unique(codes)) or np.bincount(facts.arm[first]).min() < 3:
        return False
    shares = np.bincount(facts.arm) / len(codes)
    later = np.bincount(facts.arm) - np.bincount(facts.arm[first])
    return bool(later[shares > 0] @ np.log10(shares[shares > 0]) < -6)


def _are_alike(facts: Facts, codes: np.ndarray) -> bool:
    """Whether the groups' outcomes differ, by an analysis of variance of the log-rank scores."""
    order = facts.by_time
    scores = np.empty(len(order))
    scores[order] = facts.event[order] - np.cumsum(
        facts.event[order] / np.arange(len(order), 0, -1)
    )
    within = scores - pd.Series(scores).groupby(codes).transform("mean").to_numpy()
    df_between = len(np.unique(codes)) - 1
    df_within = len(codes) - df_between - 1
    if not within.any():
        return bool(scores.any())
    ratio = (scores @ scores / (within @ within) - 1) * df_within / df_between
    return bool(f_distribution.sf(ratio, df_between, df_within) < 0.1)


def _holds_labels(facts: Facts, name: str) -> bool:
    """Values that repeat, and are neither fractions nor dates."""
    if len(np.unique(facts.codes(name))) > len(facts.rows) / 1.2 or facts.reader.holds_dates(name):
        return False
    return not facts.reader.holds_numbers(name) or not (facts.numbers(name) % 1 > 0).any()


def _has_digits(facts: Facts, name: str) -> bool:
    return all(re.search(r"\d", str(value)) for value in facts.reader.cells(name).values)


def _amounts(facts: Facts, name: str) -> np.ndarray | None:
    """The column, if it holds numbers of 0 or more that differ."""
    if not facts.reader.holds_numbers(name):
        return None
    values = facts.numbers(name)
    known = values[~np.isnan(values)]
    return values if len(known) and np.mean(known < 0) <= 0.02 and np.ptp(known) > 0 else None


def _is_code(values: np.ndarray) -> bool:
    """Such as 0 and 1, or 1, 2 and 3."""
    distinct = np.unique(values[~np.isnan(values)])
    return len(distinct) <= 5 and distinct[0] in (0, 1) and bool(np.all(np.diff(distinct) == 1))


def _rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    known = ~np.isnan(first + second)
    if known.sum() < 3 or not (np.ptp(first[known]) and np.ptp(second[known])):
        return 0.0
    return np.corrcoef(rankdata(first[known]), rankdata(second[known]))[0, 1]


def _text(name: str) -> str:
    return " ".join(words(name))
