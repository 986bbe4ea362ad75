"""One row a patient: intervals and stacked endpoints are refused, other repeats pointed out."""

import shlex

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.checks.endpoints import refuse_endpoints, row_keys, where_flag
from pvrf_sim.analysis.cohort.checks.facts import Facts, is_same_within, joined
from pvrf_sim.analysis.cohort.checks.intervals import refuse_intervals
from pvrf_sim.analysis.cohort.checks.undeclared import point_out_undeclared
from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.basics.errors import WarningKind, listing

REPEATED_PATIENTS = WarningKind("repeated_patients")
DUPLICATE_ROWS = WarningKind("duplicate_rows")

_MOST_ROWS_A_PATIENT = 4


def check_rows(facts: Facts, config: AnalysisConfig) -> Facts:
    """The facts of each patient's first row in an arm, since repeats would pass for a pattern."""
    copies = _copies(facts)
    repeated = [name for name in facts.identifiers if _repeats(facts.codes(name)[~copies])]
    refuse_intervals(facts, repeated, ~copies)
    for name in repeated:
        refuse_endpoints(facts, name, ~copies)
    unclustered = [name for name in repeated if not _lies_within_clusters(facts, name)]
    for name in unclustered[:1]:
        point_out_repeats(facts, name)
    point_out_undeclared(facts.only(~copies), config, repeats_are_said=bool(unclustered))
    point_out_copies(facts, copies)
    if not repeated:
        return facts.only(~copies)
    patient = facts.codes(repeated[0])
    in_arm = patient if facts.arm is None else joined(patient, facts.arm)
    return facts.only(~pd.Series(in_arm).duplicated().to_numpy() | (patient < 0))


def _lies_within_clusters(facts: Facts, identifier: str) -> bool:
    if facts.cluster is None:
        return False
    patient = facts.codes(identifier)
    # Numbers that start anew in each cluster name other patients there.
    return is_same_within(facts.cluster[patient >= 0], patient[patient >= 0]) or (
        facts.roles.get(identifier) != "id"
        and not pd.Series(joined(facts.cluster, patient)).duplicated().any()
        and np.bincount(patient + 1).max() > _MOST_ROWS_A_PATIENT
    )


def point_out_repeats(facts: Facts, identifier: str) -> None:
    keys = row_keys(facts, identifier, np.ones(len(facts.rows), dtype=bool))
    example = f", as with {where_flag(facts, keys[0])}" if keys else ""
    REPEATED_PATIENTS.warn(
        f"{facts.repeats_text(identifier)}. Each row is analysed as a patient, so intervals can "
        f"be too narrow or too wide. Give --cluster {shlex.quote(identifier)}, or keep one row a "
        f"patient{example}."
    )


def point_out_copies(facts: Facts, copies: np.ndarray) -> None:
    """A table of a few coarse columns has identical rows by chance, and that is not mentioned."""
    if not copies.any():
        return
    shares = (np.bincount(facts.codes(name) + 1) / len(copies) for name in _compared(facts))
    by_chance = len(copies) ** 2 / 2 * np.prod([share @ share for share in shares])
    if facts.identifiers or copies.sum() > 2 * by_chance:
        numbers = facts.reader.table.cells.index[facts.rows[copies]]
        DUPLICATE_ROWS.warn(
            f"exact copies of an earlier row: {copies.sum()} (row {listing(numbers)}). Each is "
            "analysed as a patient, so delete any that are duplicates."
        )


def _compared(facts: Facts) -> list[str]:
    table = facts.reader.table
    return [name for name in table.simple_columns if name not in table.row_labels]


def _copies(facts: Facts) -> np.ndarray:
    groups = np.zeros(len(facts.rows), dtype=np.int64)
    for name in _compared(facts):
        groups, different = pd.factorize(joined(groups, facts.codes(name)))
        if len(different) == len(groups):
            break
    return pd.Series(groups).duplicated().to_numpy()


def _repeats(codes: np.ndarray) -> bool:
    return np.bincount(codes + 1)[1:].max(initial=0) > 1
