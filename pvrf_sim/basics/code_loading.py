"""Tells whether a thread is importing or compiling code, so that a timeout can leave that out."""

import sys
import threading
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

# A thread is loading code while one of these packages is on its stack, whoever called it.
_LOADERS = ("importlib.", "numba.core.")

_depths: Counter[int] = Counter()


@contextmanager
def loading() -> Iterator[None]:
    """Marks one-off work, such as starting R, as not counting towards a timeout.

    It works as a context manager and as a decorator.
    """
    thread = threading.get_ident()
    _depths[thread] += 1
    try:
        yield
    finally:
        _depths[thread] -= 1


def is_loading(thread: int) -> bool:
    innermost = sys._current_frames().get(thread)
    stack = traceback.walk_stack(innermost) if innermost else ()
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in stack)
    return _depths[thread] > 0 or any(module.startswith(_LOADERS) for module in modules)
