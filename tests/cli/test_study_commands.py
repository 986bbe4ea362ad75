import io
import shlex
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from pvrf_sim import __version__, load_scenario, read_results, restricted_mean, summarize
from pvrf_sim.cli.app import app
from pvrf_sim.report.study.pictures import Pictures
from pvrf_sim.study.performance.measures import MEASURES
from pvrf_sim.study.performance.monte_carlo import with_mcse
from scripts.manual.markdown import BLOCK
from scripts.manual.reference import page_text
from scripts.study_cases import ROOT
from tests.study.support import TRIAL, in_process, toy, write_config

AWKWARD = "=a_$b|<i>"


def invoke(*arguments):
    with in_process():
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    methods = [toy(AWKWARD), {"name": "kaplan_meier", "interval": "kaplan_meier"}]
    config = write_config(folder, methods=methods, vary={"n_train": [120, 200]})
    result = invoke("run", config, "--out", folder / "out")
    assert result.exit_code == 0
    assert "tiny, n_train = 200, 30% censoring: means, n = 3" in result.stdout
    return folder


def test_the_csv_summary_has_the_means_of_the_rows(project):
    text = invoke("summarize", project / "out", "--format", "csv").stdout
    summary = pd.read_csv(io.StringIO(text))
    assert set(summary["method"]) == {f"'{AWKWARD}", "kaplan_meier"}
    expected = read_results(project / "out").groupby(["n_train", "tau", "method"])["rmse"]
    assert summary["rmse"].tolist() == pytest.approx(expected.mean().tolist())
    assert summary["rmse_mcse"].tolist() == pytest.approx(expected.sem().tolist())


@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("table", AWKWARD),
        ("markdown", r"=a\_\$b\|\<i\>"),
        ("latex", r"=a\_\$b\textbar{}\textless{}i\textgreater{}"),
    ],
)
def test_a_name_stays_text_in_every_format(project, form, name):
    text = invoke("summarize", project / "out/tiny", "--format", form).stdout
    assert text.count(name) == 8
    assert "coverage" in text


@pytest.mark.parametrize(
    ("value", "mcse", "text"),
    [(0.123456, 0.00234, "0.1235 (0.0023)"), (1234.5, 45.6, "1234 (46)"), (1.0, 0.0, "1 (0)")],
)
def test_an_estimate_is_rounded_by_its_error(value, mcse, text):
    assert with_mcse(value, mcse) == text


def test_plot_writes_the_files_that_it_lists(project):
    result = invoke("plot", project / "out", "--format", "svg")
    paths = [project / f"out/figures/{kind}_censoring_30.svg" for kind in ("errors", "coverage")]
    assert all("n_train = 200" in path.read_text() for path in paths)
    paths.append(project / "out/figures/power_tiny_by_n_train.svg")
    names = [f"nested_loop_{kind}_tiny" for kind in ("errors", "coverage", "power")]
    paths += [
        project / f"out/figures/{name}.svg" for name in (*names, "zip_tiny_part1", "zip_tiny_part2")
    ]
    assert result.stdout.split() == list(map(str, paths))


def test_summarize_in_python_gives_the_table_of_the_csv(project):
    printed = pd.read_csv(
        io.StringIO(invoke("summarize", project / "out", "--format", "csv").stdout)
    )
    table = summarize(project / "out")
    assert list(table) == list(printed)
    pd.testing.assert_frame_equal(
        table.select_dtypes("number"), printed[[*table.select_dtypes("number")]]
    )


def test_one_table_and_one_figure_are_laid_out(project, tmp_path):
    layout = ["--measure", "rmse", "--where", "tau=0.8"]
    text = invoke("summarize", project / "out", *layout, "--format", "csv").stdout
    rows = read_results(project / "out").query("tau == 0.8 and method == 'kaplan_meier'")
    table = pd.read_csv(io.StringIO(text), index_col="n_train")
    assert dict(table["rmse_kaplan_meier"]) == pytest.approx(
        dict(rows.groupby("n_train")["rmse"].mean())
    )
    result = invoke(
        "plot", project / "out", *layout, "--x", "n_train", "--out", tmp_path, "--format", "svg"
    )
    assert result.stdout.split() == [str(tmp_path / "rmse_by_n_train.svg")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["summarize", "--rows", "n_train"], "--rows lays out chosen measures"),
        (["plot", "--measure", "rmse"], "needs --x, one of: scenario, n_train, setting"),
        (["plot", "--measure", "rmse_best", "--x", "tau"], "is text"),
    ],
)
def test_a_layout_that_cannot_be_made_exits_2(project, arguments, message):
    result = invoke(*arguments, project / "out")
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_before_many_figures_plot_says_how_many_and_gives_a_command_for_one(tmp_path):
    vary = {"n_train": [40, 60, 80], "treatment.effect": [0, -0.5]}
    config = write_config(
        tmp_path,
        **TRIAL | {"methods": ["logrank"], "tau": {"values": [k / 40 for k in range(1, 24)]}},
        vary=vary,
    )
    invoke("run", config, "--reps", 1, "--out", tmp_path)
    with patch("pvrf_sim.figures.study_figures.draw_panels", side_effect=KeyboardInterrupt):
        said = invoke("plot", tmp_path).stderr
    assert "Drawing 15 figures" in said
    command = shlex.split(said.partition("lay it out: pvrf-sim ")[2].splitlines()[0])
    assert len(invoke(*command, "--format", "svg").stdout.split()) == 1


def test_the_new_measure_of_the_architecture_page_is_one_entry(project, tmp_path):
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    variables = {}
    exec(next(code for _, code in BLOCK.findall(page) if "absolute_error" in code), variables)
    with patch.dict(MEASURES, ate_mae=variables["absolute_error"]):
        rows = read_results(project / "out").eval("error = abs(ate - ate_true)")
        errors = rows.groupby(["n_train", "tau", "method"])["error"]
        table = summarize(project / "out")
        assert np.allclose(table[["ate_mae", "ate_mae_mcse"]], errors.agg(["mean", "sem"]))
        assert "mean absolute error" in invoke("summarize", project / "out").stdout
        assert (
            "Mean absolute error"
            in invoke("summarize", project / "out", "--measure", "ate_mae").stdout
        )
        options = ["--measure", "ate_mae", "--x", "tau", "--format", "svg", "--out", tmp_path]
        assert "Mean absolute error" in Path(
            invoke("plot", project / "out", *options).stdout.strip()
        ).read_text(encoding="utf-8")
        with patch(
            "pvrf_sim.report.study.page.study_pictures", return_value=Pictures([], [], True)
        ):
            invoke("report", project / "out", "--out", tmp_path / "page.html")
        for text in (tmp_path / "page.html").read_text(encoding="utf-8"), page_text("measures"):
            assert "The mean distance of the estimate from the truth." in text


def test_an_unfinished_study_says_so_and_counts_its_failures(tmp_path):
    config = write_config(tmp_path, methods=[toy("bad", fault="raise"), "kaplan_meier"])
    assert invoke("run", config, "--out", tmp_path, "--shard", "1/2").exit_code == 1
    for command in (["summarize"], ["plot", "--format", "svg"]):
        result = invoke(*command, tmp_path)
        assert result.exit_code == 0
        assert "tiny is unfinished: it has 8 of 12 rows" in result.stderr
        assert "bad failed in 4 fits: RuntimeError: no luck" in result.stderr
    assert "unfinished" in (tmp_path / "figures/errors_censoring_30.svg").read_text()


def test_generate_writes_the_data_that_run_fitted(project, tmp_path):
    options = ["--rep", 2, "--censoring", "0.30", "--set", "vary.n_train=[200]"]
    invoke("generate", project / "tiny.yaml", "--out", tmp_path / "d.csv", *options)
    arms = pd.read_csv(tmp_path / "d.csv").groupby("treatment")
    first, second = (restricted_mean(arm["time"], arm["event"], 0.8).estimate for _, arm in arms)
    rows = read_results(project / "out").set_index(["method", "n_train", "replication", "tau"])
    assert rows["ate"]["kaplan_meier", 200, 2, 0.8] == pytest.approx(first - second)


def test_replay_shows_a_stored_row_and_a_traceback_and_stores_nothing(project, tmp_path):
    result = invoke("run", project / "tiny.yaml", "--replay", 2, "--out", tmp_path / "out")
    rows = read_results(project / "out").query("replication == 2")
    assert all(f"{value:.6g}" in result.stdout for value in rows["rmse"])
    config = write_config(tmp_path, methods=[toy("bad", fault="raise"), toy("loud", fault="print")])
    result = invoke("run", config, "--replay", 0, "--out", tmp_path / "out")
    assert result.exit_code == 1
    assert 'raise RuntimeError("no luck")' in result.stderr
    assert "chatter" not in result.stdout
    assert not (tmp_path / "out").exists()


def test_short_follow_up_is_counted_and_no_retry_is_advised(tmp_path):
    config = write_config(tmp_path, **TRIAL | {"n_train": 20, "tau": {"values": [1.9]}})
    result = invoke("run", config, "--reps", 50, "--out", tmp_path)
    n_short = (read_results(tmp_path)["status"] == "short").sum()
    assert result.exit_code == 0
    assert f" {n_short} " in result.stderr
    assert "again" not in result.stderr


def test_check_counts_the_work(project):
    result = invoke("check", project / "tiny.yaml", "--reps", 50, "--set", "effects.(x1>=0)=1")
    assert "x 50 replications x 2 horizons x 2 methods = 400 rows" in result.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "n_train"], "KEY=VALUE"),
        (["--set", "n_test=many"], "n_test: should be a number"),
        (["--set", "effects.log(x1)=1"], "not finite"),
        (["--reps", 0], "replications"),
        (["--jobs", 0], "--jobs"),
        (["--replay", -1], "from 0"),
        (["--replay", 0, "--overwrite"], "stores nothing"),
        (["--shard", "0/3"], "I from 1 to N"),
        (["--shard", "1/3", "--overwrite"], "cannot be used with --shard"),
        (["missing.yaml"], "missing.yaml: cannot be read"),
    ],
)
def test_bad_input_exits_2_before_any_work(project, tmp_path, options, message):
    result = invoke("run", project / "tiny.yaml", "--out", tmp_path / "out", *options)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


def test_a_conflict_in_one_config_stops_all_of_them(project):
    other = write_config(project / "other", name="other")
    result = invoke(
        "run", other, project / "tiny.yaml", "--out", project / "out", "--set", "seed=1"
    )
    assert result.exit_code == 2
    assert not (project / "out/other").exists()


def test_init_copies_configs_that_load_and_replaces_nothing(tmp_path):
    (tmp_path / "scenario1.yaml").write_text("mine")
    assert "left as it is" in invoke("init", tmp_path).stderr
    assert (tmp_path / "scenario1.yaml").read_text() == "mine"
    assert load_scenario(tmp_path / "scenario4.yaml").n_rows == 10_500
    assert load_scenario(tmp_path / "own_method.yaml").n_rows == 120


def test_version_and_methods():
    assert invoke("--version").stdout == f"pvrf-sim {__version__}\n"
    assert "conditional_forest" in invoke("methods").stdout


def test_help_imports_no_numerical_library():
    code = "import sys, pvrf_sim.cli.app; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
