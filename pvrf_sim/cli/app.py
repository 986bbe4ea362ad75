"""The ``pvrf-sim`` command. Each command imports its libraries when it runs, to keep help quick."""

from typing import Annotated

import typer

from pvrf_sim.basics.version import __version__
from pvrf_sim.cli.analyze import analyze
from pvrf_sim.cli.check import check
from pvrf_sim.cli.export import export
from pvrf_sim.cli.generate import generate
from pvrf_sim.cli.init import init
from pvrf_sim.cli.methods import methods
from pvrf_sim.cli.plot import plot
from pvrf_sim.cli.power import power
from pvrf_sim.cli.report import report
from pvrf_sim.cli.run import run
from pvrf_sim.cli.shared.terminal import (
    interrupt_on_termination,
    use_ascii_fallback,
    with_plain_errors,
)
from pvrf_sim.cli.summarize import summarize

app = typer.Typer(
    help="Simulation studies and trial analyses for the restricted mean survival time (RMST).",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS = (run, power, report, plot, summarize, export, check, generate, methods, init, analyze)
for command in _COMMANDS:
    app.command()(with_plain_errors(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"pvrf-sim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    use_ascii_fallback()
    interrupt_on_termination()
    app(prog_name="pvrf-sim")
