"""Chooses the covariates where the user named none, and reads each with its type."""

import pandas as pd

from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable
from pvrf_sim.analysis.cohort.checks.columns import objection
from pvrf_sim.analysis.cohort.checks.confounders import decides_arm
from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.basics.errors import InputError, Severity, WarningKind
from pvrf_sim.tables.categories import read_category
from pvrf_sim.tables.columns import NAME_AS_MISSING, ColumnReader

UNSUITABLE_COVARIATE = WarningKind("unsuitable_covariate", Severity.SERIOUS)

MAX_COVARIATES = 1000
_ROLES = (
    "time",
    "event",
    "treatment",
    "start",
    "id",
    "entry",
    "weights",
    "cluster",
    "treatment_time",
)
_SHARED_ROLES = {("id", "cluster"), ("treatment", "treatment_time")}


def column_roles(reader: ColumnReader, config: AnalysisConfig) -> dict[str, str]:
    """The role, such as ``time``, of each column that the config names."""
    named = {role: name for role in _ROLES if (name := getattr(config, role)) is not None}
    roles: dict[str, str] = {}
    for role, name in named.items():
        other = roles.setdefault(reader.table.find(name), role)
        if other != role and (other, role) not in _SHARED_ROLES:
            raise InputError(
                f"--{other} and --{role.replace('_', '-')} must be different columns, not both "
                f"'{name}'."
            )
    return roles


def choose_covariates(
    data: CheckedTable, config: AnalysisConfig
) -> tuple[list[str], dict[str, str]]:
    """The covariates apart from the treatment, and the reason for each column left out."""
    names = config.covariates
    if names is None:
        names = tuple(name for name in data.reader.table.cells.columns if name not in data.roles)
    if len(names) > MAX_COVARIATES:
        raise InputError(
            f"{len(names)} covariates are past the limit of {MAX_COVARIATES}. "
            "Name fewer with --covariates."
        )
    if config.covariates is not None:
        return _checked_choice(data, config.covariates, config.randomised), {}
    left_out = {name: check.reason for name in names if (check := objection(data, name))}
    return [name for name in names if name not in left_out], left_out


def read_covariate(reader: ColumnReader, config: AnalysisConfig, name: str) -> pd.Series:
    find = reader.table.find
    levels = {find(key): levels for key, levels in config.levels.items()}.get(find(name))
    categories = map(find, (*config.categorical, *filter(None, [config.treatment])))
    if levels is None and reader.holds_dates(name):
        raise reader.error(name, "it holds dates. Turn them into a number, such as an age.")
    if levels is None and find(name) not in categories and reader.holds_numbers(name):
        return reader.numbers(name, f"{NAME_AS_MISSING} For a category, give --categorical.")
    return read_category(reader, name, levels, find(name) in map(find, config.ordered))


def _checked_choice(data: CheckedTable, names: tuple[str, ...], is_randomised: bool) -> list[str]:
    chosen: dict[str, str] = {}
    for name in names:
        own = data.reader.table.find(name)
        role = data.roles.get(own)
        if role == "treatment":
            continue
        if role is not None:
            raise InputError(
                f"'{name}' is the {role.replace('_', ' ')} column, so it cannot be a covariate too."
            )
        if not len(data.reader.cells(name).values):
            raise data.reader.error(name, "it is empty. Leave it out of --covariates.")
        chosen[own] = name
        if not is_randomised and decides_arm(data, own):
            # Such a column has its own warning, and leaving it out would not remove the
            # confounding.
            continue
        if (check := objection(data, own)) and check.warning:
            message = f"the covariate '{name}' {check.warning}. Leave it out of --covariates."
            UNSUITABLE_COVARIATE.warn(message, name)
    return list(chosen.values())
