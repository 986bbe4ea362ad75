"""The figures of an analysis: each panel alone, and the paper's two arrangements of them."""

from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.figure import Figure, SubFigure

from pvrf_sim.analysis.estimates.fitting import FORESTS
from pvrf_sim.analysis.results.figure_data import FigureData
from pvrf_sim.figures.style import PAGE_WIDTH, journal_style
from pvrf_sim.report.panels.application import (
    MOST_COVARIATES,
    draw_contrast,
    draw_error,
    draw_importance,
    draw_subgroups,
)
from pvrf_sim.report.panels.shapley import draw_shapley


def four_panel_figure(data: FigureData, method: str = "conditional_forest") -> Figure:
    """The paper's figure 4: methods, subgroups, importance and Shapley values."""
    heights = [max(_methods_height(data), _subgroups_height(data)), _covariates_height(data)]
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, sum(heights)))
        top, bottom = figure.subfigures(2, height_ratios=heights, squeeze=False).flat
        panels = [*_side_by_side(top, 5, 4), *_side_by_side(bottom, 4, 5)]
        _compare_methods(panels[0], data)
        draw_subgroups(panels[1].subplots(), data, method)
        draw_importance(panels[2].subplots(), data, importance_methods(data, method))
        draw_shapley(panels[3].subplots(), data, method)
        _letter(panels)
    return figure


def two_panel_figure(data: FigureData, method: str = "cart_forest") -> Figure:
    """The paper's figure D1: subgroups and Shapley values."""
    with journal_style():
        figure = Figure(
            figsize=(PAGE_WIDTH, max(_subgroups_height(data), _covariates_height(data)))
        )
        panels = _side_by_side(figure, 4, 5)
        draw_subgroups(panels[0].subplots(), data, method)
        draw_shapley(panels[1].subplots(), data, method)
        _letter(panels)
    return figure


def single_panels(data: FigureData, method: str) -> dict[str, Figure]:
    """Each panel as a figure, by name. The Shapley values need a method that has them."""
    figures = {
        "methods": _figure(_methods_height(data), partial(_compare_methods, data=data)),
        "subgroups": _figure(
            _subgroups_height(data), lambda figure: draw_subgroups(figure.subplots(), data, method)
        ),
        "importance": _figure(
            _covariates_height(data),
            lambda figure: draw_importance(
                figure.subplots(), data, importance_methods(data, method)
            ),
        ),
    }
    if method in data.shapley:
        figures["shapley"] = _figure(
            _covariates_height(data), lambda figure: draw_shapley(figure.subplots(), data, method)
        )
    return figures


def importance_methods(data: FigureData, method: str) -> list[str]:
    forests = [name for name in FORESTS if name in set(data.folds["method"])]
    return list(dict.fromkeys([method, *forests]))


def _figure(height: float, draw: Callable[[Figure], None]) -> Figure:
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, height))
        draw(figure)
    return figure


def _compare_methods(panel: Figure | SubFigure, data: FigureData) -> None:
    if data.contrast is None:
        draw_error(panel.subplots(), data)
    else:
        left, right = panel.subplots(1, 2, sharey=True)
        draw_error(left, data)
        draw_contrast(right, data)


def _side_by_side(row: Figure | SubFigure, *widths: int) -> list[SubFigure]:
    return list(row.subfigures(1, 2, width_ratios=widths, squeeze=False).flat)


def _letter(panels: Sequence[SubFigure]) -> None:
    for panel, letter in zip(panels, "ABCD", strict=False):
        panel.suptitle(letter, x=0.01, ha="left", weight="bold", size=10)


def _methods_height(data: FigureData) -> float:
    return 1.1 + 0.3 * data.folds["method"].nunique()


def _subgroups_height(data: FigureData) -> float:
    return 1.0 + 0.42 * data.subgroups["subgroup"].nunique()


def _covariates_height(data: FigureData) -> float:
    return 1.1 + 0.3 * min(len(data.labels), MOST_COVARIATES)
