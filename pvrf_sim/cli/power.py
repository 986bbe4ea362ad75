"""``pvrf-sim power``"""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvrf_sim.basics.text_table import TextTable, as_plain
from pvrf_sim.cli.shared.options import (
    Assignments,
    Jobs,
    Methods,
    Redo,
    Scheduler,
    Timeout,
    load_scenarios,
    methods_to_redo,
)
from pvrf_sim.cli.shared.terminal import FAILED_FITS, notify

if TYPE_CHECKING:
    import pandas as pd

    from pvrf_sim.study.planning.answers import Plan
    from pvrf_sim.study.planning.sample_size import Aim
    from pvrf_sim.study.scenario.loading import Scenario

_SIDES = {
    "two_sided": "two-sided",
    "b_longer": "one-sided, B longer",
    "a_longer": "one-sided, A longer",
}


def power(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A scenario config.")],
    target: Annotated[float, typer.Option(metavar="POWER", help="The power to reach.")] = 0.9,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The answers are written to DIR/<name>.")
    ] = Path("results"),
    reps: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Replications to spend near each answer.  [default: the config's, and at least "
            "40000 for kaplan_meier, logrank and maxcombo]",
        ),
    ] = None,
    max_n: Annotated[int, typer.Option(metavar="N", help="The largest trial to try.")] = 50_000,
    methods: Methods = None,
    jobs: Jobs = None,
    assignments: Assignments = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Delete the search's stored rows, and start again.")
    ] = False,
    scheduler: Scheduler = None,
    redo: Redo = None,
    timeout: Timeout = None,
) -> None:
    """Find the smallest trial with a target power, for each setting, horizon and method."""
    (scenario,) = load_scenarios([config], assignments, None, methods)

    from pvrf_sim.cli.shared.progress import RunProgress
    from pvrf_sim.study.execution.run_options import RunOptions
    from pvrf_sim.study.planning.sample_size import Aim, plan_trial
    from pvrf_sim.study.store.sample_sizes import SEARCH_FOLDER

    aim, names = Aim(target, max_n, reps), methods_to_redo(redo, [scenario])
    options = RunOptions(out, jobs, overwrite, scheduler, redo=names, timeout=timeout)
    with RunProgress(options) as progress:
        plan = plan_trial(scenario, aim, options, progress)
    answers = _labelled(plan.answers, plan)
    typer.echo(as_plain(_table(answers, _title(scenario, target))))
    for note in dict.fromkeys(_notes(answers)):
        typer.echo(note)
    for path in _save(plan, aim, out / scenario.name):
        notify(f"Wrote {path}")
    if len(plan.curve) and plan.curve["failed"].any():
        _notify_failures(out / scenario.name / SEARCH_FOLDER)
        raise typer.Exit(FAILED_FITS)


def _title(scenario: "Scenario", target: float) -> str:
    test = scenario.config.test
    return (
        f"{scenario.name}: patients in total for a power of {target:g} "
        f"({_SIDES[test.alternative]}, alpha {test.alpha:g})"
    )


def _labelled(table: "pd.DataFrame", plan: "Plan") -> "pd.DataFrame":
    """The table as it is shown, with the levels of the factors as part of the setting's name."""
    from pvrf_sim.study.scenario.cells import describe_values

    settings, methods = [], []
    for row in table.to_dict("records"):
        levels = describe_values({plan.labels.get(key, key): row[key] for key in plan.factors})
        settings.append(", ".join(filter(None, [row["setting"], levels])))
        method = plan.labels.get(row["method"], row["method"])
        methods.append(method + " (cause-specific)" * row["cause_specific"])
    return table.drop(columns=plan.factors).assign(setting=settings, method=methods)


def _table(answers: "pd.DataFrame", title: str) -> TextTable:
    from pvrf_sim.study.performance.monte_carlo import with_mcse
    from pvrf_sim.study.planning.answers import event_columns

    events = [name for name in event_columns(answers) if answers[name].notna().any()]

    def cells(row: dict[str, Any]) -> list[str]:
        labels = [row["setting"], f"{row['tau']:.4g}", row["method"]]
        if row["n"] is None:
            return [*labels, "none", "", "", ""]
        interval = f"{row['n_lower'] or '?'} to {row['n_upper'] or '?'}"
        power = with_mcse(row["power"], row["power_mcse"])
        return [
            *labels,
            str(row["n"]),
            interval,
            power,
            ", ".join(str(row[name] or "-") for name in events),
        ]

    header = ["setting", "tau", "method", "n", "95% Monte Carlo interval", "power (MCSE)"]
    header += ["events" if events == ["events"] else "events at each analysis"] * bool(events)
    rows = [cells(row)[: len(header)] for row in answers.to_dict("records")]
    return TextTable(title, header, rows, n_labels=3)


def _notes(answers: "pd.DataFrame") -> Iterator[str]:
    for null, rows in answers.groupby("null_hypothesis", sort=False):
        if null:
            yield f"Null hypothesis of {', '.join(rows['method'].unique())}: {null}."
    for row in answers.to_dict("records"):
        if row["note"]:
            yield f"{row['setting']}, tau {row['tau']:.4g}, {row['method']}: {row['note']}"


def _save(plan: "Plan", aim: "Aim", folder: Path) -> list[Path]:
    from pvrf_sim.figures.sample_size_curve import sample_size_figure
    from pvrf_sim.figures.style import save_figure
    from pvrf_sim.study.store.sample_sizes import save_answers

    path = save_answers(folder, plan.answers, asdict(aim))
    if plan.curve.empty:
        # A figure from an earlier search would show other answers, so it is deleted.
        for earlier in ("sample_size.png", "sample_size.pdf"):
            (folder / earlier).unlink(missing_ok=True)
        return [path]
    curve, answers = (_labelled(table, plan) for table in (plan.curve, plan.answers))
    answers = answers[answers["method"].isin(curve["method"])]
    figure = sample_size_figure(curve, answers, aim.target)
    return [path, *save_figure(figure, path.with_suffix(""))]


def _notify_failures(folder: Path) -> None:
    from pvrf_sim.cli.shared.study_notes import notify_caveats
    from pvrf_sim.study.store.results import open_study

    notify_caveats([open_study(folder)])
