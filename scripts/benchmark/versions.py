"""This version and the release as peers, each in processes of its own."""

import atexit
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from scripts.study_cases import ROOT

RELEASE = "59f3391"
_WORKER = Path(__file__).with_name("worker.py")


@cache
def version_folders() -> list[Path]:
    """This checkout, and then the release, unless git or that commit is absent."""
    folder = Path(tempfile.mkdtemp(prefix="pvrf-sim-release-"))
    atexit.register(shutil.rmtree, folder)
    command = ["git", "archive", "-o", folder / "release.zip", RELEASE, "pvrf_sim", "configs"]
    try:
        subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        print(f"git cannot give commit {RELEASE}: skipping its cells.")
        return [ROOT]
    shutil.unpack_archive(folder / "release.zip", folder)
    return [ROOT, folder]


def run_command(folder: Path, *arguments: object, **options: Any) -> None:
    command = [sys.executable, "-m", "pvrf_sim", *map(str, arguments)]
    done = subprocess.run(command, **inside(folder), capture_output=True, text=True, **options)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")


def cpu_seconds_together(commands: Mapping[Path, Sequence[str]], cache: str = "") -> list[float]:
    """The CPU time of Python with each folder's arguments. ``cache`` is for the compiled code.

    They all run at once on one core, since a shared machine's speed changes from minute to minute.
    """
    can_pin, processes, seconds = hasattr(os, "sched_setaffinity"), [], []
    pin = partial(os.sched_setaffinity, 0, [min(os.sched_getaffinity(0))]) if can_pin else None
    with tempfile.TemporaryFile("w+") as messages:
        for folder, arguments in commands.items():
            options = inside(folder) | {"stdout": messages, "stderr": messages, "preexec_fn": pin}
            options["env"] |= {"NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
            processes.append(subprocess.Popen([sys.executable, *arguments], **options))
        for process in processes:
            _, process.returncode, usage = os.wait4(process.pid, 0)
            if process.returncode:
                messages.seek(0)
                raise RuntimeError(f"{process.args} failed:\n{messages.read()}")
            seconds.append(usage.ru_utime + usage.ru_stime)
    return seconds


@contextmanager
def worker(folder: Path) -> Iterator[Callable[..., Any]]:
    """Gives a function that calls one of worker.py's by name."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, _WORKER], **inside(folder), **pipes) as process:

        def ask(name: str, *arguments: object) -> Any:
            pickle.dump((name, arguments), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)

        if (found := ask("folder")) != folder.resolve():
            raise RuntimeError(f"The worker took pvrf_sim from {found}, not from {folder}.")
        yield ask


def inside(folder: Path) -> dict[str, Any]:
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}}
