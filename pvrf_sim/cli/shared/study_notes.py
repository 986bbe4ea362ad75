"""What a reader of a study's numbers must be told: missing or outdated rows, failures, warnings."""

from collections.abc import Sequence
from pathlib import Path

from pvrf_sim.basics.errors import InputError
from pvrf_sim.cli.shared.terminal import notify
from pvrf_sim.study.replication.rows import FAILED, SHORT
from pvrf_sim.study.store.results import StoredStudy, open_studies
from pvrf_sim.study.summaries.building import summary_of, warn_of_cautions
from pvrf_sim.study.summaries.layout import where
from pvrf_sim.study.summaries.problems import problems
from pvrf_sim.study.summaries.summary import Summary


def chosen_summary(
    directory: Path, conditions: Sequence[str] | None
) -> tuple[list[StoredStudy], Summary]:
    """The summary's rows that meet ``--where``, and their studies, whose caveats it prints."""
    studies = open_studies(directory)
    summary = summary_of(studies)
    if not summary.rows:
        cautions = " ".join(figure_cautions(studies))
        raise InputError(f"{cautions} Run it further with `pvrf-sim run`.")
    if conditions:
        summary = where(summary, conditions)
        names = {row["scenario"] for row in summary.rows}
        studies = [study for study in studies if study.manifest.name in names]
    notify_caveats(studies)
    return studies, summary


def figure_cautions(studies: Sequence[StoredStudy]) -> list[str]:
    """Notes for under a figure, which is pasted without the warnings on standard error."""
    found = [study.shortfall for study in studies if study.shortfall]
    if names := [study.manifest.name for study in studies if study.outdated]:
        found.append(f"Some rows of {', '.join(names)} predate a correction of their method.")
    return found


def notify_caveats(studies: Sequence[StoredStudy]) -> None:
    """Prints the studies' cautions, and each method's commonest failure and warning."""
    for study in studies:
        warn_of_cautions([study])
        name = study.manifest.name
        for method, status, n_fits, n_rows, (cause, *others) in problems(study):
            if status == SHORT:
                notify(
                    f"note: {name}: follow-up ended before tau in {n_fits:,} of the {n_rows:,} "
                    f"rows of {method}. They have no estimate, and count as not rejecting in power."
                )
                continue
            verb, fits = "failed" if status == FAILED else "warned", f"{n_fits:,} fits"
            rest = " (`pvrf-sim report` lists the other causes.)" if others else ""
            fits = "1 fit" if n_fits == 1 else fits
            notify(f"warning: {name}: {method} {verb} in {fits}: {cause.message}{rest}")
