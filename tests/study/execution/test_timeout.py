"""Fits that never return, with the real command and real workers."""

import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil
import pytest

from pvrf_sim import load_scenario, read_results, run_study
from pvrf_sim.basics.code_loading import is_loading, loading
from pvrf_sim.cli.shared.progress import RunProgress
from pvrf_sim.study.execution.backlog import Backlog, Request
from pvrf_sim.study.execution.fit_clock import Reading
from pvrf_sim.study.execution.jobs import JobRows, TaskReport
from pvrf_sim.study.execution.row_counts import RowCounts
from pvrf_sim.study.execution.run_options import RunOptions
from pvrf_sim.study.execution.task_size import TaskSizer
from pvrf_sim.study.replication.batch import run_task
from pvrf_sim.study.scenario.cells import calibrated_cells
from pvrf_sim.study.store.locks import Shard
from pvrf_sim.study.store.manifest import describe_run
from tests.study.execution.test_processes import is_gone, wait_until
from tests.study.support import COMMAND, assert_same_rows, run, toy, write_config

TAUS = [0.2, 0.4, 0.6, 0.8, 1.0]
HANGS = """
import ctypes, subprocess, sys, time
from toy_methods import Toy

class Hangs(Toy):
    def fit(self, X, y):
        import slow_to_import
        if self.tau == 0.6 and self.flag == "python":
            subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            time.sleep(600)
        if self.tau == 0.6 and self.flag == "compiled":
            import also_slow
            ctypes.PyDLL(None).sleep(600)  # it keeps the GIL
        return super().fit(X, y)
"""
IN_R = "fit <- function(data, tau) { while (tau == 0.6) Sys.sleep(1); function(new) new$x1 }"


def project(folder, flags):
    hanging = [{"name": f, "method": "hangs:Hangs", "params": {"flag": f}} for f in flags]
    design = {"replications": 1, "tau": {"values": TAUS}}
    in_r = [{"name": "r", "method": "hangs.R:fit"}] * bool(shutil.which("Rscript") and flags[1:])
    config = write_config(folder, methods=[*hanging, *in_r, toy("good"), "kaplan_meier"], **design)
    (folder / "hangs.py").write_text(HANGS)
    (folder / "hangs.R").write_text(IN_R)
    (folder / "slow_to_import.py").write_text("import time; time.sleep(1.3)")
    (folder / "also_slow.py").write_text("import time; time.sleep(0.2)")
    expected, _ = run(folder / "alone", methods=[toy("good"), "kaplan_meier"], **design)
    return config, expected


def assert_only_hangs_failed(rows, expected):
    is_other = rows["method"].isin(expected["method"])
    assert_same_rows(rows[is_other], expected)
    for _, own in rows[~is_other].groupby("method"):
        assert own["status"].tolist() == ["ok", "ok", "failed", "ok", "ok"]
        assert own["message"].iloc[2] == "Timed out: the fit was ended at the --timeout of 1 s."


@pytest.mark.skipif(sys.platform == "win32", reason="it calls the C library")
def test_a_hang_in_any_language_costs_one_row_and_leaves_no_process(tmp_path):
    config, expected = project(tmp_path, ["python", "compiled"])
    command = [*COMMAND, "run", config, "--out", tmp_path / "out", "--jobs", "1", "--timeout", "1"]
    seen = set()
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                seen.update(process.children(recursive=True))
            time.sleep(0.2)
    assert process.returncode == 1
    assert len(seen) > 3
    wait_until(lambda: all(map(is_gone, seen)))
    assert_only_hangs_failed(read_results(tmp_path / "out"), expected)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_so_it_does_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    config, expected = project(tmp_path, ["python"])
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        rows = run_study(config, tmp_path / "out", scheduler=cluster.scheduler_address, timeout=1)
        (nanny,) = cluster.workers.values()
        left = psutil.Process(nanny.pid).children(recursive=True)
        assert all("resource_tracker" in str(each.cmdline()) for each in left)
    assert_only_hangs_failed(rows, expected)


def test_compiling_and_marked_work_are_loading_and_a_fit_is_not():
    numba, thread, seen = pytest.importorskip("numba"), threading.get_ident(), []

    class Listener(numba.core.event.Listener):
        def on_start(self, event):
            seen.append(is_loading(thread))

        on_end = on_start

    with numba.core.event.install_listener("numba:compile", Listener()):
        numba.njit(lambda: None)()
    with loading():
        seen.append(is_loading(thread))
    assert seen == [True] * 3
    assert not is_loading(thread)


def test_the_progress_names_a_fit_that_takes_far_longer_than_its_like(tmp_path, capsys):
    scenario = load_scenario(write_config(tmp_path, methods=[toy("my method")]))
    cells = calibrated_cells(scenario)
    stored = describe_run(scenario, cells).row_schema.empty_table()
    backlog = Backlog(Request.whole(scenario, cells), Shard(), stored)
    task, counts = next(backlog.tasks(TaskSizer())), RowCounts([backlog])
    counts.count([task], JobRows(run_task(task), [TaskReport(n_rows=2, seconds=4.0)]))
    with RunProgress(
        RunOptions(tmp_path), lambda name: ["pvrf-sim", "run", f"{name}.yaml"]
    ) as progress:
        for seconds, n_notes in ((39, 0), (41, 1), (50, 0)):
            counts.watch([(task, Reading(0, 2, 0, 0.8, seconds))])
            progress(counts)
            said = capsys.readouterr().err
            assert said.count("pvrf-sim run tiny.yaml --methods 'my method' --replay 2") == n_notes
