"""Generators written in R. The tests need Rscript on the PATH."""

import shutil

import numpy as np
import pytest

from pvrf_sim import InputError, load_scenario
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.config.r.session import SESSION
from pvrf_sim.study.scenario.cells import calibrated_cells
from tests.study.support import TRIAL, run, write_config

pytestmark = pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")

DESIGN = """
rate <- function(X, effect) exp(effect * X$treatment + (X$stage == "III"))
simulate <- function(n, effect) {
  X <- data.frame(treatment = rep_len(0:1, n), smoker = runif(n) < 0.3, site = "Zürich")
  X$stage <- factor(rep_len(c("III", "III", "I", "I"), n), c("III", "II", "I"), ordered = TRUE)
  X$time <- rexp(n, rate(X, effect))
  X$event <- TRUE
  CHANGE
  X
}
"""
TRUTH = "true_rmst <- function(X, tau, effect) -expm1(-rate(X, effect) * tau) / rate(X, effect)"
CONFIG = TRIAL | {
    "treatment": None,
    "settings": None,
    "generator": {"function": "my design.R:simulate", "params": {"effect": -0.5}},
}


@pytest.fixture(scope="module", autouse=True)
def _close_r():
    yield
    SESSION.close()


def write_design(folder, change="", truth=""):
    (folder / "my design.R").write_text(DESIGN.replace("CHANGE", change) + truth, "utf-8")


def cell_of(folder, change="", truth=""):
    write_design(folder, change, truth)
    return calibrated_cells(load_scenario(write_config(folder, **CONFIG)))[0]


def test_a_study_has_the_truth_of_the_r_file_and_estimates_it(tmp_path):
    write_design(tmp_path, truth=TRUTH)
    rows, _ = run(tmp_path, **CONFIG, replications=30, n_train=400)
    rates = np.exp([[0, 1], [-0.5, 0.5]])
    in_a, in_b = np.mean(-np.expm1(-rates) / rates, axis=1)
    rows = rows[rows["method"] == "rmst"]
    np.testing.assert_allclose(rows["ate_true"], in_a - in_b, rtol=1e-12)
    assert rows["ate"].mean() == pytest.approx(in_a - in_b, abs=4 * rows["ate"].sem())
    assert rows["ate"].is_unique


def test_columns_keep_their_kinds_and_a_replication_repeats(tmp_path):
    cell = cell_of(tmp_path, "X$age <- replace(runif(n), 2, NA); if (n < 200) warning('few')")
    sample = cell.draw(3)
    assert list(sample.X["stage"].cat.categories) == ["III", "II", "I"]
    assert set(sample.X["site"]) == {"Zürich"}
    assert set(sample.X["smoker"]) == {0, 1}
    assert np.flatnonzero(sample.X["age"].isna()).tolist() == [1]
    assert sample.warning == "generator: R: few"
    assert not cell.population.has_truth
    np.testing.assert_array_equal(sample.time, cell.draw_batch([2, 3]).time[1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("set.seed(1); X$time <- rexp(n)", "the same trial. Do not call set.seed"),
        ("stop('no data')", r"simulate failed. R: in simulate\(\): no data"),
        ("X <- as.list(X)", "in R a data.frame"),
        ("X$day <- Sys.Date()", "the column 'day' must hold numbers"),
        ("X$event <- NULL", "no column event"),
        ("X$treatment <- factor(X$treatment)", "other than 0 and 1 in 'treatment'"),
        ("}", "generator.function: cannot load"),
    ],
)
def test_a_faulty_generator_is_refused_before_any_work(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        cell_of(tmp_path, change)


def test_an_entry_column_that_is_not_named_as_such_warns(tmp_path):
    with pytest.warns(DataWarning, match="'entry' is taken for a covariate"):
        cell_of(tmp_path, "X$entry <- 0")
