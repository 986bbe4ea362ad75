import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from pvrf_sim import load_scenario
from pvrf_sim.cli.app import app
from pvrf_sim.study.scenario.cells import calibrated_cells
from tests.simulation.designs import ROOT
from tests.study.support import write_config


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
    np.testing.assert_array_equal(table["site"].isna(), sample.blanks["site"])
    assert set(table["site"].dropna()) == {"'=1+1", "é"}


def test_init_copies_every_bundled_file(tmp_path):
    invoke("init", tmp_path)
    assert {"rivals.R", "weibull_aft.py", "proportional.yaml"} <= {
        p.name for p in tmp_path.iterdir()
    }
