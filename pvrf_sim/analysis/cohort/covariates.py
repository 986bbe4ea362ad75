"""Chooses the covariates where the user named none, and reads each with its type."""

import re
import warnings

import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.errors import DataWarning, InputError
from pvrf_sim.tables.categories import read_category
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.table import fold

MAX_COVARIATES = 1000

_PATIENT_NAME = re.compile(
    r"id|[ps]id|mrn|(u?subj(ect)?|pat(ient)?|pt|record)(id|n[or]|num(ber)?)?"
)
_IDENTIFIER_WORDS = {"id", "identifier", "studyid", "siteid"}
_DATE_WORDS = {"date", "datum", "dob"}


def choose_covariates(
    reader: ColumnReader, config: AnalysisConfig
) -> tuple[list[str], dict[str, str]]:
    """The covariates apart from the treatment, and the reason for each column left out."""
    find = reader.table.find
    roles = {find(config.time): "time", find(config.event): "event"}
    if config.treatment is not None:
        roles[find(config.treatment)] = "treatment"
    if len(roles) < 2 + (config.treatment is not None):
        raise InputError("The time, the event and the treatment must be different columns.")
    names = config.covariates
    if names is None:
        names = tuple(name for name in reader.table.cells.columns if name not in roles)
    if len(names) > MAX_COVARIATES:
        raise InputError(
            f"{len(names)} covariates are past the limit of {MAX_COVARIATES}. "
            "Name fewer with --covariates."
        )
    if config.covariates is not None:
        return _checked_choice(reader, config.covariates, roles), {}
    reasons = {name: _reason_to_leave_out(reader, name) for name in names}
    left_out = {name: reason for name, reason in reasons.items() if reason}
    return [name for name in names if name not in left_out], left_out


def read_covariate(
    reader: ColumnReader, config: AnalysisConfig, name: str, as_category: bool = False
) -> pd.Series:
    own = reader.table.find(name)
    levels = {reader.table.find(key): levels for key, levels in config.levels.items()}.get(own)
    if levels is None and reader.holds_dates(name):
        raise reader.error(name, "it holds dates. Turn them into a number, such as an age.")
    if levels is None and not as_category and reader.holds_numbers(name):
        return reader.numbers(name)
    return read_category(reader, name, levels, own in map(reader.table.find, config.ordered))


def point_out_repeated_patients(reader: ColumnReader) -> None:
    """A table with a row for each visit or endpoint would count its patients several times."""
    names = reader.table.cells.columns
    for name in names[~names.duplicated(keep=False)]:
        if _names_patient(name):
            cells = reader.cells(name).dropna()
            if cells.duplicated().any() and cells.nunique() > 10:
                warnings.warn(
                    f"'{name}' has {cells.nunique()} different values in {len(cells)} rows. Each "
                    "row is analysed as a patient: keep one row a patient, for one endpoint.",
                    DataWarning,
                    stacklevel=2,
                )


def _checked_choice(
    reader: ColumnReader, names: tuple[str, ...], roles: dict[str, str]
) -> list[str]:
    chosen: dict[str, str] = {}
    for name in names:
        role = roles.get(reader.table.find(name))
        if role in ("time", "event"):
            raise InputError(f"'{name}' is the {role} column, so it cannot be a covariate too.")
        if role is None:
            chosen[reader.table.find(name)] = name
            if _is_identifier(reader, name):
                message = f"the covariate '{name}' looks like an identifier. Leave it out."
                warnings.warn(message, DataWarning, stacklevel=2)
    return list(chosen.values())


def _reason_to_leave_out(reader: ColumnReader, name: str) -> str | None:
    n_values = reader.cells(name).nunique()
    if n_values == 0:
        return "empty"
    if reader.holds_dates(name) or (_DATE_WORDS & _words(name) and n_values > 10):
        return "dates"
    if _is_identifier(reader, name) or _IDENTIFIER_WORDS & _words(name):
        return "an identifier"
    return "the same in every row" if n_values == 1 else None


def _words(name: str) -> set[str]:
    return set(re.split(r"[\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def _names_patient(name: str) -> bool:
    # PT alone is a tumour's stage or a clotting time.
    letters = re.sub(r"[\W_]+", "", fold(name))
    return letters != "pt" and _PATIENT_NAME.fullmatch(letters) is not None


def _is_identifier(reader: ColumnReader, name: str) -> bool:
    cells = reader.cells(name).dropna()
    if _names_patient(name) and cells.nunique() > 10:
        return True
    if len(cells) < 20 or cells.nunique() <= 0.9 * len(cells):
        return False
    if not reader.holds_numbers(name):
        return True
    numbers = pd.to_numeric(cells, errors="coerce")
    if not (numbers.is_unique and (numbers % 1 == 0).all()):
        return False
    # Measurements that crowd so closely would have ties.
    return numbers.is_monotonic_increasing or numbers.max() - numbers.min() < len(cells) ** 2 / 20
