"""Finds a column that looks like a cluster, but was not named as one."""

import re
import shlex

import numpy as np
import pandas as pd
from scipy.stats import f as f_distribution

from pvrf_sim.analysis.cohort.checks.checked_table import (
    CheckedTable,
    name_in_words,
    pair_codes,
)
from pvrf_sim.basics.errors import WarningKind

UNDECLARED_CLUSTERS = WarningKind("undeclared_clusters")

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
# The fewest groups that count as clusters, with and without the evidence of a name.
_FEW_CLUSTERS, _MANY_CLUSTERS = 6, 10


def warn_of_undeclared_clusters(data: CheckedTable) -> None:
    """Warns of the first column that looks like a cluster."""
    for name in data.free_columns:
        if reason := sign_of_cluster(data, name):
            UNDECLARED_CLUSTERS.warn(
                f"'{name}' looks like a cluster: {reason}. Rows are taken to be independent, so "
                "intervals can be too narrow or too wide. If it is one, give --cluster "
                f"{shlex.quote(name)}."
            )
            return


def sign_of_cluster(data: CheckedTable, name: str) -> str | None:
    """Why a column looks like a cluster, or None if it does not."""
    return _named_cluster(data, name) or _shares_an_arm(data, name)


def _named_cluster(data: CheckedTable, name: str) -> str | None:
    """The reason to suspect clustering by a column with a name such as family or clinic, or None.

    A column with only a few centres is taken to be an ordinary covariate.
    """
    text = name_in_words(name)
    is_cluster = _CLUSTER.fullmatch(text) is not None
    if not (is_cluster or _CENTRE.fullmatch(text)) or not _holds_labels(data, name):
        return None
    codes = data.codes(name)
    n_groups = len(np.unique(codes[codes >= 0]))
    if n_groups < _FEW_CLUSTERS:
        return None
    if _has_one_arm_each(data, codes):
        return f"each of its {n_groups} groups has one arm"
    # A text column named "site" may hold the tumour's site rather than the study centre.
    is_anatomical = (
        "site" in text and not data.reader.holds_numbers(name) and not _has_digits(data, name)
    )
    if is_cluster or (
        n_groups >= _MANY_CLUSTERS and not is_anatomical and _outcomes_differ(data, codes)
    ):
        return f"it is named so, and puts the rows in {n_groups} groups"
    return None


def _shares_an_arm(data: CheckedTable, name: str) -> str | None:
    codes = data.codes(name)
    if not _holds_labels(data, name) or not _has_one_arm_each(data, codes):
        return None
    assert data.arm is not None
    n_groups = len(np.unique(codes))
    # If the arms are defined by a cut-off on this column, each value has one arm without being a
    # cluster.
    if data.reader.holds_numbers(name) and np.count_nonzero(np.diff(codes)) >= 2 * n_groups:
        in_order = data.arm[np.argsort(data.numbers(name))]
        if np.count_nonzero(np.diff(in_order)) <= data.arm.max() + 1:
            return None
    return f"each of its {n_groups} groups has one arm" if n_groups >= _MANY_CLUSTERS else None


def _has_one_arm_each(data: CheckedTable, codes: np.ndarray) -> bool:
    """Whether no group spans two arms, beyond chance, with at least three groups in each arm."""
    if data.arm is None:
        return False
    _, first = np.unique(pair_codes(codes + 1, data.arm), return_index=True)
    if len(first) > len(np.unique(codes)) or np.bincount(data.arm[first]).min() < 3:
        return False
    shares = np.bincount(data.arm) / len(codes)
    later = np.bincount(data.arm) - np.bincount(data.arm[first])
    return bool(later[shares > 0] @ np.log10(shares[shares > 0]) < -6)


def _outcomes_differ(data: CheckedTable, codes: np.ndarray) -> bool:
    """Whether the groups' outcomes differ, by an analysis of variance of the log-rank scores."""
    order = data.by_time
    scores = np.empty(len(order))
    scores[order] = data.event[order] - np.cumsum(data.event[order] / np.arange(len(order), 0, -1))
    within = scores - pd.Series(scores).groupby(codes).transform("mean").to_numpy()
    df_between = len(np.unique(codes)) - 1
    df_within = len(codes) - df_between - 1
    if not within.any():
        return bool(scores.any())
    ratio = (scores @ scores / (within @ within) - 1) * df_within / df_between
    return bool(f_distribution.sf(ratio, df_between, df_within) < 0.1)


def _holds_labels(data: CheckedTable, name: str) -> bool:
    """Whether the values could name groups: they repeat, and are neither fractions nor dates."""
    if len(np.unique(data.codes(name))) > len(data.rows) / 1.2 or data.reader.holds_dates(name):
        return False
    return not data.reader.holds_numbers(name) or not (data.numbers(name) % 1 > 0).any()


def _has_digits(data: CheckedTable, name: str) -> bool:
    return all(re.search(r"\d", str(value)) for value in data.reader.cells(name).values)
