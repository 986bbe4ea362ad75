"""Compiles the numerical kernels with numba, and keeps the machine code between runs."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba

_PACKAGE = Path(__file__).parents[1]
# numba adds a subfolder and a file name of up to this many characters to the cache's path.
_LONGEST_CACHE_NAME = 140

_compile: Any = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)


@cache
def cache_folder() -> Path | None:
    """The first writable folder in which to cache compiled code, or None if there is none.

    The folder's name holds a hash of every kernel's source, since numba itself watches only the
    file that defines a kernel, and would run old code after a change to a function that the kernel
    calls. The hash also covers the processor, so that different nodes of a computing cluster can
    share a home folder.
    """
    digest = hashlib.sha256(repr(_target()).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if (
            b"pvrf_sim.basics.compilation import" in source
            or b"from numba" in source
            or "kernels" in path.relative_to(_PACKAGE).parts
        ):
            digest.update(source)
    for root in _cache_roots():
        folder = root / f"kernels-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # The long name rules out a folder where Windows' limit of 260 characters would be hit.
            with tempfile.NamedTemporaryFile(dir=folder, prefix="_" * _LONGEST_CACHE_NAME):
                return folder
        except OSError:
            continue
    return None


def _target() -> list[Any]:
    """Everything other than the source that the machine code depends on."""
    settings = [getattr(numba.config, name) for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    try:
        features = llvm.get_host_cpu_features().flatten()
    # LLVM cannot list the processor's features on every system.
    except RuntimeError:
        features = ""
    host = [llvm.get_process_triple(), llvm.get_host_cpu_name(), features]
    return [*host, *map(str, settings), sys.version_info[:2], numba.__version__, str(_PACKAGE)]


def _cache_roots() -> list[Path]:
    chosen = [Path(os.environ["NUMBA_CACHE_DIR"])] if os.environ.get("NUMBA_CACHE_DIR") else []
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    # Without a home folder, os.path.expanduser leaves a relative path, which is skipped here.
    # Path.expanduser would raise an error instead.
    return [*chosen, _PACKAGE / "__pycache__", *([user / "pvrf-sim"] if user.is_absolute() else [])]


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles a function that Python calls. The result releases the GIL and is cached on disk."""
    folder = cache_folder()
    if folder is None:
        return _compile(function)
    # numba reads this setting once, when the function is decorated.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
    try:
        return _compile(function, cache=True)
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]


def inlined(function: Callable[..., Any]) -> Any:
    """Compiles a helper that only compiled code calls. numba inlines it into each caller."""
    return _compile(function, inline="always")


def step(function: Callable[..., Any]) -> Any:
    """Like ``inlined``, but leaves the inlining to LLVM, which compiles nested calls far faster."""
    # This module relies on numba's internals. It is imported here so that only the users of this
    # decorator, the forests and their Shapley values, depend on them.
    from pvrf_sim.basics.steps import as_step

    return as_step(function)
