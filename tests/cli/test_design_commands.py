import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from pvrf_sim import load_scenario
from pvrf_sim.cli.app import app
from pvrf_sim.study.scenario.cells import calibrated_cells
from tests.simulation.designs import ROOT
from tests.study.support import RMST, TRIAL, write_config


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_check_expects_the_events_that_the_sorce_trial_was_planned_for():
    printed = invoke("check", ROOT / "configs" / "sorce.yaml").stdout
    assert "Expected: 608 events in 1,656 subjects, 63.3% censored." in printed


def test_check_says_when_a_cutoff_will_not_be_reached():
    drop_out = "settings.0.censoring={rate: 1}"
    printed = invoke("check", ROOT / "configs" / "forty_events.yaml", "--set", drop_out).stdout
    assert "run to their end before they reach 40 events" in printed


@pytest.mark.parametrize(("suffix", "separator"), [("csv", ","), ("tsv", "\t")])
def test_generate_writes_blanks_competing_events_and_levels_as_text(tmp_path, suffix, separator):
    group = {"names": ["site"], "distribution": "categorical", "levels": {"=1+1": 0.5, "é": 0.5}}
    settings = [{"name": "plain"}, {"competing": {"rate": 1}, "missing": {"site": 0.3}}]
    path = write_config(
        tmp_path, covariates=[group], effects={}, settings=settings, methods=["kaplan_meier"]
    )
    out = tmp_path / f"data.{suffix}"
    invoke("generate", path, "--out", out, "--censoring", "base")
    table = pd.read_csv(out, sep=separator, float_precision="round_trip")
    sample = calibrated_cells(load_scenario(path))[1].draw(0)
    np.testing.assert_array_equal(table["time"], sample.time)
    np.testing.assert_array_equal(table["event"] == 2, sample.competing)
    np.testing.assert_array_equal(table["site"].isna(), sample.missing["site"])
    assert set(table["site"].dropna()) == {"'=1+1", "é"}


def test_init_copies_every_bundled_file(tmp_path):
    invoke("init", tmp_path)
    assert {"rivals.R", "weibull_aft.py", "proportional.yaml"} <= {
        p.name for p in tmp_path.iterdir()
    }


def checked(folder, **changes):
    return invoke("check", write_config(folder, **TRIAL | changes)).stdout


def test_check_states_each_methods_estimand_hypothesis_and_truth_in_one_direction(tmp_path):
    hazard = {
        "name": "hr",
        "method": "logrank",
        "estimand": "log_hazard_ratio",
        "margin": "log(0.5)",
    }
    methods = [RMST | {"estimand": "survival_difference"}, hazard, "logrank"]
    test = {"alternative": "b_longer"}
    printed = checked(tmp_path, methods=methods, test=test, report_as="b_minus_a")
    assert "Estimand of rmst: the difference in survival at tau, B minus A" in printed
    assert re.search(r"Test of hr: .* B over A, is at least log\(0.5\)", printed)
    assert re.search("Test of logrank: .* the hazard in B", printed)
    assert "A minus B" not in printed
    rate = np.exp(-0.5)
    truths = [np.expm1(-1) - np.expm1(-rate) / rate, np.exp(-rate) - np.exp(-1), -0.5]
    (line,) = (line for line in printed.splitlines() if line.startswith("- "))
    np.testing.assert_allclose(np.array(line.split()[2:5], float), truths, rtol=1e-3)
    assert "The null hypothesis of hr is true." in printed


def test_check_gives_a_large_grid_one_table(tmp_path):
    factors = {"rate": list(range(1, 51))}
    setting = {"event": {"rate": "$rate / 10"}, "cutoff": {"time": 1}}
    lines = checked(tmp_path, factors=factors, settings=[setting], n_train=1000).splitlines()
    rows = np.array([line.replace("%", "").split() for line in lines[-52:-2]], float)
    survivals = np.exp(-np.outer(rows[:, 0] / 10, [1, np.exp(-0.5)])).mean(axis=1)
    np.testing.assert_allclose(rows[:, -3], 1000 * (1 - survivals), atol=0.8)
    assert len(lines) < 65


@pytest.mark.parametrize(
    ("look", "note"),
    [
        ({"time": 0.9}, "Look 1 comes before anyone reaches tau = 1"),
        ({"events": 62}, r"In about [2-8]0% of trials, an arm has not been followed to tau = 1"),
        ({"events": 20}, "In nearly all trials"),
        ({"events": 100}, "own information.\n\n$"),
    ],
)
def test_check_says_how_many_trials_have_no_rmst_test_at_a_look(tmp_path, look, note):
    assert re.search(note, checked(tmp_path, settings=[{"looks": [look], "cutoff": {"time": 9}}]))
