"""Reports how many rows are excluded for missing values, and which columns cause that."""

import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.basics.errors import InputError, WarningKind, listing

INCOMPLETE_ROWS = WarningKind("incomplete_rows")

MIN_PATIENTS = 20
_MAX_SHARE_LOST = 0.05


def check_enough(source: str, n_rows: int, n_missing: pd.Series, config: AnalysisConfig) -> None:
    """Refuses too few rows. ``n_missing`` counts the missing values of each required column."""
    if n_rows < MIN_PATIENTS:
        beyond = "" if config.landmark is None else " that are followed beyond the landmark"
        raise InputError(
            f"{source} has {n_rows} complete rows{beyond}, and an analysis needs at least "
            f"{MIN_PATIENTS}.{_causes(n_missing, config)}"
        )


def warn_of_incomplete_rows(
    lost: pd.Series, n_missing: pd.Series, groups: dict[str, pd.Series], config: AnalysisConfig
) -> None:
    """Warns if many rows are excluded (``lost``), and counts them by arm and by outcome."""
    # Leaving out any randomised patient departs from the intention to treat.
    if lost.mean() <= (0 if config.randomised else _MAX_SHARE_LOST):
        return
    counts = ""
    for title, group in groups.items():
        table = lost.groupby(group.astype(object).fillna("unknown")).agg(["sum", "size"])
        shares = (f"{level} ({n} of {size})" for level, n, size in table.itertuples())
        counts += f" By {title}: {listing(shares, 10)}."
    INCOMPLETE_ROWS.warn(
        f"{lost.sum()} of {len(lost)} rows are incomplete and were left out, which can bias every "
        f"result.{counts}{_causes(n_missing, config)}"
    )


def _causes(n_missing: pd.Series, config: AnalysisConfig) -> str:
    worst = n_missing[n_missing > 0].sort_values(ascending=False, kind="stable")
    if worst.empty:
        return ""
    text = f" Missing values: {listing(f'{name} {count}' for name, count in worst.items())}."
    if set(worst.index) - {config.time, config.event, config.treatment}:
        text += " Keep these patients with --incomplete keep, or name fewer --covariates."
    return text
