"""The panels of the paper's application: error and contrast, subgroups, and importance.

Each function draws on axes that the caller made inside ``journal_style()``.
"""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pvrf_sim.analysis.results.figure_data import FigureData
from pvrf_sim.analysis.results.time_lost import quantity
from pvrf_sim.figures.style import MethodStyle, method_styles, plain

MOST_COVARIATES = 15
# Inches. A phone shows a figure of this width at a size that can be read.
NARROW_WIDTH = 4.4


def short_label(text: str, width: int = 22, lines: int = 2) -> str:
    wrapped = textwrap.wrap(text, width)
    return plain("\n".join(wrapped[:lines]) + ("…" if len(wrapped) > lines else ""))


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} ({plain(unit)})" if unit else text


def difference_label(time_lost: bool, unit: str | None, contrast: str, width: int = 22) -> str:
    name = "Difference in time lost" if time_lost else "RMST difference"
    return f"{with_unit(name, unit)},\n{contrast_label(contrast, width)}"


def contrast_label(contrast: str, width: int) -> str:
    """However long the arms' names are, both are shown."""
    if len(contrast) <= width:
        return plain(contrast)
    first, _, second = contrast.partition(" minus ")
    return f"{short_label(first, width)}\n{short_label(f'minus {second}', width)}"


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Rows at 0, 1, 2 and so on, from the top."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.grid(axis="x")


def reference_line(axes: Axes, value: float) -> None:
    axes.axvline(value, color="#555555", linewidth=0.6, zorder=1)


def draw_error(axes: Axes, data: FigureData) -> None:
    """The root of the cross-validated WRSS, with its range over the folds."""
    _draw_by_method(axes, data, _over_folds(data.folds, "method", "wrss") ** 0.5)
    axes.set_xlabel(with_unit("Prediction error,\n√WRSS", data.unit))


def draw_contrast(axes: Axes, data: FigureData) -> None:
    _draw_by_method(axes, data, _over_folds(data.folds, "method", "contrast"))
    reference_line(axes, 0)
    axes.set_xlabel(difference_label(data.time_lost, data.unit, data.contrast or ""))


def draw_subgroups(axes: Axes, data: FigureData, method: str) -> None:
    """Boxes span the quartiles of the patients' RMSTs, and whiskers their whole range."""
    rows, style = data.subgroups[data.subgroups["method"] == method], _styles(data)[method]
    names = {"median": "med", "min": "whislo", "max": "whishi"}
    for place, box in enumerate(rows.rename(columns=names).to_dict("records")):
        axes.plot([box["whislo"], box["whishi"]], [place] * 2, color=style.color, linewidth=0.8)
        axes.barh(
            place, box["q3"] - box["q1"], 0.45, box["q1"],
            facecolor="white", edgecolor=style.color, linewidth=0.9, zorder=2,
        )  # fmt: skip
        axes.vlines(box["med"], place - 0.225, place + 0.225, color=style.color, linewidth=1.8)
    axes.use_sticky_edges = False
    label_rows(axes, [f"{short_label(row.subgroup, 18)}\nn = {row.n}" for row in rows.itertuples()])
    axes.set_xlabel(
        with_unit(f"Estimated {quantity(data.time_lost)}", data.unit) + f",\n{style.label}"
    )


def draw_importance(axes: Axes, data: FigureData, methods: Sequence[str]) -> None:
    """The covariates are ranked by the first of the methods."""
    tables = [
        _over_folds(data.importance[data.importance["method"] == method], "covariate", "ratio")
        for method in methods
    ]
    ranked = tables[0]["mean"].sort_values(ascending=False, kind="stable").index[:MOST_COVARIATES]
    offsets = (np.arange(len(methods)) - (len(methods) - 1) / 2) * 0.6 / len(methods)
    for method, table, offset in zip(methods, tables, offsets, strict=True):
        _draw_ranges(
            axes, table.loc[ranked], np.arange(len(ranked)) + offset, _styles(data)[method]
        )
    label_rows(axes, [short_label(data.labels[name]) for name in ranked])
    reference_line(axes, 1)
    axes.set_xlabel("Permutation importance\n(WRSS shuffled / WRSS as is)")
    axes.legend(loc="lower right", fontsize=7, handletextpad=0.2, borderaxespad=0.2)


def _styles(data: FigureData) -> dict[str, MethodStyle]:
    return method_styles(data.folds["method"])


def _over_folds(table: pd.DataFrame, key: str, value: str) -> pd.DataFrame:
    return table.groupby(key, sort=False)[value].agg(["mean", "min", "max"])


def _draw_by_method(axes: Axes, data: FigureData, table: pd.DataFrame) -> None:
    styles = _styles(data)
    for place, method in enumerate(table.index):
        _draw_ranges(axes, table.loc[[method]], np.array([place]), styles[method])
    label_rows(axes, [textwrap.fill(styles[method].label, 12) for method in table.index])


def _draw_ranges(axes: Axes, table: pd.DataFrame, places: np.ndarray, style: MethodStyle) -> None:
    axes.hlines(places, table["min"], table["max"], color=style.color, linewidth=1.1)
    axes.plot(table["mean"], places, **style._replace(linestyle="")._asdict(), markersize=4.5)
