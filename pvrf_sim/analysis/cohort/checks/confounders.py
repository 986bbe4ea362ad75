"""Warns of a column that predicts the arm almost perfectly in a non-randomised study."""

import numpy as np

from pvrf_sim.analysis.cohort.checks.checked_table import CheckedTable, is_same_within
from pvrf_sim.analysis.cohort.checks.columns import RECODES_ARM, objection
from pvrf_sim.analysis.cohort.checks.leaks import recodes_arm
from pvrf_sim.analysis.cohort.checks.undeclared_clusters import sign_of_cluster
from pvrf_sim.basics.errors import Severity, WarningKind, listing

CONFOUNDED_WITH_ARM = WarningKind("confounded_with_arm", Severity.SERIOUS)


def warn_of_deciding_columns(data: CheckedTable) -> None:
    """Gives one warning that names every column that predicts the arm almost perfectly.

    Columns that are not covariates count too. Those that look like clusters have their own warning.
    """
    names = [
        name
        for name in data.free_columns
        if decides_arm(data, name) and not sign_of_cluster(data, name)
    ]
    if names:
        quoted, verb = (
            listing(f"'{name}'" for name in names),
            "decides" if len(names) == 1 else "decide",
        )
        CONFOUNDED_WITH_ARM.warn(
            f"{quoted} all but {verb} the arm, so no method can adjust for it. The contrast "
            "may be its effect and not the treatment's. That is harmless only if it merely "
            "records the treatment again, or if the arms were --randomised."
        )


def decides_arm(data: CheckedTable, name: str) -> bool:
    """Whether a column predicts the arm almost perfectly, and is no plain copy of it."""
    return (
        recodes_arm(data, name)
        and not _describes_treatment(data, name)
        and objection(data, name) is RECODES_ARM
    )


def _describes_treatment(data: CheckedTable, name: str) -> bool:
    """Whether a column renames or pools the arms, or is a dose that one whole arm lacks."""
    assert data.arm is not None
    codes = data.codes(name)
    is_absent = (codes < 0) | (data.numbers(name) == 0)
    if is_same_within(codes[codes >= 0], data.arm[codes >= 0]):
        return True
    shares = np.bincount(data.arm, is_absent) / np.maximum(np.bincount(data.arm), 1)
    return bool(shares.max() == 1 and len(np.unique(codes[~is_absent])) > 1)
