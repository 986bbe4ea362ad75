"""Contrasts with their intervals: by subgroup, and against the horizon."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvrf_sim.analysis.cohort.patients import ALL_PATIENTS
from pvrf_sim.analysis.results.shown import horizon_length
from pvrf_sim.analysis.results.wording import p_statement, rounded, time_decimals
from pvrf_sim.figures.style import PAGE_WIDTH, PALETTE, journal_style
from pvrf_sim.report.panels.axes import (
    NARROW_WIDTH,
    difference_label,
    label_rows,
    reference_line,
    short_label,
    with_unit,
)


class SubgroupLine(NamedTuple):
    """A line of the forest plot: a subgroup's result, or a heading with an interaction test."""

    label: str
    row: Mapping[str, Any] | None = None
    test: Mapping[str, Any] | None = None

    @property
    def counts(self) -> list[str]:
        """For each arm of the contrast, the events and the patients: "12/80"."""
        arms = self.row["arms"].values() if self.row else ()
        return [f"{arm['n_events']}/{arm['n']}" for arm in arms]


def subgroup_lines(
    summary: Mapping[str, Any], method: str, families: Mapping[str, list[str]]
) -> list[SubgroupLine]:
    """The forest plot's lines: all patients, then the subgroups; none without subgroups."""
    results = summary["methods"][method]
    if not (groups := results["subgroup_contrasts"]):
        return []
    arms = {arm: summary["kaplan_meier"][arm] for arm in results["doubly_robust"]["arms"]}
    lines = [SubgroupLine(ALL_PATIENTS, results["doubly_robust"] | {"arms": arms, "note": None})]
    for title, names in families.items():
        lines.append(SubgroupLine(title, test=results["subgroup_differences"][title]))
        lines += [SubgroupLine(name.removeprefix(f"{title}: "), groups[name]) for name in names]
    return lines + [SubgroupLine(name, row) for name, row in groups.items() if not families]


def forest_plot(summary: Mapping[str, Any], lines: list[SubgroupLine]) -> Figure:
    """The subgroups' differences, with their events and estimates printed beside them."""
    overall, decimals = lines[0].row, time_decimals(horizon_length(summary))
    assert overall is not None
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, 1.2 + 0.29 * len(lines)))
        counts, axes, printed = figure.subplots(1, 3, sharey=True, width_ratios=[4, 6, 4])
        label_rows(axes, [short_label(line.label, 26) for line in lines])
        for place, (line, label) in enumerate(zip(lines, counts.get_yticklabels(), strict=True)):
            if line.row is None:
                label.set_fontweight("bold")
                text = f"interaction p {p_statement(line.test['p_value'])}" if line.test else ""
            else:
                text = _draw_interval(axes, place, line.row, decimals)
            printed.text(0, place, text.replace("-", "−"), va="center", size=7.5)
            for column, count in enumerate(line.counts):
                counts.text(column, place, count, ha="center", va="center", size=7.5)
        counts.set_xticks([0, 1], [short_label(arm, 12) for arm in overall["arms"]])
        counts.set_xlim(-0.5, 1.5)
        counts.xaxis.tick_top()
        counts.set_title("Events/patients", size=7.5)
        counts.tick_params(length=0)
        counts.spines[:].set_visible(False)
        printed.set_title("Estimate (95% CI)", loc="left", size=7.5)
        printed.set_axis_off()
        axes.spines["left"].set_visible(False)
        reference_line(axes, 0)
        axes.axvline(overall["estimate"], color=PALETTE[0], linewidth=0.7, linestyle=":")
        axes.set_xlabel(_difference_label(summary))
    return figure


def horizon_figure(summary: Mapping[str, Any]) -> Figure:
    """Plots the RMST difference against the horizon, also propensity-weighted if available."""
    unadjusted, tau = pd.DataFrame(summary["kaplan_meier_by_horizon"]), summary["tau"]
    weighted, start = pd.DataFrame(summary["weighted_by_horizon"]), summary["landmark"] or 0
    curve = unadjusted if weighted.empty else weighted
    length = max(1.02 * (curve["tau"].max() - start), 1.1 * (tau - start))
    with journal_style():
        figure = Figure(figsize=(NARROW_WIDTH, 2.5))
        axes = figure.subplots()
        band = curve["tau"], curve["lower"], curve["upper"]
        axes.fill_between(*band, color=PALETTE[0], alpha=0.18, linewidth=0)
        axes.plot(curve["tau"], curve["estimate"], color=PALETTE[0], label="Weighted")
        if not weighted.empty:
            plain = unadjusted["tau"], unadjusted["estimate"]
            axes.plot(*plain, "--", color=PALETTE[-1], label="Unadjusted")
            axes.legend(loc="best")
        axes.axhline(0, color="#555555", linewidth=0.6)
        reference_line(axes, tau)
        axes.set_title(f"τ = {tau:g}", x=(tau - start) / length, fontsize=8)
        axes.set(xlim=(start, start + length), ylabel=_difference_label(summary))
        axes.set_xlabel(with_unit("Horizon", summary["time_unit"]))
    return figure


def _difference_label(summary: Mapping[str, Any]) -> str:
    time_lost = summary["n_competing"] is not None
    return difference_label(time_lost, summary["time_unit"], summary["contrast"], width=32)


def _draw_interval(axes: Axes, place: int, row: Mapping[str, Any], decimals: int) -> str:
    """Draws an estimate with its confidence interval, and returns them as text."""
    if row["lower"] is None:
        return "no interval"
    axes.hlines(place, row["lower"], row["upper"], color=PALETTE[0], linewidth=1.2)
    axes.plot(row["estimate"], place, "s" if place else "D", color=PALETTE[0], markersize=4.5)
    return "{} ({} to {})".format(
        *(rounded(row[key], decimals) for key in ("estimate", "lower", "upper"))
    )
