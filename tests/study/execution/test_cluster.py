"""A local Dask cluster, whose workers can see no config's folder."""

import sys
import tempfile
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path
from threading import Barrier
from types import SimpleNamespace
from unittest.mock import Mock, patch

import pytest

from pvrf_sim import __version__, load_scenario, run_study
from pvrf_sim.basics.errors import DataWarning, InputError
from pvrf_sim.study.execution import cluster, dask_worker
from pvrf_sim.study.execution.jobs import Job
from pvrf_sim.study.execution.user_code_bundle import CodeBundle
from pvrf_sim.study.execution.worker import Death
from tests.study.support import write_config

distributed = pytest.importorskip("distributed")

METHOD = """
from sklearn.base import BaseEstimator
import numpy as np

class Mine(BaseEstimator):
    def __init__(self, tau):
        self.tau = tau
    def fit(self, X, y):
        return self
    def predict(self, X):
        from my_helper import SCALE
        return {number} * SCALE * (1 - np.asarray(X["treatment"]))
"""


def write(folder, **files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def project(folder, number):
    files = {"my_methods.py": METHOD.format(number=number), "my_helper.py": f"SCALE = {number}"}
    write(folder, **files, **{"my_metrics.py": f"def own(predicted, truth, X): return {number}"})
    changes = {"methods": ["my_methods:Mine"], "metrics": {"own": "my_metrics:own"}}
    return load_scenario(write_config(folder, **changes))


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.filterwarnings("ignore:The code behind")  # the test hides it from the workers
def test_two_runs_at_once_each_get_their_own_code(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    both_packed, submit = Barrier(2), cluster.ClusterPool.submit

    def hiding(pool, job):
        if job.tasks[0].folder.exists():
            job.tasks[0].folder.rename(job.tasks[0].folder.with_suffix(".hidden"))
            both_packed.wait(120)
        submit(pool, job)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as dask,
        patch.object(cluster.ClusterPool, "submit", hiding),
        ThreadPoolExecutor() as threads,
    ):
        scenarios = {number: project(tmp_path / f"p{number}", number) for number in (2, 3)}
        runs = {
            number: threads.submit(
                run_study, scenario, tmp_path / f"out{number}", scheduler=dask.scheduler_address
            )
            for number, scenario in scenarios.items()
        }
        for number, run in runs.items():
            assert run.result()[["ate", "own"]].to_numpy().tolist() == [[number**2, number]] * 6
        assert not list((tmp_path / "scratch").glob("pvrf-sim-*"))


def test_a_bundle_has_what_the_config_loads_and_nothing_else(tmp_path):
    needed = {
        "study/mine.py": "import numpy, helper\nfrom pack.inner import x",
        "study/helper.py": "import mine",
        "study/pack/inner.py": "from . import other",
        "study/pack/other.py": "not Python",
        "study/design.py": "def (",
        "r/fit.R": 'source("lib/more.R")',
        "r/lib/more.R": "source('fit.R')",
    }
    write(tmp_path, **needed, **{"study/secret.py": "", "study/pack/data.csv": "", "r/b.R": ""})
    config = {"methods": [{"method": "mine:M"}, "../r/fit.R:fit"], "vary": {"f": ["design:f"]}}
    folder = CodeBundle.of(tmp_path / "study", [config]).unpack(tmp_path / "copy")
    assert folder == tmp_path / "copy/study"
    files = filter(Path.is_file, folder.parent.rglob("*"))
    assert {
        path.relative_to(folder.parent).as_posix(): path.read_text() for path in files
    } == needed


def test_too_much_code_is_refused(tmp_path):
    write(tmp_path, **{"big.py": "#" * 6_000_000})
    with pytest.raises(InputError, match="at most 5 MB"):
        CodeBundle.of(tmp_path, ["big:Method"])


@pytest.fixture
def client():
    fake = Mock(status="running", nthreads=lambda: {"worker": 1})
    fake.run.side_effect = lambda function, *arguments: function(*arguments)
    fake.submit.side_effect = lambda *_, **__: Mock()
    with patch("distributed.Client", return_value=fake):
        yield fake


def pool_with(n_jobs):
    config = Mock(model_dump=lambda **_: {})
    pool = cluster.ClusterPool("fake", [SimpleNamespace(folder=Path("/f"), config=config)], None)
    for _ in range(n_jobs):
        pool.submit(Job((SimpleNamespace(folder=Path("/f")),)))
    return pool


def test_a_worker_of_another_version_is_refused_at_the_start_or_when_it_joins(client):
    with patch.object(dask_worker, "__version__", "0.9"):
        with pytest.raises(InputError, match=f"Every Dask worker needs pvrf-sim {__version__}"):
            pool_with(0)
        client.close.assert_called_once()
        with pytest.raises(InputError, match=r"A Dask worker has pvrf-sim 0\.9"):
            dask_worker.run_in_child(None, None, __version__, "job", None)


def test_only_a_few_tasks_are_out_at_a_time(client):
    assert [pool_with(n_jobs).has_room() for n_jobs in (1, 2)] == [True, False]
    client.nthreads = dict
    with pytest.warns(DataWarning, match="no workers yet"):
        assert pool_with(0).has_room()


def test_a_lost_scheduler_or_worker_ends_in_a_message(client):
    def finishing_with(error):
        future = Mock(result=Mock(side_effect=error))
        future.add_done_callback = lambda call: call(future)
        client.submit.side_effect = [future]
        return pool_with(1)

    assert isinstance(finishing_with(distributed.KilledWorker("t", None, 3)).collect()[1], Death)
    with pytest.raises(InputError, match="Lost the Dask scheduler"):
        finishing_with(CancelledError()).collect()
    pool, client.status = pool_with(0), "closed"
    with pytest.raises(InputError, match="Lost the Dask scheduler"):
        pool.has_room()
    pool.close()
    client.close.assert_called_once()


def test_no_dask_no_address_and_no_scheduler_are_each_named(client):
    with pytest.raises(InputError, match="needs an address"):
        cluster.ClusterPool(" ", [], None)
    with patch("distributed.Client", side_effect=OSError("timed out")):  # noqa: SIM117
        with pytest.raises(InputError, match="no Dask scheduler at 'fake'"):
            pool_with(0)
    with patch.dict(sys.modules, distributed=None), pytest.raises(InputError, match=r"\[cluster\]"):
        pool_with(0)


@pytest.fixture
def children():
    """Stands in for the child processes, and lists them."""
    made = []
    with (
        patch.object(dask_worker, "Worker", lambda *_: made.append(Mock()) or made[-1]),
        patch.object(dask_worker, "replace", lambda task, folder: folder),
        patch.object(dask_worker, "multiprocessing"),
    ):
        yield made
        dask_worker.end_children("ab")


def visit(key):
    return dask_worker.run_in_child([None], CodeBundle(key, ".", {}), __version__, "job", None)


def test_each_run_and_thread_keeps_one_child_and_one_folder(children):
    for key in "abab":
        visit(key)
    with ThreadPoolExecutor() as other:
        other.submit(visit, "a").result()
    assert [child.submit.call_count for child in children] == [2, 2, 1]
    folders = [child.submit.call_args.args[0][0] for child in children]
    dask_worker.end_children(["a"])
    assert [folder.exists() for folder in folders] == [False, True, False]


def test_what_a_killed_run_left_goes_once_it_is_idle_and_a_long_fit_stays(children):
    def long_fit(future):
        with patch.object(dask_worker, "_IDLE_SECONDS", -1):
            visit("b")

    visit("a")
    children[0].result = long_fit
    visit("a")
    assert not children[0].close.called
    long_fit(None)
    assert children[0].close.called


def test_a_run_that_ends_cancels_its_tasks_and_sets_no_default_client(client):
    pool_with(2).close()
    assert len(client.cancel.call_args.args[0]) == 2
    assert client.run.call_args.args[0] is dask_worker.end_children
    assert distributed.Client.call_args.kwargs["set_as_default"] is False
