"""Slow checks of the runner, through the real command. Each prints its figures and fails on a miss.

python -m scripts.stress_runner kills     20 SIGKILLs at random moments, resumed each time
python -m scripts.stress_runner same      one worker, two, three shards, and a Dask cluster
python -m scripts.stress_runner scale     1,000 against 10,000 replications
python -m scripts.stress_runner workers   two workers against one on scenario 4 (idle machine)
python -m scripts.stress_runner million   the memory to run, summarize, plot and report 10^6 rows
"""

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil

from pvrf_sim import read_results

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
CHEAP = [CONFIGS / "own_method.yaml", "--set", "n_train=200", "--set", "n_test=100"]
MIXED = [
    *CHEAP,
    "--set",
    "methods=[gee, {name: own, method: 'weibull_aft:WeibullRMST'}, "
    "{name: cart_forest, params: {n_estimators: 20}}]",
]

Process = subprocess.Popen[str]


@contextmanager
def started(*command: object, errors: int = subprocess.DEVNULL) -> Iterator[Process]:
    arguments = [sys.executable, "-m", *map(str, command)]
    with subprocess.Popen(
        arguments, stdout=subprocess.DEVNULL, stderr=errors, text=True, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def run(out: Path, *arguments: object) -> float:
    """Runs a study to its end, and returns the seconds that it took."""
    start = time.perf_counter()
    with started("pvrf_sim", "run", *arguments, "--out", out, errors=subprocess.PIPE) as process:
        messages = process.communicate()[1]
    require(process.returncode == 0, messages)
    return time.perf_counter() - start


def require(condition: bool, problem: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {problem}")


def wait_until(condition: Callable[[], bool], problem: str, seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        require(time.monotonic() < deadline, problem)
        time.sleep(0.01)


def group_members(leader: int) -> list[psutil.Process]:
    members = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, ProcessLookupError):
            if os.getpgid(process.pid) == leader and process.status() != psutil.STATUS_ZOMBIE:
                members.append(process)
    return members


def journal_bytes(out: Path) -> int:
    with suppress(FileNotFoundError):
        return sum(path.stat().st_size for path in out.glob("*/unmerged-*"))
    return 0


def require_same(expected: Path, found: Path) -> None:
    first, second = (read_results(out).drop(columns="seconds") for out in (expected, found))
    pd.testing.assert_frame_equal(first, second, check_exact=True)
    names = sorted(path.name for path in found.glob("[!.]*/*"))
    require(names == ["manifest.json", "metrics.parquet"], f"{found.name} left {names}")
    print(f"{found.name}: the same {len(first):,} rows as {expected.name}")


def kills(work: Path, reps: int) -> None:
    study, out = [*CHEAP, "--methods", "kaplan_meier,ridge", "--reps", reps], work / "killed"
    run(work / "undisturbed", *study)
    rng, slowest = random.Random(0), 0.0
    for _ in range(20):
        with started("pvrf_sim", "run", *study, "--out", out, errors=subprocess.PIPE) as process:
            moment = rng.choice(["start-up", "work", "work", "work"])
            if moment == "work":
                assert process.stderr
                process.stderr.readline()  # by now, earlier journals are merged
                wait_until(lambda: journal_bytes(out) > 0, "no row was saved")
            time.sleep(rng.uniform(0, 0.5 if moment == "work" else 4))
            require(process.poll() is None, "the run ended before its kill; raise --reps")
            process.kill()
            killed = time.monotonic()
            wait_until(lambda: not group_members(process.pid), "a worker outlived its run", 10)
            slowest = max(slowest, time.monotonic() - killed)
    print(f"20 kills; the last process was gone at most {slowest:.2f} s after its parent")
    run(out, *study)
    require_same(work / "undisturbed", out)


def same(work: Path, reps: int) -> None:
    study = [*MIXED, "--reps", reps]
    run(work / "one_worker", *study, "--jobs", 1)
    run(work / "two_workers", *study, "--jobs", 2)
    command = ["pvrf_sim", "run", *study, "--out", work / "three_shards", "--jobs", 1]
    with ExitStack() as stack:
        shards = [stack.enter_context(started(*command, "--shard", f"{i}/3")) for i in (1, 2, 3)]
        require([shard.wait() for shard in shards] == [0, 0, 0], "a shard failed")
    on_dask(work, study)
    for name in ("two_workers", "three_shards", "dask"):
        require_same(work / "one_worker", work / name)


def on_dask(work: Path, study: list[object]) -> None:
    contact, out = work / "scheduler.json", work / "dask"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", str(contact)]
    with ExitStack() as stack:
        stack.enter_context(started("dask", "scheduler", "--port", 0, *local))
        wait_until(lambda: contact.exists() and contact.stat().st_size > 0, "no scheduler")
        worker = ["dask", "worker", "--nthreads", 1, "--local-directory", work, *local]
        victim, _ = (stack.enter_context(started(*worker)) for _ in range(2))
        address = json.loads(contact.read_text())["address"]
        command = ["pvrf_sim", "run", *study, "--out", out, "--scheduler", address]
        client = stack.enter_context(started(*command))
        wait_until(lambda: journal_bytes(out) > 20_000, "the cluster saved no rows")
        require(client.poll() is None, "the run ended before a worker was killed; raise --reps")
        os.killpg(victim.pid, signal.SIGKILL)
        require(client.wait() == 0, "the run on the cluster failed")


def cost(*command: object) -> tuple[float, float]:
    """The seconds that a command takes, and the most MiB that it and its workers hold at once."""
    start, peak = time.perf_counter(), 0
    with started("pvrf_sim", *command) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children()]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
    require(process.returncode == 0, f"{command[0]} failed")
    return time.perf_counter() - start, peak / 2**20


def million(work: Path, reps: int) -> None:
    study = ["run", CONFIGS / "proportional.yaml", "--reps", reps, "--out", work, "--jobs", 1]
    study += ["--set", "vary.n_train=[100, 200]", "--set", "tau.values=[6, 9, 12, 15, 18]"]
    commands = {
        "run": study,
        "run again": study,
        "summarize": ["summarize", work],
        "plot": ["plot", work],
        "export": ["export", work],
        "report": ["report", work],
    }
    peaks = {}
    for name, command in commands.items():
        seconds, peaks[name] = cost(*command)
        print(f"{name}: {seconds:.1f} s, {peaks[name]:.0f} MiB at most")
        require(peaks[name] < 2048, f"{name} took more than 2 GiB")
    megabytes = (work / "report.html").stat().st_size / 1e6
    print(f"{len(read_results(work)):,} rows, and a report of {megabytes:.1f} MB")
    require(megabytes < 10, "the report has 10 MB or more")
    require(peaks["report"] <= peaks["plot"], "report took more memory than plot")


def scale(work: Path, reps: int) -> None:
    figures = []
    for count in (reps, 10 * reps):
        study = [*CHEAP, "--methods", "kaplan_meier", "--reps", count, "--jobs", 1]
        figures.append(cost("run", *study, "--out", work / str(count)))
        print(f"{count:,} replications: {figures[-1][0]:.1f} s, {figures[-1][1]:.0f} MiB at most")
    time_ratio, memory_ratio = (large / small for small, large in zip(*figures, strict=True))
    print(f"ratios: time {time_ratio:.2f}, memory {memory_ratio:.2f}")
    require(time_ratio <= 11 and memory_ratio <= 1.15, "the cost grows faster than the work")


def workers(work: Path, reps: int) -> None:
    study = [CONFIGS / "scenario4.yaml", "--reps", reps]
    # One tiny fit fills the cache of compiled code.
    tiny = [*study, "--reps", 1, "--set", "n_train=100", "--set", "tau.quantiles=[0.5]"]
    run(work / "tiny", *tiny, "--methods", "cart_forest", "--jobs", 1)
    one, two = (run(work / f"{jobs}_workers", *study, "--jobs", jobs) for jobs in (1, 2))
    require_same(work / "1_workers", work / "2_workers")
    print(f"one worker {one:.1f} s, two {two:.1f} s: ratio {one / two:.2f}")
    require(one / two >= 1.8, "two workers gave less than 1.8 times one")


CHECKS = {
    "kills": (kills, 1500),
    "same": (same, 40),
    "scale": (scale, 1000),
    "workers": (workers, 3),
    "million": (million, 50_000),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("check", choices=CHECKS)
    parser.add_argument("--reps", type=int, help="replications, in place of the check's own")
    options = parser.parse_args()
    check, default_reps = CHECKS[options.check]
    with tempfile.TemporaryDirectory() as folder:
        check(Path(folder), options.reps or default_reps)
