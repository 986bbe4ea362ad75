"""The ``Rscript`` of this process: started when first needed, and again if it has ended."""

import atexit
import secrets
import shutil
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pvrf_sim.basics.errors import FitError, InputError
from pvrf_sim.config.user_code import death_with_parent
from pvrf_sim.methods.r.serialisation import encode

_SERVER = Path(__file__).with_name("server.R")


@dataclass
class Reply:
    """The words of each line that R sent, by the line's name."""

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
        self._mark = secrets.token_hex(8)
        self._lock = threading.Lock()
        self._unused: list[str] = []

    def ask(self, **request: Any) -> Reply:
        """R's reply. An error in R is raised as a ``FitError``, with R's calls as a note."""
        with self._lock:
            unused, self._unused = self._unused, []
            message = encode(request | {"forget": unused or None})
            try:
                reply = self._exchange(message)
            except BaseException:
                self.close()  # or the rest of this reply would be taken for the next
                raise
        for text in reply.texts("error"):
            error = FitError(f"R: {text}")
            error.add_note("The calls in R, outermost first:\n" + reply.texts("traceback")[0])
            raise error
        return reply

    def forget(self, handle: str) -> None:
        """Have R free a fit, at the next request."""
        self._unused.append(handle)

    def close(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            with suppress(OSError, subprocess.TimeoutExpired):
                process.communicate(timeout=1)  # an R that ends by itself removes its tempdir()
            with suppress(OSError), process:
                process.kill()

    def _exchange(self, message: bytes) -> Reply:
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._process = _start(self._mark)
        process, reply = self._process, Reply()
        assert process.stdin and process.stdout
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


def _start(mark: str) -> subprocess.Popen[bytes]:
    rscript = shutil.which("Rscript")
    if rscript is None:
        raise InputError(
            "a method written in R needs R 4.0 or later, and Rscript is not on the PATH. Install R "
            "from https://cran.r-project.org, or with `apt install r-base` or `brew install r`."
        )
    return subprocess.Popen(
        [rscript, str(_SERVER), mark],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,  # Ctrl-C is for Python, which then ends R
        preexec_fn=death_with_parent(),
    )


SESSION = Session()
atexit.register(SESSION.close)
