"""Whether a thread is loading code, which a process does once, and which is no part of a fit."""

import sys
import threading
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

# Any library may import or compile on first use without saying so. These packages do it for them.
_LOADERS = ("importlib.", "numba.core.")

_depths: Counter[int] = Counter()


@contextmanager
def loading() -> Iterator[None]:
    """Marks other work of that kind, such as starting R. It is a decorator too."""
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
