"""What a reader of a study's numbers must be told: missing rows, failures and warnings."""

from collections.abc import Sequence

import pandas as pd

from pvrf_sim.cli.shared.terminal import notify
from pvrf_sim.errors import InputError
from pvrf_sim.study.replication.rows import FAILED, WARNING
from pvrf_sim.study.store.results import StoredStudy
from pvrf_sim.study.summaries.measures import failure_counts, summarize


def shortfalls(studies: Sequence[StoredStudy]) -> list[str]:
    return [study.shortfall for study in studies if study.shortfall]


def notify_caveats(studies: Sequence[StoredStudy]) -> None:
    for sentence in shortfalls(studies):
        notify(f"warning: {sentence}")
    for study in studies:
        for status, verb in ((WARNING, "warned"), (FAILED, "failed")):
            for method, count, message in failure_counts(study, status).itertuples():
                fits = "1 fit" if count == 1 else f"{count:,} fits"
                notify(f"warning: {study.manifest.name}: {method} {verb} in {fits}: {message}")


def summary_with_caveats(studies: Sequence[StoredStudy]) -> pd.DataFrame:
    summary = summarize(studies)
    if summary.empty:
        raise InputError(f"{' '.join(shortfalls(studies))} Run it further with `pvrf-sim run`.")
    notify_caveats(studies)
    return summary
