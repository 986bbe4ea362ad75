"""Figures of the fitted models: their errors and contrasts, their predictions, and importance.

These values have no confidence intervals, so the figures avoid anything that looks like error bars.
"""

import textwrap
from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from pvrf_sim.analysis.estimates.fitting import FORESTS
from pvrf_sim.analysis.results.figure_data import FigureData
from pvrf_sim.analysis.results.shown import quantity
from pvrf_sim.figures.style import PAGE_WIDTH, MethodStyle, journal_style, method_styles
from pvrf_sim.report.panels.axes import (
    difference_label,
    label_rows,
    reference_line,
    short_label,
    with_unit,
)
from pvrf_sim.report.panels.shapley import MOST_COVARIATES, draw_shapley


def model_figures(data: FigureData, method: str) -> dict[str, Figure]:
    """The model figures by name. One compares all methods, and the others show ``method``."""

    def figure(height: float, draw: Callable[[Axes, FigureData, str], None]) -> Figure:
        made = Figure(figsize=(PAGE_WIDTH, height))
        draw(made.subplots(), data, method)
        return made

    with journal_style():
        figures = {
            "methods": Figure(figsize=(PAGE_WIDTH, methods_height(data))),
            "subgroups": figure(subgroups_height(data), draw_subgroups),
            "importance": figure(covariates_height(data), draw_importance),
        }
        draw_methods(figures["methods"], data)
        if method in data.shapley:
            figures["shapley"] = figure(covariates_height(data), draw_shapley)
    return figures


def methods_height(data: FigureData) -> float:
    return 1.1 + 0.3 * data.folds["method"].nunique()


def subgroups_height(data: FigureData) -> float:
    return 1.0 + 0.42 * data.subgroups["subgroup"].nunique()


def covariates_height(data: FigureData) -> float:
    return 1.1 + 0.3 * min(len(data.labels), MOST_COVARIATES)


def draw_methods(panel: Figure | SubFigure, data: FigureData) -> None:
    """Each method's cross-validated error, and beside it any contrast of the arms."""
    styles = _styles(data)
    columns = panel.subplots(1, 2 if data.contrast else 1, sharey=True, squeeze=False)[0]
    for axes, value in zip(columns, ("wrss", "contrast"), strict=False):
        by_fold = data.folds.pivot(index="method", columns="fold", values=value)
        by_fold["mean"] = by_fold.mean(axis=1)
        by_fold = np.sqrt(by_fold) if value == "wrss" else by_fold
        for place, (method, style) in enumerate(styles.items()):
            _draw_folds(axes, by_fold.loc[[method]], np.array([place]), style)
    label_rows(columns[0], [textwrap.fill(style.label, 12) for style in styles.values()])
    columns[0].set_xlabel(with_unit("Prediction error,\n√WRSS", data.unit))
    if data.contrast:
        label_rows(columns[1], [textwrap.fill(style.label, 12) for style in styles.values()])
        reference_line(columns[1], 0)
        columns[1].set_xlabel(difference_label(data.time_lost, data.unit, data.contrast))


def draw_subgroups(axes: Axes, data: FigureData, method: str) -> None:
    """Draws each subgroup's predicted RMSTs: a box for the quartiles, crosses for the extremes."""
    rows, style = data.subgroups[data.subgroups["method"] == method], _styles(data)[method]
    places, colour = np.arange(len(rows)), style.color
    axes.barh(
        places, rows["q3"] - rows["q1"], 0.45, rows["q1"],
        facecolor="white", edgecolor=colour, linewidth=0.9, zorder=2,
    )  # fmt: skip
    axes.vlines(rows["median"], places - 0.225, places + 0.225, color=colour, linewidth=1.8)
    axes.plot([*rows["min"], *rows["max"]], np.tile(places, 2), "x", color=colour)
    axes.use_sticky_edges = False
    label_rows(axes, [f"{short_label(row.subgroup, 18)}\nn = {row.n}" for row in rows.itertuples()])
    axes.set_xlabel(
        with_unit(f"Estimated {quantity(data.time_lost)}", data.unit) + f",\n{style.label}"
    )


def draw_importance(axes: Axes, data: FigureData, method: str) -> None:
    """Draws the permutation importance for ``method`` and any forests, ranked by ``method``."""
    styles = _styles(data)
    methods = [name for name in dict.fromkeys([method, *FORESTS]) if name in styles]
    by_fold = data.importance.pivot(index=["method", "covariate"], columns="fold", values="ratio")
    by_fold["mean"] = by_fold.mean(axis=1)
    ranked = by_fold.xs(method)["mean"].nlargest(MOST_COVARIATES).index
    offsets = (np.arange(len(methods)) - (len(methods) - 1) / 2) * 0.6 / len(methods)
    marks = [
        _draw_folds(
            axes, by_fold.xs(name).loc[ranked], np.arange(len(ranked)) + offset, styles[name]
        )
        for name, offset in zip(methods, offsets, strict=True)
    ]
    label_rows(axes, [short_label(data.labels[name]) for name in ranked])
    reference_line(axes, 1)
    axes.set_xlabel("Permutation importance\n(WRSS shuffled / WRSS as is)")
    axes.legend(handles=marks, loc="lower right", fontsize=7, handletextpad=0.2, borderaxespad=0.2)


def _styles(data: FigureData) -> dict[str, MethodStyle]:
    return method_styles(data.folds["method"])


def _draw_folds(axes: Axes, table: pd.DataFrame, places: np.ndarray, style: MethodStyle) -> Line2D:
    """Draws a small dot for each fold's column of ``table``, and a marker for its ``mean``."""
    folds = table.drop(columns="mean").to_numpy()
    heights = np.repeat(places, folds.shape[1])
    axes.plot(folds.ravel(), heights, ".", color=style.color, alpha=0.55, mew=0, markersize=5)
    marker = style._replace(linestyle="")._asdict()
    return axes.plot(table["mean"], places, **marker, markersize=5, mfc="none")[0]
