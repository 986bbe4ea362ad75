"""Contrasts with their intervals: by subgroup, and against the horizon."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvrf_sim.analysis.cohort.patients import ALL_PATIENTS
from pvrf_sim.analysis.results.wording import p_statement
from pvrf_sim.figures.style import PALETTE, journal_style
from pvrf_sim.report.panels.application import (
    NARROW_WIDTH,
    difference_label,
    label_rows,
    reference_line,
    short_label,
    with_unit,
)


class Line(NamedTuple):
    """A line of the forest plot and its table: a group's ``row``, or a family's ``test``."""

    label: str
    row: Mapping[str, Any] | None = None
    test: Mapping[str, Any] | None = None


def subgroup_lines(
    summary: Mapping[str, Any], method: str, families: Mapping[str, list[str]]
) -> list[Line]:
    """All patients, then each family under its title. Empty where there is nothing to show."""
    results = summary["methods"][method]
    if not (groups := results["subgroup_contrasts"]):
        return []
    lines = [Line(ALL_PATIENTS, results["doubly_robust"] | {"n": summary["n"], "note": None})]
    for title, names in families.items():
        lines.append(Line(title, test=results["subgroup_differences"][title]))
        lines += [Line(name.removeprefix(f"{title}: "), groups[name]) for name in names]
    return lines + [Line(name, row) for name, row in groups.items() if not families]


def forest_plot(summary: Mapping[str, Any], lines: list[Line]) -> Figure:
    with journal_style():
        figure = Figure(figsize=(NARROW_WIDTH, 0.8 + 0.29 * len(lines)))
        axes = figure.subplots()
        label_rows(axes, [_row_label(line) for line in lines])
        for place, (line, label) in enumerate(zip(lines, axes.get_yticklabels(), strict=True)):
            if line.row is None:
                label.set_fontweight("bold")
                _write_test(axes, place, line.test)
            else:
                _draw_interval(axes, place, line.row)
        reference_line(axes, 0)
        assert lines[0].row is not None
        axes.axvline(lines[0].row["estimate"], color=PALETTE[0], linewidth=0.7, linestyle=":")
        axes.set_xlabel(_difference_label(summary))
    return figure


def horizon_figure(summary: Mapping[str, Any]) -> Figure:
    curve, tau = pd.DataFrame(summary["kaplan_meier_by_horizon"]), summary["tau"]
    end, chosen = max(1.02 * curve["tau"].max(), 1.1 * tau), curve[curve["tau"] == tau]
    with journal_style():
        figure = Figure(figsize=(NARROW_WIDTH, 2.7))
        axes = figure.subplots()
        band = curve["tau"], curve["lower"], curve["upper"]
        axes.fill_between(*band, color=PALETTE[0], alpha=0.18, linewidth=0)
        axes.plot(curve["tau"], curve["estimate"], color=PALETTE[0])
        axes.plot(tau, chosen["estimate"], "o", color=PALETTE[0], zorder=3)
        axes.axhline(0, color="#555555", linewidth=0.6)
        reference_line(axes, tau)
        axes.set_title(f"τ = {tau:g}", x=tau / end, fontsize=8)
        axes.set(xlim=(0, end), ylabel=_difference_label(summary))
        axes.set_xlabel(with_unit("Horizon", summary["time_unit"]))
    return figure


def _difference_label(summary: Mapping[str, Any]) -> str:
    time_lost = summary["n_competing"] is not None
    return difference_label(time_lost, summary["time_unit"], summary["contrast"], width=36)


def _row_label(line: Line) -> str:
    return short_label(line.label, 24) + (f", n = {line.row['n']}" if line.row else "")


def _draw_interval(axes: Axes, place: int, row: Mapping[str, Any]) -> None:
    if row["lower"] is None:
        _write(axes, place, "no interval")
        return
    axes.hlines(place, row["lower"], row["upper"], color=PALETTE[0], linewidth=1.2)
    axes.plot(row["estimate"], place, "s" if place else "D", color=PALETTE[0], markersize=4.5)


def _write_test(axes: Axes, place: int, test: Mapping[str, Any] | None) -> None:
    if test:
        _write(axes, place, f"test of a difference: p {p_statement(test['p_value'])}")


def _write(axes: Axes, place: int, text: str) -> None:
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    where = axes.get_yaxis_transform()
    axes.text(
        0.02, place, text, transform=where, va="center", size=7, color="#444444", bbox=backing
    )
