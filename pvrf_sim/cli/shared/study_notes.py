"""What a reader of a study's numbers must be told: missing or outdated rows, failures, warnings."""

import warnings
from collections.abc import Sequence

import pandas as pd

from pvrf_sim.basics.errors import DataWarning, InputError
from pvrf_sim.cli.shared.terminal import notify
from pvrf_sim.study.replication.rows import FAILED, SHORT, WARNING
from pvrf_sim.study.store.results import StoredStudy
from pvrf_sim.study.summaries.measures import failure_counts, summarize


def flags(studies: Sequence[StoredStudy]) -> list[str]:
    """For a figure itself, since it is pasted without what standard error said."""
    found = [study.shortfall for study in studies if study.shortfall]
    if names := [study.manifest.name for study in studies if study.outdated]:
        found.append(f"Some rows of {', '.join(names)} predate a correction of their method.")
    return found


def notify_caveats(studies: Sequence[StoredStudy]) -> None:
    for study in studies:
        for caution in study.cautions:
            warnings.warn(caution, DataWarning, stacklevel=2)
        for status, verb in ((WARNING, "warned"), (FAILED, "failed")):
            for method, count, message in failure_counts(study, status).itertuples():
                fits = "1 fit" if count == 1 else f"{count:,} fits"
                notify(f"warning: {study.manifest.name}: {method} {verb} in {fits}: {message}")
        for method, count in failure_counts(study, SHORT)["count"].items():
            n_rows = (study.rows["method"] == method).sum()
            notify(
                f"note: {study.manifest.name}: follow-up ended before tau in {count:,} of the "
                f"{n_rows:,} rows of {method}. They have no estimate, and count as not rejecting "
                "in power."
            )


def summary_with_caveats(studies: Sequence[StoredStudy]) -> pd.DataFrame:
    summary = summarize(studies)
    if summary.empty:
        raise InputError(f"{' '.join(flags(studies))} Run it further with `pvrf-sim run`.")
    notify_caveats(studies)
    return summary
