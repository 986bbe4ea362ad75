"""Checks that a table has one row for each patient, and refuses or warns where it has more."""

import shlex

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable, is_same_within, pair_codes
from pvrf_sim.analysis.cohort.checks.endpoints import refuse_endpoints, row_keys, where_flag
from pvrf_sim.analysis.cohort.checks.intervals import refuse_intervals
from pvrf_sim.analysis.cohort.checks.undeclared_clusters import warn_of_undeclared_clusters
from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.basics.errors import WarningKind, listing

REPEATED_PATIENTS = WarningKind("repeated_patients")
DUPLICATE_ROWS = WarningKind("duplicate_rows")

_MOST_ROWS_A_PATIENT = 4


def check_rows(data: CheckedTable, config: AnalysisConfig) -> CheckedTable:
    """Checks for repeated rows, and returns only the first row of each patient in each arm.

    Later checks use only those rows, since their significance tests assume independent rows.
    """
    copies = _copies(data)
    repeated = [name for name in data.identifiers if _repeats(data.codes(name)[~copies])]
    refuse_intervals(data, repeated, ~copies)
    for name in repeated:
        refuse_endpoints(data, name, ~copies)
    unclustered = [name for name in repeated if not _lies_within_clusters(data, name)]
    for name in unclustered[:1]:
        _warn_of_repeated_patients(data, name)
    if config.cluster is None and not unclustered:
        warn_of_undeclared_clusters(data.only(~copies))
    _warn_of_duplicates(data, copies)
    if not repeated:
        return data.only(~copies)
    patient = data.codes(repeated[0])
    in_arm = patient if data.arm is None else pair_codes(patient, data.arm)
    return data.only(~pd.Series(in_arm).duplicated().to_numpy() | (patient < 0))


def _lies_within_clusters(data: CheckedTable, identifier: str) -> bool:
    """Whether the declared clusters already allow for the rows that share an identifier."""
    if data.cluster is None:
        return False
    patient = data.codes(identifier)
    # Where patients are numbered anew in each cluster, a repeated number is a different patient.
    return is_same_within(data.cluster[patient >= 0], patient[patient >= 0]) or (
        data.roles.get(identifier) != "id"
        and not pd.Series(pair_codes(data.cluster, patient)).duplicated().any()
        and np.bincount(patient + 1).max() > _MOST_ROWS_A_PATIENT
    )


def _warn_of_repeated_patients(data: CheckedTable, identifier: str) -> None:
    keys = row_keys(data, identifier, np.ones(len(data.rows), dtype=bool))
    example = f", as with {where_flag(data, keys[0])}" if keys else ""
    REPEATED_PATIENTS.warn(
        f"{data.repeats_text(identifier)}. Each row is analysed as a patient, so intervals can "
        f"be too narrow or too wide. Give --cluster {shlex.quote(identifier)}, or keep one row a "
        f"patient{example}."
    )


def _warn_of_duplicates(data: CheckedTable, copies: np.ndarray) -> None:
    """Warns of identical rows, unless they are few or could be different patients by chance."""
    if not copies.any():
        return
    shares = (np.bincount(data.codes(name) + 1) / len(copies) for name in _compared(data))
    by_chance = len(copies) ** 2 / 2 * np.prod([share @ share for share in shares])
    # Correlated columns match more often than independent ones, hence the factor of 2.
    is_material = copies.mean() >= 0.01 and pdtrc(copies.sum() - 1, 2 * by_chance) < 0.01
    if data.identifiers or is_material:
        numbers = data.reader.table.cells.index[data.rows[copies]]
        DUPLICATE_ROWS.warn(
            f"exact copies of an earlier row: {copies.sum()} (row {listing(numbers)}). Each is "
            "analysed as a patient, so delete any that are duplicates."
        )


def _compared(data: CheckedTable) -> list[str]:
    table = data.reader.table
    return [name for name in table.simple_columns if name not in table.row_labels]


def _copies(data: CheckedTable) -> np.ndarray:
    """Marks the rows that equal an earlier row in every column."""
    groups = np.zeros(len(data.rows), dtype=np.int64)
    for name in _compared(data):
        groups, different = pd.factorize(pair_codes(groups, data.codes(name)))
        if len(different) == len(groups):
            break
    return pd.Series(groups).duplicated().to_numpy()


def _repeats(codes: np.ndarray) -> bool:
    return np.bincount(codes + 1)[1:].max(initial=0) > 1
