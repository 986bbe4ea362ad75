"""Users' metrics, standard errors, generators and R methods, and what a design hands to them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from pvrf_sim import load_scenario, restricted_mean, run_study
from pvrf_sim.basics.errors import InputError
from pvrf_sim.study.scenario.cells import calibrated_cells
from tests.study.support import RMST, TRIAL, assert_same_rows, in_process, run, toy, write_config

COMPETING = [{"censoring": {"rate": 0.3}, "competing": {"rate": 0.5}}]
GENERATOR = """
import numpy as np, pandas as pd

def simulate(n, rng, fails=0):
    if rng.random() < fails and n == 120:
        raise RuntimeError("no data")
    x, treatment = rng.normal(size=n), rng.integers(2, size=n)
    time = rng.exponential(1 + treatment)
    return pd.DataFrame({"x": x, "treatment": treatment, "time": time, "event": 1})
"""
TRUTH = """
def true_rmst(X, tau, fails=0):
    mean = 1 + X["treatment"].to_numpy()
    return mean * (1 - np.exp(-tau / mean))
"""


def own(answer, method="Tester"):
    return {"name": "own", "method": f"toy_methods:{method}", "interval": "own"} | {
        "params": {"answer": answer}
    }


def test_a_metric_gets_the_predictions_and_the_truth_as_treated(tmp_path):
    metrics = {"again": "toy_methods:root_mean_square", "blank": "toy_methods:share_blank"}
    settings = [{"censoring": {"rate": 0.3}, "missing": {"x1": 0.4}}]
    rows, _ = run(tmp_path / "a", metrics=metrics, settings=settings, methods=["gee", RMST])
    assert rows["again"].tolist() == pytest.approx(rows["rmse"].tolist())
    assert rows["blank"].between(0.15, 0.65).all()


def test_errors_are_against_the_truth_given_every_covariate(tmp_path):
    changes = {"settings": [{"censoring": {"rate": 0.3}, "missing": {"x1": 0.5}}]}
    rows, _ = run(tmp_path, **changes, methods=[toy("toy"), RMST], tau={"values": [0.8]})
    (cell,) = calibrated_cells(load_scenario(write_config(tmp_path, **changes)))
    train, test = cell.draw(0, "train"), cell.draw(0, "test").complete
    rate = np.exp(0.5 * test["x1"] - 0.5 * test["treatment"])
    arms = [train.X["treatment"] == arm for arm in (0, 1)]
    means = np.array([restricted_mean(train.time[at], train.event[at], 0.8)[0] for at in arms])
    errors = means[test["treatment"]] - (1 - np.exp(-0.8 * rate)) / rate
    assert rows["rmse"][0] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert set(rows["status"]) == {"ok"}


def test_a_metric_that_fails_is_named(tmp_path):
    rows, _ = run(tmp_path, metrics={"each": "toy_methods:differences"}, replications=1)
    assert rows["message"].str.startswith("metrics.each: must return one number").all()


@pytest.mark.parametrize("answer", [[-0.3, 0.1], {"estimate": -0.3, "se": 0.1}])
def test_a_methods_own_standard_error_gives_the_interval_and_the_test(tmp_path, answer):
    rows, _ = run(tmp_path, methods=[own(answer)], test={"alternative": "b_longer"})
    found = rows.loc[0, ["ate", "ate_se", "ate_lower", "ate_upper", "p_value"]].tolist()
    limits = stats.norm.interval(0.95, -0.3, 0.1)
    assert found == pytest.approx([-0.3, 0.1, *limits, stats.norm.sf(3)])
    assert rows["rmse"].isna().all()


@pytest.mark.parametrize(
    ("answer", "message"), [(0.3, "must return a dictionary"), ([0.3, -1], "is negative")]
)
def test_a_bad_contrast_fails_its_row(tmp_path, answer, message):
    rows, _ = run(tmp_path, methods=[own(answer)], replications=1)
    assert set(rows["status"]) == {"failed"}
    assert rows["message"].str.contains(message).all()


@pytest.mark.parametrize("method", ["gee", "cox"])
def test_the_test_agrees_with_an_interval_from_the_t_distribution(tmp_path, method):
    methods = [{"name": method, "interval": "doubly_robust"}]
    rows, _ = run(tmp_path, methods=methods, n_train=40, replications=1, tau={"values": [0.4]})
    (row,) = rows.itertuples()
    width = (row.ate_upper - row.ate) / row.ate_se
    df = optimize.brentq(lambda df: stats.t.ppf(0.975, df) - width, 2, 40)
    assert row.p_value == pytest.approx(2 * stats.t.sf(abs(row.ate) / row.ate_se, df))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"methods": [{"name": "gee", "interval": "own"}]}, "needs a contrast"),
        ({"methods": [{"name": "logrank", "interval": "bootstrap"}]}, "a test only"),
        ({"methods": [{"name": "toy_methods:Tester", "interval": "bootstrap"}]}, "has no predict"),
        ({"metrics": {"m": "toy_methods:absent"}}, "cannot import"),
        ({"metrics": {"m": "math:sqrt"}}, r"function of \(predicted, truth, X\)"),
        ({"settings": COMPETING, "methods": ["lognormal"]}, "lognormal cannot take competing"),
        ({"settings": COMPETING, "methods": [toy("mine")]}, "mine cannot take competing"),
    ],
)
def test_a_part_that_cannot_work_is_refused_at_once(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write_config(tmp_path, **changes))


def test_competing_events_reach_the_methods(tmp_path):
    methods = [RMST, "cox", {"name": "gee", "interval": "doubly_robust"}]
    changes = {"settings": COMPETING, "methods": methods, "tau": {"values": [2]}}
    rows, _ = run(tmp_path, **changes, n_train=4000, replications=1)
    # To take them for censorings would lose 0.2 more of the time.
    assert rows["bias"].abs().max() < 0.04


def test_short_follow_up_is_no_failure_and_is_not_tried_again(tmp_path):
    methods = [RMST, "logrank", "cox", toy("refuses", fault="raise")]
    design = TRIAL | {"methods": methods, "n_train": 20, "tau": {"values": [1.95]}}
    design["settings"] = [
        {"event": {"rate": 0.1}, "accrual": {"duration": 1}, "cutoff": {"time": 2}}
    ]
    rows, _ = run(tmp_path, **design, replications=12)
    status = rows.pivot(index="replication", columns="method", values="status")
    is_short = status["rmst"] == "short"
    assert 0 < is_short.sum() < 12
    assert status["refuses"].tolist() == np.where(is_short, "short", "failed").tolist()
    assert "short" in set(status["cox"])
    assert "short" not in set(status["logrank"])
    assert run(tmp_path, **design, replications=12)[1] == (rows["status"] == "failed").sum()


def with_generator(folder, code, **params):
    folder.mkdir(exist_ok=True)
    (folder / "my_design.py").write_text(code)
    absent = dict.fromkeys(["covariates", "effects", "treatment", "settings"])
    generator = {"function": "my_design:simulate", "params": params}
    return run(
        folder, **absent, generator=generator, methods=[RMST, "logrank", "gee"], replications=6
    )[0]


def test_a_generator_gives_errors_only_with_a_truth(tmp_path):
    known, unknown = (
        with_generator(tmp_path / "a", GENERATOR + TRUTH),
        with_generator(tmp_path / "b", GENERATOR),
    )
    assert known.query("method != 'logrank'")["rmse"].between(0, 0.1).all()
    assert unknown[["rmse", "bias", "ate_true"]].isna().all(axis=None)
    assert unknown["p_value"].equals(known["p_value"])
    assert unknown.query("method != 'gee'")["p_value"].notna().all()


def test_a_draw_that_fails_fails_only_its_own_replication(tmp_path):
    clean = with_generator(tmp_path / "a", GENERATOR)
    rows = with_generator(tmp_path / "b", GENERATOR, fails=0.3)
    failed = rows[rows["status"] == "failed"]
    assert 0 < len(failed) < len(rows)
    assert set(failed.groupby("replication").size()) == {6}
    assert failed["message"].str.contains("no data").all()
    assert_same_rows(rows.drop(failed.index), clean.drop(failed.index))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_bundled_r_methods_agree_with_ours(tmp_path):
    config = Path(__file__).parents[3] / "configs/r_method.yaml"
    with in_process():
        rows = run_study(load_scenario(config, {"replications": 1}), tmp_path)
    by_method = rows.set_index("method")[["ate", "ate_se", "p_value"]]
    assert by_method.loc["survfit"].to_numpy() == pytest.approx(by_method.loc["kaplan_meier"])
    assert by_method["ate"]["ipcw"] == pytest.approx(by_method["ate"]["gee"], abs=0.01)
