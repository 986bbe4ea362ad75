"""The R process that runs users' R code. It starts when first needed, and again if it has ended."""

import atexit
import os
import secrets
import shutil
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np

from pvrf_sim.basics.errors import FitError, InputError
from pvrf_sim.config.r.serialisation import encode
from pvrf_sim.config.user_code import WORKER_VARIABLE, death_with_parent

_SERVER = Path(__file__).with_name("server.R")


@dataclass
class Reply:
    """R's reply to one request. Each line has a name, under which its words are stored."""

    lines: dict[str, list[list[str]]] = field(default_factory=dict)

    def texts(self, name: str) -> list[str]:
        spelt = self.lines.get(name, [])
        return [bytes.fromhex("".join(words)).decode(errors="replace") for words in spelt]

    def numbers(self, name: str) -> np.ndarray:
        words = self.lines[name][0]
        return np.array([np.nan if word == "NA" else float(word) for word in words])


class Session:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._temporary_folder = ""
        # R starts each line of a reply with this token, to set it apart from what users' code
        # prints.
        self._mark = secrets.token_hex(8)
        self._lock = threading.Lock()
        self._unused: list[str] = []

    def ask(self, **request: Any) -> Reply:
        """Sends R a request. An error in R is raised as a ``FitError``, with R's traceback."""
        with self._lock:
            unused, self._unused = self._unused, []
            message = encode(request | {"forget": unused or None})
            try:
                reply = self._exchange(message)
            except BaseException:
                # R is stopped, since the rest of this reply would otherwise be read as the next
                # reply.
                self.close()
                raise
        for text in reply.texts("error"):
            error = FitError(f"R: {text}")
            error.add_note("The calls in R, outermost first:\n" + reply.texts("traceback")[0])
            raise error
        return reply

    def forget(self, handle: str) -> None:
        """Has R free the fitted model with this handle, at the next request."""
        self._unused.append(handle)

    def close(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            with suppress(OSError, subprocess.TimeoutExpired):
                # This closes R's standard input, which makes it quit.
                process.communicate(timeout=1)
            with suppress(OSError), process:
                process.kill()
            shutil.rmtree(self._temporary_folder, ignore_errors=True)

    def _exchange(self, message: bytes) -> Reply:
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._start()
        process, reply = self._process, Reply()
        assert process and process.stdin and process.stdout
        with suppress(BrokenPipeError):
            process.stdin.write(message)
            process.stdin.flush()
        for line in process.stdout:
            printed, _, marked = line.decode(errors="replace").partition(self._mark)
            sys.stderr.write(printed)
            if marked:
                name, *words = marked.split()
                if name == "end":
                    return reply
                reply.lines.setdefault(name, []).append(words)
        raise FitError(f"The R process ended with status {process.wait()}.")

    def _start(self) -> None:
        rscript = shutil.which("Rscript")
        if rscript is None:
            raise InputError(
                "a function written in R needs R 4.0 or later, and Rscript is not on the PATH. "
                "Install R from https://cran.r-project.org, or with `apt install r-base` or "
                "`brew install r`."
            )
        # R cannot delete its tempdir() if it is killed, so that is put in a folder that we delete.
        worker_folder = os.environ.get(WORKER_VARIABLE)
        self._temporary_folder = mkdtemp(prefix="pvrf-sim-r-", dir=worker_folder)
        self._process = subprocess.Popen(
            [rscript, str(_SERVER), self._mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"TMPDIR": self._temporary_folder},
            # R gets its own session so that Ctrl-C reaches only Python, which then stops R. Ctrl-C
            # does not reach a study's workers anyway, so there R stays in the worker's process
            # group and is killed with it.
            start_new_session=not worker_folder,
            preexec_fn=death_with_parent(),
        )


SESSION = Session()
atexit.register(SESSION.close)
