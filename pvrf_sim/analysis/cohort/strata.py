"""The strata within which the arms are compared."""

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.covariates import read_covariate
from pvrf_sim.basics.errors import InputError
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.numbers import number_text

_MOST_CODES = 12


def read_strata(
    reader: ColumnReader, config: AnalysisConfig, roles: dict[str, str], rows: pd.Index
) -> pd.Categorical | None:
    """For each patient in ``rows``, a stratum such as "risk = high, sex = F"."""
    if not config.strata:
        return None
    labels = np.array([_levels(reader, config, roles, name, rows) for name in config.strata])
    names = [", ".join(parts) for parts in labels.T]
    return pd.Categorical(names, list(dict.fromkeys(names)))


def _levels(
    reader: ColumnReader, config: AnalysisConfig, roles: dict[str, str], name: str, rows: pd.Index
) -> list[str]:
    role = roles.get(reader.table.find(name))
    if role not in (None, "cluster"):
        raise InputError(f"--strata: '{name}' is the {role} column.")
    values = read_covariate(reader, config, name).loc[rows]
    if (blank := values.isna()).any():
        problem = f"the stratum is missing, in {blank.sum()} rows in all. Give those a level."
        raise reader.error(name, problem, blank.idxmax())
    if values.dtype != "category":
        if values.nunique() > _MOST_CODES:
            raise InputError(
                f"--strata: '{name}' has {values.nunique()} different numbers, as a measurement "
                "has. Cut it into groups or, if they are codes, name it with --categorical."
            )
        values = values.map(number_text)
    return [f"{name} = {level}" for level in values]
