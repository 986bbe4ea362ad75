import io
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

from pvrf_sim import __version__, load_scenario, read_results, restricted_mean
from pvrf_sim.cli.app import app
from pvrf_sim.study.performance.monte_carlo import with_mcse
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
