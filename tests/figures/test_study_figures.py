import math
from itertools import product

import pandas as pd
import pytest

from pvrf_sim.figures.nested_loop import nested_loop_plots
from pvrf_sim.figures.power import sample_size_figure
from pvrf_sim.figures.study_figures import study_figures
from pvrf_sim.figures.study_grid import draw_grid
from pvrf_sim.figures.style import method_styles
from pvrf_sim.figures.zip_plot import zip_plots
from pvrf_sim.study.summaries.measures import summarize
from tests.study.summaries.support import NAN, NO_ESTIMATE, study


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
            "n_short": 0,
            "rmse": tau + at,
            "rmse_mcse": 0.1,
            "rmse_delta": 10 * tau + at,
            "rmse_delta_mcse": 0.2,
            **dict.fromkeys(["ate_bias", "ate_bias_mcse", "coverage", "coverage_mcse"], math.nan),
            "power": math.nan,
            "competing": False,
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


def texts(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.texts)


def test_power_is_drawn_over_a_varied_number_and_nothing_empty_is():
    rows = {"n_train": [200] * 4 + [100] * 4, "p_value": [0.01, 0.01, 0.01, 0.5, 0.01, 1, 1, 1]}
    stored = study(logrank=NO_ESTIMATE | rows, vary=["n_train"], censoring=NAN, competing=True)
    ((name, figure),) = study_figures(summarize([stored]))
    assert name == "power_s_by_n_train"
    assert figure.axes[0].containers[0].lines[0].get_xydata().tolist() == [[100, 0.25], [200, 0.75]]
    assert "log-rank test is cause-specific" in texts(figure)


def test_a_varied_censoring_proportion_is_one_curve():
    key = "settings.0.censoring.proportion"
    rows = {key: [0.2, 0.5], "censoring": [0.2, 0.5], "setting": ["0.2", "0.5"], "p_value": [0, 1]}
    ((_, figure),) = study_figures(summarize([study(logrank=NO_ESTIMATE | rows, vary=[key])]))
    (axes,) = figure.axes
    assert axes.containers[0].lines[0].get_xydata().tolist() == [[0.2, 1], [0.5, 0]]


def test_with_nothing_varied_power_and_metrics_are_drawn_over_the_horizons():
    methods = {"m": {"mae": [-1.0, -2.0]}, "logrank": NO_ESTIMATE | {"p_value": [0.0, 1.0]}}
    stored = study(**methods, metrics=["mae"], censoring=NAN, competing=True)
    figures = dict(study_figures(summarize([stored])))
    legends = {
        name: [t.get_text() for t in each.legends[0].texts] for name, each in figures.items()
    }
    assert legends == {"errors": ["m"], "metrics": ["m"], "power": [legends["power"][0]]}
    assert figures["metrics"].axes[0].get_ylim()[0] < -1.5
    assert all("time lost to the event of interest" in texts(each) for each in figures.values())


def test_the_sample_size_figure_marks_each_answer():
    key = {"setting": "base", "tau": 18.0, "method": ["a", "b"]}
    curve = pd.DataFrame(key | {"n": [600, 900], "power": [0.9, 0.4], "power_mcse": 0.01})
    answers = pd.DataFrame(key | {"n": [610, NAN], "n_lower": [590, NAN], "n_upper": [640, NAN]})
    (axes,) = sample_size_figure(curve, answers, 0.9).axes
    assert [text.get_text() for text in axes.get_legend().texts] == ["n = 610", "not reached"]
    assert [(band.get_x(), band.get_width()) for band in axes.patches] == [(590, 50)]


def test_a_zip_plot_has_the_misses_on_top():
    centres = pd.Series([0.0, 3.0, 0.5, -1.5, -0.2]) + 1
    stored = study(intervals=["a"], a={"ate_lower": centres - 1, "ate_upper": centres + 1})
    ((_, figure),) = zip_plots(stored.rows, summarize([stored]))
    lines = figure.axes[0].collections[0]
    assert [line[:, 0].mean() - 1 for line in lines.get_segments()] == pytest.approx(
        [0, -0.2, 0.5, -1.5, 3]
    )
    colours = list(map(tuple, lines.get_colors()))
    assert colours[0] == colours[2] != colours[3] == colours[4]
    assert "60 (22)% cover" in figure.axes[0].get_title()


def test_a_nested_loop_runs_through_the_factors_in_the_order_of_its_staircases():
    table = summary(["s"], ["a"])
    table = pd.concat([table.assign(rmse=n + table["tau"]) for n in (200, 50)], ignore_index=True)
    table.insert(1, "n_train", [200, 200, 50, 50])
    ((_, figure),) = nested_loop_plots(table, method_styles(["a"]))
    assert figure.axes[0].lines[0].get_ydata()[::2].tolist() == [51, 52, 201, 202]
    outer, inner = (line.get_ydata()[::2] for line in figure.axes[-1].lines)
    assert outer[0] == outer[1] < outer[2] == outer[3]
    assert inner[0] == inner[2] < inner[1] == inner[3]
    assert [text.get_text() for text in figure.axes[-1].texts] == ["n_train: 50, 200", "τ: 1, 2"]
