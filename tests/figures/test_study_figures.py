from itertools import product

import numpy as np
import pandas as pd
import pytest

from pvrf_sim.basics.errors import InputError
from pvrf_sim.figures.laid_out_figure import laid_out_figure
from pvrf_sim.figures.sample_size_curve import sample_size_figure
from pvrf_sim.figures.scales import calls_for_log
from pvrf_sim.figures.study_figures import ERRORS, default_figures, horizon_grid
from pvrf_sim.figures.style import as_png, method_styles
from pvrf_sim.study.summaries.building import summary_of
from tests.study.summaries.support import NAN, NO_ESTIMATE, study, summary


def scenarios(names, method, levels=(0.5,)):
    """The RMSE is tau plus the scenario's position, with an MCSE of 0.1; RMSE_delta has 0.2."""
    censoring, tau, noise = np.array(list(product(levels, (2.0, 1.0), (-0.1, 0.1)))).T
    columns = {"censoring": censoring, "setting": censoring.astype(str), "tau": tau}
    errors = (
        {"rmse": tau + at + noise, "rmse_delta": 10 * tau + at + 2 * noise} for at in range(9)
    )
    return summary_of([study({method: columns | next(errors)}, name=name) for name in names])


def drawn(results):
    return {each.name: each.draw() for each in default_figures(results)}


def laid_out(results, measure, x, rows=(), columns=()):
    panels = ([results.dimensions[name] for name in each] for each in (rows, columns))
    return laid_out_figure(
        results, [results.measures[measure]], results.dimensions[x], *panels
    ).draw()


def points(axes):
    """The points of each method's line."""
    return [each.lines[0].get_xydata().tolist() for each in axes.containers]


def notes(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.texts)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_each_panel_draws_its_own_means_and_errors():
    figure = horizon_grid(scenarios(["scenario1", "scenario3"], "reference"), ERRORS)
    assert [axes.get_title() for axes in figure.axes[:2]] == ["Scenario 1", "Scenario 3"]
    heights = [[y for _, y in points(axes)[0]] for axes in figure.axes]
    assert np.allclose(heights, [[1, 2], [2, 3], [10, 20], [11, 21]])
    line, _, (bars,) = figure.axes[3].containers[0].lines
    assert (line.get_color(), line.get_linestyle()) == ("#000000", "--")
    assert bars.get_segments()[0][:, 1] == pytest.approx([11 - 0.392, 11 + 0.392])


def test_the_bars_of_a_coverage_stop_at_1():
    columns = {"ate_lower": [0.0] * 9 + [2.0], "ate_upper": 3.0}
    _, coverage = drawn(summary({"m": columns}))["coverage"].axes
    ends = coverage.containers[0].lines[2][0].get_segments()[0][:, 1]
    assert ends == pytest.approx([0.9 - 1.96 * 0.009**0.5, 1])


def test_many_columns_go_on_several_pages_for_each_censoring_level():
    planned = {
        each.name: each for each in default_figures(scenarios("abcde", "_mine", (0.1, 0.25)))
    }
    assert list(planned) == [f"errors_censoring_{c}_part{n}" for c in (10, 25) for n in (1, 2)]
    first, second = (planned[f"errors_censoring_25_part{n}"].draw() for n in (1, 2))
    assert (len(first.axes), len(second.axes), legend(first)) == (6, 4, ["_mine"])


def test_no_two_methods_look_alike():
    styles = method_styles(["cox", "gee", "ensemble", *(f"m{at}" for at in range(30))]).values()
    assert len({(style.color, style.marker, style.linestyle) for style in styles}) == 33


def test_power_is_drawn_over_a_varied_number_and_nothing_empty_is():
    rows = {"n_train": [200] * 4 + [100] * 4, "p_value": [0.01, 0.01, 0.01, 0.5, 0.01, 1, 1, 1]}
    results = summary({"logrank": NO_ESTIMATE | rows}, vary=["n_train"], competing=True)
    ((name, figure),) = drawn(results).items()
    assert name == "power_s_by_n_train"
    assert points(figure.axes[0]) == [[[100, 0.25], [200, 0.75]]]
    assert "log-rank test is cause-specific" in notes(figure)


def test_a_varied_censoring_proportion_is_one_curve_beside_another_setting():
    key = "settings.0.censoring.proportion"
    rows = {key: [0.2, 0.5] * 2, "censoring": [0.2, 0.5, NAN, NAN], "p_value": [0, 1, 1, 1]}
    rows["setting"] = ["0.2", "0.5", "late", "late"]
    figure = laid_out(summary({"logrank": NO_ESTIMATE | rows}, vary=[key]), "power", key)
    assert [points(axes) for axes in figure.axes] == [
        [[[0.2, 1], [0.5, 0]]],
        [[[0.2, 0], [0.5, 0]]],
    ]


def test_with_nothing_varied_each_figure_has_the_methods_that_have_its_measure():
    methods = {"m": {"mae": [-1.0, -2.0]}, "logrank": NO_ESTIMATE | {"p_value": [0.0, 1.0]}}
    labels = {"logrank": "Their test"}
    figures = drawn(summary(methods, metrics=["mae"], competing=True, labels=labels))
    legends = {name: legend(each) for name, each in figures.items()}
    assert legends == {"errors": ["m"], "metrics": ["m"], "power": ["Their test"]}
    assert figures["metrics"].axes[0].get_ylim()[0] < -1.5
    assert all("time lost to the event of interest" in notes(each) for each in figures.values())


def test_a_type_i_error_has_its_own_label_and_axis_with_the_nominal_level():
    size, truth, at = np.array(list(product([50, 100], [0.0, 1.0], range(200)))).T
    columns = {"size": size, "truth": truth, "ate_true": truth}
    columns["p_value"] = np.where(at < np.where(truth, 180, 6), 0.0, 1.0)
    results = summary({"m": columns}, vary=["size", "truth"], test={"alpha": 0.025})
    null, alternative = laid_out(results, "power", "size").axes
    assert (null.get_ylabel(), alternative.get_ylabel()) == ("Type I error", "Power")
    assert 0.05 < null.get_ylim()[1] < 0.07
    assert alternative.get_ylim() == (0, 1.02)
    assert list(null.lines[-1].get_ydata()) == [0.025, 0.025]


def test_whatever_else_varies_gives_further_panels_and_is_never_averaged():
    law = ['{"rate": 0.1}', '{"rate": 0.2}']
    rows = pd.DataFrame(product([1, 2], [10, 20], [100, 200], law), columns=[*"abc", "law"])
    rows["rmse"] = rows["a"] + rows["b"] + rows["c"] + 1000 * (rows["law"] == law[1])
    results = summary({"m": dict(rows)}, vary=[*"abc", "law"], labels={"a": "$a$", "c": "Sea"})
    figure = laid_out(results, "rmse", "a", columns=["c"])
    assert [points(axes)[0][0][1] for axes in figure.axes] == [
        111, 211, 1111, 1211, 121, 221, 1121, 1221,
    ]  # fmt: skip
    assert [axes.get_title() for axes in figure.axes[:2]] == ["Sea = 100", "Sea = 200"]
    assert figure.axes[3].texts[0].get_text() == "b = 10\nlaw = rate: 0.2"
    assert figure.axes[-1].get_xlabel() == r"\$a\$"


def test_too_many_panels_are_refused_with_a_remedy():
    results = summary({"m": {"a": range(101)}}, vary=["a"])
    with pytest.raises(InputError, match=r"101 panels.*some of a with --where"):
        laid_out(results, "rmse", "tau")


def test_estimands_share_no_panel_of_bias():
    methods = {"difference": {"ate": [3.0]}, "ratio": {"ate": [1.5]}}
    results = summary(
        methods, specs={"ratio": {"estimand": "log_rmst_ratio"}}, report_as="b_minus_a"
    )
    figure = laid_out(results, "ate_bias", "tau")
    assert {axes.get_title(): points(axes)[0][0][1] for axes in figure.axes} == {
        "RMST in arm B minus arm A": -2,
        "log RMST ratio, B over A": -0.5,
    }


@pytest.mark.parametrize(
    ("levels", "is_log"),
    [
        ([50, 100, 200, 400, 800], True),
        ([0.001, 0.01, 0.1], True),
        ([1, 50, 100], False),
        (range(1, 60), False),
        ([100, 200, 400], False),
        ([0, 1, 10, 100], False),
        ([1, 1000], False),
    ],
)
def test_an_axis_is_logarithmic_only_where_the_levels_call_for_it(levels, is_log):
    assert calls_for_log(np.array(levels)) == is_log


def test_the_legend_holds_long_names_and_covers_nothing():
    labels = {name: f"{name} " + "Weighted Kaplan-Meier with more words " * 4 for name in "abc"}
    figure = drawn(summary({name: {"rmse": [1.0, 2.0]} for name in labels}, labels=labels))[
        "errors"
    ]
    as_png(figure, 150)
    box = figure.legends[0].get_window_extent()
    assert [" ".join(text.split()) for text in legend(figure)] == [*map(str.strip, labels.values())]
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert figure.texts[-1].get_window_extent().y1 <= box.y0 + 1
    assert box.y1 <= figure.axes[-1].get_tightbbox().y0


def test_the_sample_size_figure_marks_each_answer():
    key = {"setting": "base", "tau": 18.0, "method": ["a", "b"]}
    curve = pd.DataFrame(key | {"n": [600, 900], "power": [0.9, 0.4], "power_mcse": 0.01})
    answers = pd.DataFrame(key | {"n": [610, NAN], "n_lower": [590, NAN], "n_upper": [640, NAN]})
    (axes,) = sample_size_figure(curve, answers, 0.9).axes
    assert [text.get_text() for text in axes.get_legend().texts] == ["n = 610", "not reached"]
    assert [(band.get_x(), band.get_width()) for band in axes.patches] == [(590, 50)]


@pytest.mark.parametrize(("report_as", "sign"), [("a_minus_b", 1), ("b_minus_a", -1)])
def test_a_zip_plot_has_the_misses_on_top(report_as, sign):
    centres = np.array([0.0, 3.0, 0.5, -1.5, -0.2]) + 1
    results = summary(
        {"a": {"ate_lower": centres - 1, "ate_upper": centres + 1}}, report_as=report_as
    )
    (axes,) = drawn(results)["zip_s"].axes
    lines = axes.collections[0]
    assert [sign * line[:, 0].mean() - 1 for line in lines.get_segments()] == pytest.approx(
        [0, -0.2, 0.5, -1.5, 3]
    )
    colours = list(map(tuple, lines.get_colors()))
    assert colours[0] == colours[2] != colours[3] == colours[4]
    assert "60 (22)% cover" in axes.get_title()
    assert axes.lines[0].get_xdata()[0] == sign


def test_a_nested_loop_runs_through_the_factors_in_the_order_of_its_staircases():
    size, tau = np.array(list(product([200, 50, 100], [2.0, 1.0]))).T
    results = summary({"a": {"size": size, "tau": tau, "rmse": size + tau}}, vary=["size"])
    (figure,) = (
        each.draw() for each in default_figures(results) if each.name == "nested_loop_errors_s"
    )
    assert figure.axes[0].lines[0].get_ydata()[::2].tolist() == [51, 52, 101, 102, 201, 202]
    outer, inner = (line.get_ydata()[::2] for line in figure.axes[-1].lines)
    assert outer[0] == outer[1] < outer[2] == outer[3] < outer[4]
    assert inner[0] == inner[2] < inner[1] == inner[3]
    labels = [text.get_text() for text in figure.axes[-1].texts]
    assert labels == ["size: 50, 100, 200", "Horizon τ: 1, 2"]
