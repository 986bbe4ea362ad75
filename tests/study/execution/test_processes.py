"""Real workers and real signals."""

import os
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from pvrf_sim import read_results, run_study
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


@contextmanager
def started(*command, **options):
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


@pytest.mark.parametrize("stop", ["kill", "interrupt"])
def test_a_stopped_run_leaves_no_worker_and_keeps_its_rows(tmp_path, stop):
    config = write_config(tmp_path, methods=[toy("quick"), toy("endless", pause=600)])
    command = [*COMMAND, "run", config, "--out", tmp_path / "out", "--jobs", "1"]
    with started(*command, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: has_saved_rows(tmp_path))
        children = psutil.Process(process.pid).children(recursive=True)
        if stop == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert process.wait(180) == (-signal.SIGKILL if stop == "kill" else 130)
        assert children
        wait_until(lambda: all(map(is_gone, children)))
    assert open_study(tmp_path / "out/tiny").rows["method"].tolist() == ["quick", "quick"]
    with pytest.warns(UserWarning, match="unfinished"):
        assert run(tmp_path, methods=[toy("quick")])[1] == 4


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_a_killed_run_leaves_no_r_at_work(tmp_path):
    config = write_config(tmp_path, methods=["endless.R:fit"])
    code = "fit <- function(data, tau) { file.create('begun'); Sys.sleep(600) }"
    (tmp_path / "endless.R").write_text(code)
    with started(*COMMAND, "run", config, "--out", tmp_path / "out", "--jobs", "1") as process:
        wait_until((tmp_path / "begun").exists)
        children = psutil.Process(process.pid).children(recursive=True)
        assert [child.name() for child in children].count("R") == 1
        process.kill()
        wait_until(lambda: all(map(is_gone, children)))


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_dask_cluster_gives_the_same_rows(tmp_path):
    distributed = pytest.importorskip("distributed")
    config = write_config(tmp_path)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        rows = run_study(config, tmp_path / "cluster", scheduler=cluster.scheduler_address)
    assert_same_rows(rows, run(tmp_path)[0])
