import math
from itertools import product

import pandas as pd
import pytest

from pvrf_sim.figures.study_figures import study_figures
from pvrf_sim.figures.study_grid import draw_grid
from pvrf_sim.figures.style import method_styles


def summary(scenarios, methods, levels=(0.5,)):
    return pd.DataFrame(
        {
            "scenario": scenario,
            "setting": str(level),
            "censoring": level,
            "tau_quantile": math.nan,
            "tau": tau,
            "method": method,
            "n": 10,
            "n_failed": 0,
            "rmse": tau + at,
            "rmse_mcse": 0.1,
            "rmse_delta": 10 * tau + at,
            "rmse_delta_mcse": 0.2,
            "coverage": math.nan,
        }
        for (at, scenario), level, tau, method in product(
            enumerate(scenarios), levels, (2.0, 1.0), methods
        )
    )


def test_each_panel_draws_its_own_means_and_errors():
    figure = draw_grid(summary(["scenario1", "scenario3"], ["reference"]))
    assert [axes.get_title() for axes in figure.axes[:2]] == ["Scenario 1", "Scenario 3"]
    drawn = [axes.containers[0].lines[0].get_ydata().tolist() for axes in figure.axes]
    assert drawn == [[1, 2], [2, 3], [10, 20], [11, 21]]
    line, _, (bars,) = figure.axes[3].containers[0].lines
    assert (line.get_color(), line.get_linestyle()) == ("#000000", "--")
    assert bars.get_segments()[0][:, 1] == pytest.approx([11 - 0.392, 11 + 0.392])


def test_one_horizon_with_intervals_gets_a_coverage_figure_whose_bars_stop_at_1():
    rows = summary(["scenario1"], ["gee"]).query("tau == 1")
    rows = rows.assign(ate_bias=0.2, ate_bias_mcse=0.1, coverage=0.9, coverage_mcse=0.1)
    figure = dict(study_figures(rows))["coverage_censoring_50"]
    bars = [axes.containers[0].lines[2][0].get_segments()[0][:, 1] for axes in figure.axes]
    assert [*bars[0], *bars[1]] == pytest.approx([0.004, 0.396, 0.704, 1])


def test_many_columns_go_on_several_pages_for_each_censoring_level():
    figures = dict(study_figures(summary("abcde", ["_mine"], levels=(0, 0.25))))
    assert {name: len(figure.axes) for name, figure in figures.items()} == {
        "errors_censoring_0_part1": 6,
        "errors_censoring_0_part2": 4,
        "errors_censoring_25_part1": 6,
        "errors_censoring_25_part2": 4,
    }
    (legend,) = figures["errors_censoring_0_part1"].legends
    assert [text.get_text() for text in legend.get_texts()] == ["_mine"]


def test_no_two_methods_look_alike():
    styles = method_styles(["cox", "gee", "ensemble", *(f"m{at}" for at in range(30))]).values()
    assert len({(style.color, style.marker, style.linestyle) for style in styles}) == 33
