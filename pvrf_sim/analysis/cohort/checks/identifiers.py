"""Distinguishes identifiers from covariates, by their values and, in doubt, their names."""

import re
from collections.abc import Mapping
from itertools import islice

import numpy as np
import pandas as pd

from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.table import words

MANY_VALUES = 10
# Only this many columns are searched, since identifiers and times come early in a wide table.
_MAX_SEARCHED = 100
_PATIENT_NAME = re.compile(
    r"id|[ps]id|mrn|(u?subj(ect)?|pat(ient)?|pt|record)(id|n[or]|num(ber)?)?"
    r"|(id)?(patient(en)?|participant|person|paciente|paziente|sujet|proband)(id|n[or]|num\w*|code)?"
)
_IDENTIFIER_WORDS = {"id", "identifier", "studyid", "siteid"}


def searched_columns(reader: ColumnReader, roles: Mapping[str, str]) -> list[str]:
    """The columns that the checks search: the first 100 not named as the time, status and so on."""
    free = (name for name in reader.table.simple_columns if name not in roles)
    return list(islice(free, _MAX_SEARCHED))


def find_identifiers(reader: ColumnReader, roles: Mapping[str, str]) -> list[str]:
    """The columns that may identify patients: the ``--id`` column, or any that look like one."""
    if named := [name for name, role in roles.items() if role == "id"]:
        return named
    # The cluster column is a candidate too, since each cluster may be one patient's rows.
    roles = {name: role for name, role in roles.items() if role != "cluster"}
    free = [name for name in reader.table.simple_columns if name not in roles]
    hinted = [name for name in free if _names_patient(reader, name)]
    if any(reader.cells(name).counts.max() > 1 for name in hinted):
        return hinted
    grouping = (
        name for name in searched_columns(reader, roles) if _groups_rows(reader, name, roles)
    )
    return hinted + list(islice(grouping, 1))


def looks_like_identifier(reader: ColumnReader, name: str) -> bool:
    """Whether a column has a name such as patient_id, or values that look like serial numbers."""
    cells = reader.cells(name)
    n_filled = cells.counts.sum()
    if _names_patient(reader, name):
        return True
    if n_filled < 20 or len(cells.values) <= 0.9 * n_filled:
        return False
    if not reader.holds_numbers(name) or name in ("column 1", "Unnamed: 0"):
        return True
    numbers = pd.Series(reader.rough_numbers(name)).dropna()
    if len(numbers) < n_filled or not (numbers.is_unique and (numbers % 1 == 0).all()):
        return False
    # Whole-numbered measurements in so narrow a range would have ties, so these are serial numbers.
    return numbers.is_monotonic_increasing or np.ptp(numbers) < len(numbers) ** 2 / 20


def is_named_identifier(name: str) -> bool:
    return bool(_IDENTIFIER_WORDS & set(words(name)))


def can_identify(reader: ColumnReader, name: str) -> bool:
    """Whether a column could be an identifier: it has many values, and no dates or fractions."""
    if len(reader.cells(name).values) <= MANY_VALUES or reader.holds_dates(name):
        return False
    return not reader.holds_numbers(name) or not (reader.rough_numbers(name) % 1 > 0).any()


def _names_patient(reader: ColumnReader, name: str) -> bool:
    # A column named PT alone is a tumour's stage or a clotting time, not a patient.
    letters = "".join(words(name))
    named = letters != "pt" and _PATIENT_NAME.fullmatch(letters) is not None
    return named and len(reader.cells(name).values) > MANY_VALUES


def _groups_rows(reader: ColumnReader, name: str, roles: Mapping[str, str]) -> bool:
    """Whether a column identifies patients who have several rows each.

    Either every value has the same small number of rows, or rows with the same value agree in many
    other columns.
    """
    cells = reader.cells(name)
    counts = cells.counts
    if counts.sum() < len(cells.codes) or not 1 < counts.mean() <= 20:
        return False
    if not can_identify(reader, name):
        return False
    same = _agreement(reader, name, [*searched_columns(reader, roles), *roles])
    # Rows that match in every column are duplicates, and say nothing about the identifier.
    same = same[~same.all(axis=1)]
    if len(same) < 5:
        return False
    if len(counts) >= 20 and counts.min() == counts.max() <= 6:
        return True
    varying = [
        other
        for other in same.columns.drop(name)
        if roles.get(other, "treatment") == "treatment" and len(reader.cells(other).values) > 1
    ]
    agreeing = [
        other for other in varying if same[other].all() and not _is_derived(reader, name, other)
    ]
    # A centre's rows also agree in some columns, such as the country, but not in age or the like.
    is_beyond_chance = any(
        _chance_of_a_match(reader, other) ** len(same) < 1e-8
        and (counts.mean() <= 3 or len(reader.cells(other).values) > MANY_VALUES)
        for other in agreeing
    )
    return is_beyond_chance and len(agreeing) >= max(
        2, len(varying) / (3 if counts.mean() <= 6 else 2)
    )


def _agreement(reader: ColumnReader, name: str, others: list[str]) -> pd.DataFrame:
    """Which columns match between a row and the first row with the same value of ``name``.

    The result has a row for each of up to 1,000 rows that repeat an earlier value of ``name``.
    """
    codes = reader.cells(name).codes
    first = np.unique(codes, return_index=True)[1][codes]
    later = np.flatnonzero(first != np.arange(len(first)))
    later = later[:: 1 + len(later) // 1000]
    columns = {other: reader.cells(other).codes for other in others}
    return pd.DataFrame({key: each[later] == each[first[later]] for key, each in columns.items()})


def _is_derived(reader: ColumnReader, name: str, other: str) -> bool:
    """Whether ``other`` only renames the values of ``name``, or cuts them into ranges."""
    codes = reader.cells(other).codes
    if len(reader.cells(other).values) == len(reader.cells(name).values):
        return reader.holds_numbers(name) and reader.holds_numbers(other)
    if not reader.holds_numbers(name):
        return False
    in_order = codes[np.argsort(reader.rough_numbers(name))]
    return np.count_nonzero(np.diff(in_order)) <= codes.max() + 1


def _chance_of_a_match(reader: ColumnReader, name: str) -> float:
    """The probability that two random rows have the same value in a column."""
    codes = reader.cells(name).codes
    return float(np.sum((np.bincount(codes + 1) / len(codes)) ** 2))
