"""Real workers and real signals."""

import os
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, nullcontext, suppress
from unittest.mock import patch

import psutil
import pytest

from pvrf_sim import read_results, run_study
from pvrf_sim.study.execution.pool import LocalPool
from pvrf_sim.study.store.results import open_study
from tests.study.support import BASE, COMMAND, assert_same_rows, run, toy, write_config


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def has_saved_rows(folder):
    return any(path.stat().st_size for path in (folder / "out/tiny").glob("unmerged-*"))


def own_temporary_folder(folder):
    (folder / "temporary").mkdir()
    return os.environ | {"TMPDIR": str(folder / "temporary")}


@contextmanager
def started(*command, **options):
    # A shell starts its background jobs with Ctrl-C ignored, and the command would inherit that.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(list(map(str, command)), start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def test_bad_methods_fail_alone_and_two_workers_equal_one(tmp_path):
    good = [*BASE["methods"], toy("loud", fault="print"), "gee"]
    bad = [toy(fault, fault=fault, after=0.5) for fault in ("raise", "nan", "kill")]
    config = write_config(tmp_path, methods=bad + good, replications=1)
    command = [*COMMAND, "run", config, "--out", tmp_path / "out", "--jobs", "2"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert "kill failed in 1 fit: The worker process died with SIGKILL" in result.stderr
    assert "chatter" not in result.stdout
    rows = read_results(tmp_path / "out")
    failed = rows[rows["status"] == "failed"]
    assert failed[["method", "tau"]].to_numpy().tolist() == [
        [name, 0.8] for name in ("kill", "nan", "raise")
    ]
    harmless = [toy(method["name"]) for method in bad]
    expected, _ = run(tmp_path / "one", methods=harmless + good, replications=1)
    assert_same_rows(rows.drop(failed.index), expected.drop(failed.index))


@pytest.mark.parametrize("stop", ["kill", "interrupt", "terminate"])
def test_a_stopped_run_leaves_no_process_and_keeps_its_rows(tmp_path, stop):
    has_r = bool(shutil.which("Rscript"))
    endless = "endless.R:fit" if has_r else toy("endless", pause=600)
    config = write_config(tmp_path, methods=[toy("quick"), endless])
    code = "fit <- function(data, tau) { file.create('begun'); Sys.sleep(600) }"
    (tmp_path / "endless.R").write_text(code)
    command = [*COMMAND, "run", config, "--out", tmp_path / "out", "--jobs", "1"]
    with started(*command, stderr=subprocess.PIPE, env=own_temporary_folder(tmp_path)) as process:
        wait_until(lambda: has_saved_rows(tmp_path) and (tmp_path / "begun").exists() == has_r)
        children = psutil.Process(process.pid).children(recursive=True)
        if stop == "kill":
            process.kill()
        elif stop == "interrupt":
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        else:
            for each in (process, *children, process):  # as a batch scheduler does
                with suppress(psutil.NoSuchProcess):
                    each.terminate()
        assert process.wait(180) == (-signal.SIGKILL if stop == "kill" else 130)
        assert children
        wait_until(lambda: all(map(is_gone, children)))
        said = process.stderr.read().decode()
    assert stop == "kill" or said.endswith("saved; run the same command to go on.\n")
    assert not list((tmp_path / "temporary").iterdir())
    assert open_study(tmp_path / "out/tiny").rows["method"].tolist() == ["quick", "quick"]
    with pytest.warns(UserWarning, match="unfinished"):
        assert run(tmp_path, methods=[toy("quick")])[1] == 4


UNRULY = """
import os, signal, time, warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
import numpy as np
from toy_methods import Toy

KEPT = []
warnings.warn("on import")

def start_child(folder):
    KEPT.append(ProcessPoolExecutor(1, mp_context=get_context("fork")))
    Path(folder, f"{KEPT[-1].submit(os.getpid).result()}.pid").touch()

class Grows(Toy):
    def fit(self, X, y):
        Path(self.flag, f"{os.getpid()}.worker").touch()
        if self.tau == 0.8 and not list(Path(self.flag).glob("*.pid")):
            start_child(self.flag)
            KEPT.append(np.ones(45_000_000))
            time.sleep(1.1)  # loky measures the memory once a second
        return super().fit(X, y)

class Dies(Toy):
    def fit(self, X, y):
        start_child(self.flag)
        os.kill(os.getpid(), signal.SIGKILL)
"""


def run_unruly(folder, methods, *options, **changes):
    (folder / "unruly.py").write_text(UNRULY)
    config = write_config(folder, methods=methods, **changes)
    command = [*COMMAND, "run", config, "--out", folder / "out", "--jobs", "1", *options]
    result = subprocess.run(command, capture_output=True, text=True, timeout=180)
    children = [int(path.stem) for path in folder.glob("*.pid")]
    assert children
    wait_until(lambda: all(map(is_gone, filter(None, map(process_numbered, children)))))
    return read_results(folder / "out"), result.stderr


def process_numbered(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid)


def test_a_worker_that_grows_is_replaced_and_no_fit_fails(tmp_path):
    grows = {"name": "grows", "method": "unruly:Grows", "params": {"flag": str(tmp_path)}}
    # The first method gives loky its measure of the worker's usual size.
    rows, said = run_unruly(tmp_path, [toy("first"), grows])
    assert rows["status"].tolist() == ["ok"] * 12
    assert len(list(tmp_path.glob("*.worker"))) == 2
    assert "Traceback" not in said
    assert said.lower().count("warning") == said.count("warning: on import") == 1


def test_a_dead_worker_whose_child_lives_on_costs_one_row(tmp_path):
    dies = {"name": "dies", "method": "unruly:Dies", "params": {"flag": str(tmp_path)}}
    one_fit = {"replications": 1, "tau": {"values": [0.4]}}
    rows, _ = run_unruly(tmp_path, [dies, "logrank"], "--timeout", "60", **one_fit)
    assert rows["status"].tolist() == ["failed", "ok"]
    assert rows["message"][0].startswith("The worker process died with SIGKILL")


@pytest.mark.parametrize(("most", "n_workers"), [(4096, 200), (128, 11)])
def test_the_limit_on_open_files_is_raised_or_else_fewer_workers_start(most, n_workers):
    with (
        patch("resource.getrlimit", return_value=(64, most)),
        patch("resource.setrlimit") as raised,
        patch("psutil.Process.num_fds", return_value=8),
        patch("pvrf_sim.study.execution.pool.Worker") as workers,
        nullcontext() if n_workers == 200 else pytest.warns(match="11 of the 200.*ulimit -n 1640"),
    ):
        LocalPool(200, None)
    assert (workers.call_count, raised.call_args.args[1]) == (n_workers, (min(most, 1640), most))


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_dask_cluster_gives_the_same_rows(tmp_path):
    distributed = pytest.importorskip("distributed")
    config = write_config(tmp_path)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        rows = run_study(config, tmp_path / "cluster", scheduler=cluster.scheduler_address)
    assert_same_rows(rows, run(tmp_path)[0])
