"""The options with which ``summarize`` and ``plot`` lay out one table or figure."""

from collections.abc import Container
from typing import Annotated, Any

import typer

from pvrf_sim.basics.errors import InputError
from pvrf_sim.cli.shared.terminal import comma_list

Where = Annotated[
    list[str] | None,
    typer.Option(metavar="F=V", help="Only the results at this level; may be repeated."),
]


def measure_option(action: str) -> Any:
    return typer.Option(metavar="A,B", help=f"{action}, of these columns of the summary's CSV.")


def dimension_option(text: str) -> Any:
    return typer.Option(metavar="F,G", help=text)


def split_names(given: list[str] | None, known: Container[str]) -> list[str]:
    """Splits a repeatable option's values at commas, except a ``known`` name that contains one."""
    return [
        name for text in given or [] for name in ([text] if text in known else comma_list(text))
    ]


def refuse_without_measure(measure: list[str] | None, **options: object) -> None:
    for name, value in options.items():
        if value is not None and not measure:
            raise InputError(f"--{name} lays out chosen measures: add one, as in --measure power.")
