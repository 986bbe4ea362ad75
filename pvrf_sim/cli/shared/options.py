"""The arguments that several commands take."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvrf_sim.basics.errors import InputError
from pvrf_sim.cli.shared.terminal import comma_list

if TYPE_CHECKING:
    from pvrf_sim.study.scenario.loading import Scenario

Configs = Annotated[list[Path], typer.Argument(metavar="CONFIG...", help="Scenario configs.")]
Studies = Annotated[
    Path, typer.Argument(metavar="DIR", help="A study's folder, or a folder of studies.")
]
Reps = Annotated[
    int | None, typer.Option("--reps", metavar="N", help="Replications, in place of the config's.")
]
Methods = Annotated[
    str | None,
    typer.Option("--methods", metavar="A,B", help="Only these, from the config or the registry."),
]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", help="Worker processes.  [default: one a core]")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Timeout = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="End a fit that takes longer; it gives a failed row."),
]
Redo = Annotated[
    str | None,
    typer.Option(
        metavar="A,B",
        help="Delete these methods' rows and compute them again, as after an edit to your code.",
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted key; may be repeated."),
]


def load_scenarios(
    paths: list[Path],
    assignments: list[str] | None,
    reps: int | None = None,
    methods: str | None = None,
) -> list["Scenario"]:
    from pvrf_sim.study.scenario.loading import load_scenario

    overrides = dict(map(_parse_assignment, assignments or []))
    if reps is not None:
        overrides["replications"] = reps
    names = None if methods is None else comma_list(methods)
    return [load_scenario(path, overrides, names) for path in paths]


def methods_to_redo(text: str | None, scenarios: list["Scenario"]) -> tuple[str, ...]:
    from pvrf_sim.study.scenario.overrides import method_names

    known = [method.name for scenario in scenarios for method in scenario.config.methods]
    return tuple(method_names(comma_list(text or ""), known))


def _parse_assignment(text: str) -> tuple[str, Any]:
    from pvrf_sim.config.yaml_syntax import parse_value

    # Split at the first lone "=", since the key may be a model term such as (x1 >= 0.5).
    parts = re.split(r"(?<![<>=!])=(?!=)", text, maxsplit=1)
    if len(parts) != 2 or not parts[0].strip():
        raise InputError(f"--set takes KEY=VALUE, such as n_train=200, not '{text}'.")
    return parts[0].strip(), parse_value(parts[1], f"--set {parts[0]}")
