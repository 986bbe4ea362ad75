"""What a reader of a study's numbers must be told: missing or outdated rows, failures, warnings."""

from collections.abc import Sequence
from pathlib import Path

from pvrf_sim.basics.errors import InputError
from pvrf_sim.cli.shared.terminal import notify
from pvrf_sim.study.replication.rows import FAILED, SHORT
from pvrf_sim.study.store.results import StoredStudy, open_studies
from pvrf_sim.study.summaries.building import summary_of, warn_of_cautions
from pvrf_sim.study.summaries.layout import where
from pvrf_sim.study.summaries.problems import Problem, problems
from pvrf_sim.study.summaries.sentences import joined
from pvrf_sim.study.summaries.summary import Summary


def chosen_summary(
    directory: Path, conditions: Sequence[str] | None
) -> tuple[list[StoredStudy], Summary]:
    """Opens the studies, filters their summary by ``--where``, and prints their caveats."""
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
    """Caveats to print under a figure, whose readers will not see the terminal's warnings."""
    found = [study.shortfall for study in studies if study.shortfall]
    if names := [study.manifest.name for study in studies if study.outdated]:
        found.append(f"Some rows of {', '.join(names)} predate a correction of their method.")
    return found


def notify_caveats(studies: Sequence[StoredStudy]) -> None:
    """Prints the studies' cautions, and each method's commonest failure and warning."""
    for study in studies:
        warn_of_cautions([study])
        # A problem in the simulated data affects every method alike, so it is reported once.
        alike: dict[tuple[object, ...], list[Problem]] = {}
        for each in problems(study):
            message = "" if each.status == SHORT else each.causes[0].message
            alike.setdefault((each.status, each.n_fits, each.n_rows, message), []).append(each)
        for group in alike.values():
            notify(_problem_line(study.manifest.name, group))


def _problem_line(study_name: str, alike: Sequence[Problem]) -> str:
    _, status, n_fits, n_rows, (cause, *other_causes) = alike[0]
    methods, each = joined([problem.method for problem in alike]), " each" * (len(alike) > 1)
    if status == SHORT:
        return (
            f"note: {study_name}: follow-up ended before tau in {n_fits:,} of the {n_rows:,} rows "
            f"of {methods}{each}. They have no estimate, and count as not rejecting in power."
        )
    verb = "failed" if status == FAILED else "warned"
    fits = "1 fit" if n_fits == 1 else f"{n_fits:,} fits"
    rest = " (`pvrf-sim report` lists the other causes.)" if other_causes else ""
    return f"warning: {study_name}: {methods} {verb} in {fits}{each}: {cause.message}{rest}"
