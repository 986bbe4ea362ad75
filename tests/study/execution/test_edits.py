"""Edits to a user's code between two runs of a study."""

import shutil
import subprocess
import sys
from contextlib import contextmanager
from importlib.metadata import EntryPoint
from unittest.mock import patch

import pandas as pd
import pyarrow as pa
import pytest
from typer.testing import CliRunner

from pvrf_sim.basics.errors import InputError
from pvrf_sim.cli.app import app
from pvrf_sim.methods.registry import entries
from pvrf_sim.study.store.manifest import CodeRecord, read_manifest
from pvrf_sim.study.store.results import open_study
from pvrf_sim.study.store.row_files import write_rows
from pvrf_sim.study.store.writer import Store
from tests.study.store.support import (
    Killed,
    contents,
    dying_at,
    editing_manifest,
    made_up,
    store_in,
)
from tests.study.support import COMMAND, TRIAL, assert_same_rows, in_process, write_config

METHOD = """
import numpy as np
from sklearn.base import BaseEstimator
from shrinkage import SHRINK

class Mine(BaseEstimator):
    def __init__(self, tau=1):
        self.tau = tau
    def fit(self, X, y):
        self.mean_ = np.minimum(y["time"] if y.dtype.names else y, self.tau).mean() * 1.0
        return self
    def predict(self, X):
        return np.full(len(X), SHRINK * self.mean_)

class Tester(Mine):
    def contrast(self, X, y):
        return -self.mean_ * 0.5, len(X) ** -0.5
"""
ADDED = '''
import math

class Other(Mine):
    """Added later."""
    def predict(self, X):
        return np.full(len(X), math.e)
'''
FILES = {
    "mine.py": METHOD,
    "shrinkage.py": "SHRINK = 0.9",
    "scores.py": "def worst(predicted, truth, X): return abs(predicted - truth).max()",
    "fit.R": """source(file.path("lib", "level.R"))
        fit <- function(data, tau) function(new) rep(level(data) * 1.0, nrow(new))""",
    "lib/level.R": "level <- function(data) mean(data$time)",
}
MINE = {"name": "mine", "method": "mine:Mine"}
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")


class Project:
    def __init__(self, folder, **changes):
        self.folder, self.study = folder, folder / "out/tiny"
        self.configure(**changes)
        for name, text in FILES.items():
            self.write(name, text)

    def configure(self, **changes):
        self.config = write_config(self.folder, **{"methods": [MINE, "kaplan_meier"]} | changes)

    def write(self, name, text):
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_text(text)

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))

    def run(self, *options, command="run"):
        """The command in this process, which first forgets the modules that it has imported."""
        for name in ("mine", "shrinkage", "scores", "design", "hidden"):
            sys.modules.pop(name, None)
        arguments = [command, str(self.config), "--out", str(self.folder / "out"), *options]
        with in_process() as pool, patch.object(sys, "dont_write_bytecode", True):
            result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        self.n_computed, self.n_fits, self.said = pool.n_rows, pool.n_fits, result.stderr
        return result.exit_code

    def rows(self, method=None):
        rows = open_study(self.study).rows
        return rows[rows["method"] == method].reset_index(drop=True) if method else rows


def test_the_real_command_refuses_an_edit_and_redoes_only_that_method(tmp_path):
    def run(*options):
        command = [*COMMAND, "run", project.config, "--out", tmp_path / "out", "--jobs", "1"]
        return subprocess.run([*command, *options], capture_output=True, text=True)

    project = Project(tmp_path)
    project.run()
    before, others = contents(tmp_path), project.rows("kaplan_meier")
    project.edit("shrinkage.py", "0.9", "0.55")
    refused = run("--reps", "4")
    assert refused.returncode == 2
    assert "mine: in replication 0 at tau 0.4, rmse was" in refused.stderr
    assert refused.stderr.endswith("--redo mine\n")
    assert contents(tmp_path) == before
    assert run("--redo", "mine").returncode == 0
    pd.testing.assert_frame_equal(project.rows("kaplan_meier"), others)
    fresh = Project(tmp_path / "fresh")
    fresh.edit("shrinkage.py", "0.9", "0.55")
    fresh.run()
    assert_same_rows(project.rows(), fresh.rows())


REGRESSOR = {"name": "mine", "method": "pseudo_values", "params": {"regressor": "mine:Mine"}}
ENSEMBLE = {"name": "mine", "method": "ensemble", "params": {"members": ["mine:Mine"]}}
IN_R = {"name": "mine", "method": "fit.R:fit"}


@pytest.mark.parametrize(
    ("method", "edit"),
    [
        (MINE, ("mine.py", "* 1.0", "* 1.001")),
        (MINE, ("mine.py", "* 1.0", "* (1 + (self.tau > 0.5 and len(X) > 150))")),
        (MINE, ("mine.py", "* 1.0", "* undefined")),
        (REGRESSOR, ("shrinkage.py", "0.9", "0.8")),
        (ENSEMBLE, ("shrinkage.py", "0.9", "0.8")),
        pytest.param(IN_R, ("fit.R", "1.0", "0.5"), marks=needs_r),
        pytest.param(IN_R, ("lib/level.R", "mean", "median"), marks=needs_r),
    ],
)
def test_an_edit_that_changes_numbers_is_refused(tmp_path, method, edit):
    project = Project(tmp_path, methods=[method, "kaplan_meier"], vary={"n_train": [120, 160]})
    with patch("pvrf_sim.study.execution.dispatcher._compile_if_needed"):
        assert project.run() == 0
    project.edit(*edit)
    assert project.run() == 2
    assert project.said.endswith("--redo mine\n")


SIBLING_IMPORT = """sys.path.append(os.path.join(os.path.dirname(__file__), os.pardir, "lib"))
        return np.full(len(X), __import__("hid" + "den").SHRINK"""
FROM_FILE = """folder = os.path.dirname(__file__)
        return np.full(len(X), float(np.loadtxt(os.path.join(folder, "number.txt")))"""


def loading(folder, code, **changes):
    """A project whose method takes its constant from elsewhere."""
    project = Project(folder, **changes)
    project.edit("mine.py", "return np.full(len(X), SHRINK", code)
    project.edit("mine.py", "import numpy", "import os, sys\nimport numpy")
    project.write("number.txt", "0.9")
    project.write("../lib/hidden.py", "SHRINK = 0.9")
    return project


@pytest.mark.parametrize(
    ("code", "file"), [(SIBLING_IMPORT, "../lib/hidden.py"), (FROM_FILE, "number.txt")]
)
def test_an_edit_to_any_file_that_a_fit_loads_is_refused(tmp_path, monkeypatch, code, file):
    monkeypatch.setattr(sys, "path", list(sys.path))
    project = loading(tmp_path / "study", code)
    project.run()
    old = project.rows("mine")
    project.edit(file, "0.9", "0.8")
    assert project.run("--reps", "4") == 2
    assert (project.run("--redo", "mine"), project.n_computed) == (0, 6)
    assert project.rows("mine").merge(old, on="rmse").empty


@needs_r
def test_so_is_one_to_a_file_that_r_finds_by_a_computed_path(tmp_path):
    project = Project(tmp_path / "study", methods=[IN_R], replications=1)
    project.write("../common/level.R", FILES["lib/level.R"])
    project.edit("fit.R", '"lib"', '"..", "common"')
    project.run()
    project.edit("../common/level.R", "mean", "median")
    assert project.run("--reps", "2") == 2


@pytest.mark.parametrize("place", ["src", "site-packages"])
def test_an_installed_method_counts(tmp_path, monkeypatch, request, place):
    project = Project(tmp_path, methods=["plugged"])
    for name in ("mine.py", "shrinkage.py"):
        project.write(f"{place}/{name}", FILES[name])
        (tmp_path / name).unlink()
    monkeypatch.syspath_prepend(tmp_path / place)
    point = EntryPoint("plugged", "mine:Mine", "pvrf_sim.methods")
    monkeypatch.setattr("pvrf_sim.methods.registry.entry_points", lambda group: [point])
    entries.cache_clear()
    request.addfinalizer(entries.cache_clear)
    assert project.run() == 0
    project.edit(f"{place}/mine.py", "* 1.0", "* 0.5")
    assert project.run() == 2


def test_a_comment_and_an_added_method_cost_only_a_few_fits(tmp_path):
    project = Project(tmp_path, replications=30)
    project.run()
    before = project.rows("mine")
    project.write("mine.py", "# A comment.\n" + METHOD + ADDED)
    assert (project.run(), project.n_computed, "warning" in project.said) == (0, 0, False)
    assert 4 <= project.n_fits <= 16
    assert (project.run("--methods", "mine,mine:Other"), project.n_computed) == (0, 60)
    pd.testing.assert_frame_equal(project.rows("mine"), before)


def test_rounding_as_on_another_machine_is_no_edit(tmp_path):
    project = loading(tmp_path / "study", FROM_FILE)
    project.run()
    project.write("number.txt", "0.900001")
    assert (project.run(), "warning" in project.said) == (0, False)


def test_an_edit_that_the_fits_do_not_show_is_mentioned_once_and_can_be_redone(tmp_path):
    project = Project(tmp_path)
    project.run()
    project.edit("mine.py", "* 1.0", "* 1.00")
    assert (project.run(), "add --redo mine." in project.said) == (0, True)
    assert (project.run(), "warning" in project.said) == (0, False)
    assert (project.run("--redo", "mine,kaplan_meier"), project.n_computed) == (0, 12)


@pytest.mark.parametrize(("before", "after"), [("scores:truth", "scores:truth"), (0.5, 0.25)])
def test_a_changed_truth_is_refused(tmp_path, before, after):
    def configure(truth, *names):
        method = {"method": "mine:Tester", "interval": "own", "estimand": "slope"}
        methods = [method | {"name": name} for name in names]
        project.configure(methods=methods, estimands={"slope": {"truth": truth}})

    project = Project(tmp_path)
    project.write("scores.py", "def truth(population, tau): return 0.5")
    configure(before, "mine")
    assert project.run() == 0
    project.edit("scores.py", "0.5", "0.25")
    configure(after, "another")
    assert project.run() == 2
    assert "tau = 0.4, the true value was 0.5 and is now 0.25" in project.said
    configure(after, "mine")
    assert project.run("--redo", "mine") == 0
    assert set(project.rows()["ate_true"]) == {0.25}


def test_an_edited_metric_concerns_every_method_that_has_it(tmp_path):
    project = Project(tmp_path, metrics={"worst": "scores:worst"})
    project.run()
    project.edit("scores.py", "max", "mean")
    for options in ([], ["--methods", "gee"]):
        assert project.run(*options) == 2
        assert "kaplan_meier: in replication 0 at tau 0.4, the metric worst was" in project.said
        assert project.said.endswith("--redo mine,kaplan_meier\n")
    assert project.run("--redo", "mine,kaplan_meier") == 0
    assert (project.rows()["worst"] <= project.rows()["rmse"]).all()


def test_an_edit_to_a_generator_that_its_calibration_does_not_show_is_refused(tmp_path):
    design = dict.fromkeys(["covariates", "effects", "treatment", "settings"])
    project = Project(tmp_path, generator={"function": "design:draw"}, **design)
    project.write(
        "design.py",
        "import pandas as pd\ndef draw(n, rng):\n    arms, times = rng.integers(2, size=n), "
        "rng.exponential(2, size=n)\n    return pd.DataFrame(dict(treatment=arms, time=times, "
        "event=True))",
    )
    project.run()
    project.edit("design.py", "exponential(2,", "exponential(2 + (n < 200),")
    assert project.run() == 2
    assert "kaplan_meier: in replication 0" in project.said


def test_a_method_that_is_not_repeatable_is_judged_by_its_statements(tmp_path):
    project = Project(tmp_path)
    project.edit("mine.py", "* 1.0", "* np.random.default_rng().random()")
    project.run()
    project.write("plots.py", "print('unrelated')")
    project.edit("mine.py", "class Tester", "# A comment.\n" + ADDED + "class Tester")
    assert project.run("--reps", "4") == 0
    assert project.said.count("mine does not give the same numbers twice") == 1
    project.edit("shrinkage.py", "0.9", "0.8")
    assert project.run() == 2
    assert "the same numbers twice" in project.said
    assert (project.run("--redo", "mine"), project.n_computed) == (0, 6)


@needs_r
def test_so_is_one_in_r(tmp_path):
    project = Project(tmp_path, methods=[IN_R], replications=1)
    project.edit("fit.R", "1.0", "(as.numeric(Sys.time()) %% 1)")
    project.run()
    added = "# it's new\nother <- function(data, tau) {\n  '}#'\n}\nfit <-"
    project.edit("fit.R", "fit <-", added)
    assert project.run() == 0
    project.edit("lib/level.R", "mean", "median")
    assert project.run() == 2


def test_a_study_with_no_record_of_its_code_is_checked_by_its_fits(tmp_path):
    project = Project(tmp_path)
    project.run()
    for shrink, status in (("0.9", 0), ("0.8", 2)):
        with editing_manifest(tmp_path) as manifest:
            manifest.code.clear()
        project.write("shrinkage.py", f"SHRINK = {shrink}")
        assert project.run() == status
    assert project.run("--redo", "mine") == 0
    assert (project.run(), project.n_computed) == (0, 0)


def test_our_correction_of_an_interval_is_not_taken_for_an_edit(tmp_path):
    project = Project(tmp_path, methods=[MINE | {"interval": "doubly_robust"}], replications=1)
    with patch("pvrf_sim.study.store.writer.__version__", "1.0.0"):
        project.run()
    with editing_manifest(tmp_path) as manifest:
        manifest.code.clear()
    rows = project.rows().assign(ate=7.0)
    write_rows(project.study, pa.Table.from_pandas(rows, manifest.row_schema))
    assert project.run() == 0
    project.edit("shrinkage.py", "0.9", "0.8")
    assert project.run() == 2


def test_an_edit_is_refused_in_a_run_that_asks_only_for_new_horizons_or_cells(tmp_path):
    project = Project(tmp_path, vary={"n_train": [120]})
    project.run()
    project.write("mine.py", "# A comment.\n" + METHOD)
    assert project.run("--set", "vary.n_train=[130]") == 0
    assert "cannot repeat a fit of mine" in project.said
    project.edit("shrinkage.py", "0.9", "0.8")
    assert project.run("--set", "tau.values=[0.6]") == 2
    assert "rmse was" in project.said
    assert project.run("--set", "vary.n_train=[140]") == 2
    assert "can repeat none" in project.said


def test_mending_a_method_that_only_failed_needs_no_redo(tmp_path):
    project = Project(tmp_path)
    project.edit("mine.py", "* 1.0", "* undefined")
    assert project.run() == 1
    project.write("mine.py", METHOD)
    assert (project.run(), project.n_computed) == (0, 6)


def test_a_name_with_a_comma_can_be_redone(tmp_path):
    project = Project(tmp_path, methods=[MINE | {"name": "m(0,1)"}])
    project.run()
    project.edit("shrinkage.py", "0.9", "0.8")
    assert project.run() == 2
    assert project.said.endswith("--redo 'm(0,1)'\n")
    assert project.run("--redo", "m(0,1)") == 0


def test_a_redo_that_is_killed_at_any_step_never_mixes_rows(tmp_path):
    project = Project(tmp_path)
    project.run()
    old, saved = project.rows(), shutil.copytree(project.study, tmp_path / "saved")
    project.edit("shrinkage.py", "0.9", "0.8")
    for step in range(20):
        shutil.rmtree(project.study)
        shutil.copytree(saved, project.study)
        try:
            with dying_at(step):
                project.run("--redo", "mine")
            break
        except Killed:
            n_old = len(project.rows("mine").merge(old))
        assert n_old in (0, 6)
        assert project.run() == (2 if n_old else 0)
        assert len(project.rows("kaplan_meier").merge(old)) == 6
    assert 3 < step < 19


def test_an_interrupted_redo_goes_on_with_the_plain_command(tmp_path):
    project = Project(tmp_path)
    project.run()
    with patch.object(Store, "append", side_effect=KeyboardInterrupt):
        assert project.run("--redo", "mine") == 130
    assert project.said.endswith("run the command without --redo to go on.\n")
    assert (project.run(), project.n_computed) == (0, 6)


def test_shards_that_redo_unchanged_code_each_replace_their_own_rows(tmp_path):
    project = Project(tmp_path, replications=4)
    project.run()
    for shard in ("1/2", "2/2"):
        assert (project.run("--redo", "mine", "--shard", shard), project.n_computed) == (0, 4)
        assert len(project.rows("mine")) == 8


def test_shards_that_all_redo_delete_once(tmp_path):
    project = Project(tmp_path, replications=4)
    project.run()
    old = project.rows("mine")
    project.edit("shrinkage.py", "0.9", "0.8")
    for shard in ("1/2", "2/2"):
        assert project.run("--redo", "mine", "--shard", shard) == 0
    assert len(project.rows("mine")) == 8
    assert project.rows("mine").merge(old).empty


def test_shards_at_work_together_have_one_code(tmp_path):
    old = {"kaplan_meier": CodeRecord(method_hashes="old")}
    new = {"kaplan_meier": CodeRecord(method_hashes="new", n_redone=1)}
    with store_in(tmp_path, "1/2") as first, store_in(tmp_path, "2/2") as second:
        first.begin(old)
        first.append(made_up([0]))
        with pytest.raises(InputError, match="has begun with other code"):
            second.begin(new)
    with store_in(tmp_path, "1/2") as first, store_in(tmp_path, "2/2") as second:
        assert not len(first.begin(new))
        first.append(made_up([2]))
        first.finish()
        assert second.begin(new)["replication"].to_pylist() == [2]
    assert read_manifest(tmp_path / "out/tiny").code == new


@contextmanager
def editing_after_first_rows(project, *edit):
    append, edits = Store.append, [edit]

    def appended(store, rows):
        append(store, rows)
        if edits:
            project.edit(*edits.pop())

    with patch.object(Store, "append", appended):
        yield


def test_a_data_file_that_changes_during_a_run_stops_its_tables(tmp_path):
    project = loading(tmp_path / "study", FROM_FILE, methods=[MINE])
    with (
        editing_after_first_rows(project, "number.txt", "0.9", "0.8"),
        patch("pvrf_sim.study.execution.edits._CLOSING_SECONDS", 100),
    ):
        assert project.run() == 2
    assert "has changed during this run" in project.said


def test_an_edit_during_power_is_pointed_out_and_then_refused(tmp_path):
    tester = {"name": "mine", "method": "mine:Tester", "interval": "own"}
    project = Project(tmp_path, **TRIAL | {"methods": [tester]})
    options = ("--reps", "100", "--target", "0.5", "--max-n", "20")
    with patch("pvrf_sim.cli.power._save", return_value=[]):
        with editing_after_first_rows(project, "mine.py", "* 0.5", "* 0.6"):
            assert project.run(*options, command="power") == 0
        assert "The code behind mine was edited during this run" in project.said
        assert project.run(*options, command="power") == 2
        assert project.said.endswith("--redo mine\n")
        project.write("mine.py", "# A comment.\n" + METHOD)
        assert (project.run(*options, command="power"), project.n_computed) == (0, 0)
