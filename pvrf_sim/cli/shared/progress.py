"""Shows a run's progress on standard error: a bar on a terminal, or periodic lines in a log."""

import shlex
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Self

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from pvrf_sim.cli.shared.terminal import INTERRUPTED, notify
from pvrf_sim.study.execution.row_counts import RowCounts, SlowFit
from pvrf_sim.study.execution.run_options import RunOptions
from pvrf_sim.study.scenario.cells import describe_values

_LOG_SECONDS = 30


class RunProgress:
    """A callback that displays a run's progress. On Ctrl-C, it says how to resume the run."""

    def __init__(
        self, options: RunOptions, command: Callable[[str], list[str]] | None = None
    ) -> None:
        """``command`` maps a study's name to its command line, to suggest a ``--replay``."""
        self._command = command
        self._named: set[object] = set()
        flags = {"--overwrite": options.overwrite, "--redo": options.redo}
        self._deleting_flags = " and ".join(flag for flag in flags if flags[flag])
        console = Console(stderr=True)
        self._on_terminal = console.is_terminal
        self._bar = Progress(
            BarColumn(),
            TextColumn("{task.description}", markup=False),
            console=console,
            refresh_per_second=2,
        )
        self._task = self._bar.add_task("")
        self._counts: RowCounts | None = None
        self._start = self._last_logged = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._stop_bar()
        if kind is KeyboardInterrupt:
            # Before the first progress report, --overwrite or --redo may not have deleted anything
            # yet, so the user must repeat them.
            flags = self._deleting_flags if self._counts else ""
            again = f"the command without {flags}" if flags else "the same command"
            notify(f"Interrupted. Finished fits are saved; run {again} to go on.")
            raise typer.Exit(INTERRUPTED) from None

    def _stop_bar(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def __call__(self, counts: RowCounts) -> None:
        now = time.monotonic()
        # Each round of a sample-size search has new counts, which restart the display.
        if counts is not self._counts:
            self._counts = counts
            self._start = self._last_logged = now
            self._begin(counts)
        done = counts.stored_before + counts.computed
        is_end = done == counts.asked and not counts.title
        text = _describe(counts, now - self._start)
        for fit in counts.slow:
            self._name_once(fit)
        if self._on_terminal:
            self._bar.update(self._task, total=counts.asked, completed=done, description=text)
        elif (counts.computed or counts.slow) and (
            now - self._last_logged > _LOG_SECONDS or is_end
        ):
            notify(text)
            self._last_logged = now

    def _name_once(self, fit: SlowFit) -> None:
        cell = fit.task.cell
        place = filter(None, [describe_values(cell.vary), f"setting {cell.setting.label}"])
        name = (
            f"{cell.scenario}: {fit.method} in replication {fit.replication} "
            f"({', '.join(place)}, tau {fit.tau:.4g})"
        )
        if name in self._named:
            return
        self._named.add(name)
        usual = f"its others take {fit.usual:.2g} s" if fit.usual else "none of its fits has ended"
        text = f"note: {name} has run for {fit.seconds:.0f} s, and {usual}. "
        text += "--timeout SECONDS ends such fits."
        if self._command:
            words = [*self._command(cell.scenario), "--methods", fit.method]
            text += f" To look into it:\n  {shlex.join(words)} --replay {fit.replication}"
        if self._on_terminal:  # printing through rich keeps the note above the bar
            self._bar.console.out(text, highlight=False)
        else:
            notify(text)

    def _begin(self, counts: RowCounts) -> None:
        n_left = counts.asked - counts.stored_before
        stored = f" ({counts.stored_before:,} are stored already)" if counts.stored_before else ""
        self._stop_bar()
        notify(f"{counts.title}{n_left:,} rows to compute{stored}.")
        if self._on_terminal and n_left:
            self._bar.start()


def _describe(counts: RowCounts, seconds: float) -> str:
    done = counts.stored_before + counts.computed
    parts = [f"{done:,}/{counts.asked:,} rows", f"{timedelta(seconds=round(seconds))} elapsed"]
    if counts.computed and done < counts.asked:
        left = seconds * counts.work_left()
        parts.append(f"{timedelta(seconds=round(left))} remaining")
    if counts.failed:
        parts.append(f"{counts.failed:,} failed")
    if counts.slow:
        fit = max(counts.slow, key=lambda fit: fit.seconds)
        waited = timedelta(seconds=round(fit.seconds))
        parts.append(f"{waited} in replication {fit.replication} of {fit.method}")
    return ", ".join(parts)
