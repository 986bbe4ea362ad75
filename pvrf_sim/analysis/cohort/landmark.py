"""A landmark analysis: its patients, their arms at the landmark, and their times from it."""

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.follow_up import FollowUpTimes
from pvrf_sim.basics.errors import InputError, Severity, WarningKind, listing
from pvrf_sim.survival.outcome import followed_until
from pvrf_sim.tables.columns import ColumnReader

SELECTED_AFTER_RANDOMISATION = WarningKind("selected_after_randomisation")
TREATED_AFTER_EXIT = WarningKind("treated_after_exit", Severity.CAUTION)

TREATED, UNTREATED = "treated", "untreated"


def ends_by_landmark(time: pd.Series, config: AnalysisConfig) -> pd.Series:
    """Marks the rows that are not followed beyond the landmark; none if there is no landmark."""
    if config.landmark is None:
        return pd.Series(False, time.index)
    early = followed_until(np.array(config.landmark), time.to_numpy())
    if config.randomised and early.any():
        SELECTED_AFTER_RANDOMISATION.warn(
            f"the landmark leaves out {early.sum()} of the {len(early)} randomised patients. If "
            "the treatment affects who reaches it, the remaining arms are no longer alike by "
            "design. Run again without --randomised, to adjust for the covariates, and compare."
        )
    return pd.Series(early, time.index)


def arm_by_treatment_time(follow_up: FollowUpTimes) -> pd.Series:
    """Derives the arms where no column gives them: patients with a treatment time are treated."""
    assert follow_up.treatment_time is not None
    levels = follow_up.treatment_time.notna().map({True: TREATED, False: UNTREATED})
    return levels.astype(pd.CategoricalDtype([TREATED, UNTREATED]))


def arm_at_landmark(
    reader: ColumnReader, config: AnalysisConfig, arm: pd.Series, follow_up: FollowUpTimes
) -> pd.Series:
    """The arms, with everyone whose treatment began after the landmark counted as untreated.

    A treated patient whose treatment time is missing gets a missing arm.
    """
    began, time, landmark = follow_up.treatment_time, follow_up.time, config.landmark
    assert began is not None and landmark is not None
    untreated = _untreated_arm(reader, arm, began, time)
    treated = arm.notna() & (arm != untreated)
    if (late := treated & began.notna() & time.notna() & ~followed_until(time, began)).any():
        TREATED_AFTER_EXIT.warn(
            f"in {late.sum()} rows, '{began.name}' is after the end of follow-up (row "
            f"{listing(late.index[late])}). Check that it has the unit and origin of '{time.name}'."
        )
    by_landmark = followed_until(np.array(landmark), began.to_numpy())
    if not (treated & by_landmark & (time > landmark)).any():
        raise InputError(
            f"Nobody who is followed beyond the landmark, {landmark:g}, was treated by then. The "
            f"median of '{began.name}' is {began[treated].median():g}: choose a later --landmark."
        )
    return arm.mask(treated & ~by_landmark, untreated).mask(treated & began.isna())


def _untreated_arm(reader: ColumnReader, arm: pd.Series, began: pd.Series, time: pd.Series) -> str:
    """Finds the untreated arm: the only one without treatment times during follow-up.

    Some tables give untreated patients their follow-up time, or a fixed code, as the treatment
    time.
    """
    started = began.where(began < time).groupby(arm, observed=True)
    for is_untreated in (started.count() == 0, started.nunique() <= 1):
        if is_untreated.sum() == 1:
            return str(is_untreated.idxmax())
    counts = listing(f"{level} ({n})" for level, n in started.count().items())
    raise reader.error(
        str(began.name),
        "--treatment-time must be blank in exactly one arm, the untreated one. The patients with a "
        f"start during follow-up are, by arm: {counts}.",
    )
