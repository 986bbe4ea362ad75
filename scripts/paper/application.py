"""The paper's figures of its application, drawn from the data.json that an analysis saves."""

from collections.abc import Sequence

from matplotlib.figure import Figure, SubFigure

from pvrf_sim.analysis.results.figure_data import FigureData
from pvrf_sim.figures.style import PAGE_WIDTH, journal_style
from pvrf_sim.report.panels.models import (
    covariates_height,
    draw_importance,
    draw_methods,
    draw_subgroups,
    methods_height,
    subgroups_height,
)
from pvrf_sim.report.panels.shapley import draw_shapley


def four_panel_figure(data: FigureData, method: str = "conditional_forest") -> Figure:
    """The paper's figure 4: methods, subgroups, importance and Shapley values."""
    heights = [max(methods_height(data), subgroups_height(data)), covariates_height(data)]
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, sum(heights)))
        top, bottom = figure.subfigures(2, height_ratios=heights, squeeze=False).flat
        panels = [*_side_by_side(top, 5, 4), *_side_by_side(bottom, 4, 5)]
        draw_methods(panels[0], data)
        draw_subgroups(panels[1].subplots(), data, method)
        draw_importance(panels[2].subplots(), data, method)
        draw_shapley(panels[3].subplots(), data, method)
        _letter(panels)
    return figure


def two_panel_figure(data: FigureData, method: str = "cart_forest") -> Figure:
    """The paper's figure D1: subgroups and Shapley values."""
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, max(subgroups_height(data), covariates_height(data))))
        panels = _side_by_side(figure, 4, 5)
        draw_subgroups(panels[0].subplots(), data, method)
        draw_shapley(panels[1].subplots(), data, method)
        _letter(panels)
    return figure


def _side_by_side(row: Figure | SubFigure, *widths: int) -> list[SubFigure]:
    return list(row.subfigures(1, 2, width_ratios=widths, squeeze=False).flat)


def _letter(panels: Sequence[SubFigure]) -> None:
    for panel, letter in zip(panels, "ABCD", strict=False):
        panel.suptitle(letter, x=0.01, ha="left", weight="bold", size=10)
