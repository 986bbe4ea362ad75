import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from typer.testing import CliRunner

from pvrf_sim import read_results
from pvrf_sim.cli.app import app
from tests.study.support import RMST, TRIAL, in_process, toy, write_config

# Everyone is followed to tau, so the RMST test compares two means of min(T, tau).
COMPLETE = TRIAL | {"settings": [{"cutoff": {"time": 2}}], "methods": [RMST]}


def power(folder, *options, **design):
    arguments = ["power", write_config(folder, **design), "--out", folder, *options]
    with in_process() as pool:
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    path = folder / "tiny/sample_size.csv"
    return result, pd.read_csv(path) if path.exists() else None, pool.n_rows


@pytest.fixture
def no_figure(monkeypatch):
    monkeypatch.setattr("pvrf_sim.figures.sample_size_curve.sample_size_figure", lambda *_: None)
    monkeypatch.setattr("pvrf_sim.figures.style.save_figure", lambda *_: [])


def test_the_size_is_the_formulas(tmp_path):
    result, answers, _ = power(tmp_path, "--reps", 6000, "--target", 0.8, **COMPLETE)
    rate = np.exp([0, -0.5])
    mean = (1 - np.exp(-rate)) / rate
    variance = 2 * (1 - np.exp(-rate) * (1 + rate)) / rate**2 - mean**2
    expected = 2 * variance.sum() * (norm.ppf([0.975, 0.8]).sum() / np.diff(mean)[0]) ** 2
    (answer,) = answers.to_dict("records")
    assert ",".join(answer).startswith("setting,tau,method,n,n_lower,n_upper,power,power_mcse,")
    assert answer["n"] == pytest.approx(expected, rel=0.04)  # three standard errors
    assert 0.95 * answer["n"] < answer["n_lower"] < answer["n"] < answer["n_upper"]
    assert answer["power"] == pytest.approx(0.8, abs=0.005)
    assert answer["power_mcse"] == pytest.approx(np.sqrt(0.16 / 6000), rel=0.15)
    assert f"{answer['n_lower']} to {answer['n_upper']}" in result.stdout
    assert (tmp_path / "tiny/sample_size.png").stat().st_size
    rows = read_results(tmp_path / "tiny/search")
    assert len(rows) == answer["replications"]


@pytest.mark.usefixtures("no_figure")
def test_a_search_resumes_and_refuses_a_changed_design(tmp_path, monkeypatch):
    _, expected, n_rows = power(tmp_path / "whole", "--reps", 400, **TRIAL)

    def interrupt(progress, counts):
        if counts.title == "Round 3: " and counts.computed:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("pvrf_sim.cli.shared.progress.RunProgress.__call__", interrupt)
        result, _, n_before = power(tmp_path, "--reps", 400, **TRIAL)
    assert result.exit_code == 130
    _, answers, n_after = power(tmp_path, "--reps", 400, **TRIAL)
    assert answers.equals(expected)
    assert 0 < n_before == n_rows - n_after
    result, _, _ = power(tmp_path, "--set", "treatment.effect=-1", **TRIAL)
    assert result.exit_code == 2
    assert "treatment.effect" in result.stderr


@pytest.mark.usefixtures("no_figure")
def test_events_grow_with_n_and_each_variant_has_its_answer(tmp_path):
    design = TRIAL | {
        "settings": [{"accrual": {"duration": 1}, "cutoff": {"events": 60}}],
        "methods": ["logrank"],
        "tau": {"values": [0.2, 0.4]},
        "vary": {"n_train": [80, 300], "treatment.effect": [-0.5, -0.7]},
    }
    _, answers, _ = power(tmp_path, "--reps", 2000, **design)
    assert answers["n"].tolist()[::2] == answers["n"].tolist()[1::2]
    assert answers["events"].tolist() == pytest.approx(answers["n"] / 2, abs=0.5)
    schoenfeld = 4 * (norm.ppf([0.975, 0.9]).sum() / answers["treatment.effect"]) ** 2
    assert answers["events"].tolist() == pytest.approx(schoenfeld, rel=0.1)


@pytest.mark.usefixtures("no_figure")
def test_with_looks_the_events_are_those_of_a_group_sequential_design(tmp_path):
    setting = {"accrual": {"per_time": 200}, "looks": [{"events": 30}], "cutoff": {"events": 60}}
    test = {"alpha": 0.025, "alternative": "b_longer", "spending": "pocock"}
    design = TRIAL | {"settings": [setting], "methods": ["logrank"], "test": test}
    _, answers, _ = power(tmp_path, "--reps", 8000, **design)
    # rpact's, for getDesignGroupSequential(kMax = 2, beta = 0.1, typeOfDesign = "asP")
    inflation = 1.111
    schoenfeld = 4 * (norm.ppf([0.975, 0.9]).sum() / 0.5) ** 2
    assert answers["events"][0] == pytest.approx(inflation * schoenfeld, rel=0.06)
    assert answers["events_at_look_1"][0] == pytest.approx(answers["events"][0] / 2, abs=1)


@pytest.mark.usefixtures("no_figure")
@pytest.mark.parametrize(
    ("changes", "status", "note"),
    [
        ({"test": {"alternative": "a_longer"}}, 0, "the null hypothesis is true"),
        ({"treatment": {"effect": -0.01}}, 0, "Not reached: at n = 500"),
        (
            {"settings": [{"accrual": {"per_time": 30}, "cutoff": {"time": 2}}]},
            0,
            "at n = 60, which is all that can enter by cutoff.time = 2",
        ),
        ({"methods": [RMST, "gee"], "treatment": {"effect": 0}}, 0, "no 'interval'"),
        ({"methods": [toy("m", fault="raise") | {"interval": "bootstrap"}]}, 1, "Every fit failed"),
    ],
)
def test_no_size_is_said_plainly(tmp_path, changes, status, note):
    result, answers, _ = power(tmp_path, "--reps", 100, "--max-n", 500, **COMPLETE | changes)
    assert result.exit_code == status
    assert answers["n"].isna().all()
    assert note in result.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--target", 90], "such as 0.8 or 0.9"),
        (["--target", 0.01], "above the test's alpha"),
        (["--reps", 5], "--reps must be from 100"),
        (["--reps", 10**6, "--set", "vary.seed=[1,2,3,4,5,6]"], "Lower --reps"),
        (["--max-n", 5], "--max-n"),
        (["--methods", "cox"], "none gives a p-value"),
    ],
)
def test_bad_input_exits_2_before_any_work(tmp_path, options, message):
    result, _, _ = power(tmp_path, *options, **TRIAL)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "tiny").exists()


def test_no_size_rests_on_an_arm_of_one_or_two(tmp_path, no_figure):
    design = COMPLETE | {"treatment": {"probability": 0.01, "allocation": "fixed", "effect": -3}}
    result, answers, _ = power(tmp_path, "--reps", 200, "--target", 0.7, **design)
    assert answers["n"].isna().all()
    assert "fewer than 5 patients" in result.stdout


def test_a_margin_on_the_hazard_ratio_needs_schoenfelds_events(tmp_path, no_figure):
    method = {"name": "logrank", "estimand": "log_hazard_ratio", "margin": "log(1.5)"}
    test = {"alpha": 0.025, "alternative": "b_longer"}
    design = TRIAL | {"methods": [method], "test": test, "treatment": {"effect": 0}}
    result, answers, _ = power(tmp_path, "--reps", 4000, **design | {"settings": [{}]})
    events = 4 * (norm.ppf([0.975, 0.9]).sum() / np.log(1.5)) ** 2
    assert answers["n"][0] == pytest.approx(events, rel=0.06)
    assert "logrank: the log hazard ratio, B over A, is at least log(1.5)." in result.stdout
