"""Finds what is wrong with a study's method or metric, before any work."""

import inspect
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pvrf_sim.basics.errors import InputError
from pvrf_sim.config.user_code import import_object
from pvrf_sim.methods.registry import KAPLAN_MEIER, LOGRANK, build_estimator, is_r_function
from pvrf_sim.methods.spec import Method
from pvrf_sim.simulation.design import TREATMENT


def check_method(
    method: Method,
    *,
    interval: str | None,
    folder: Path,
    shapes: Iterable[tuple[int, int]],
    competing: bool,
) -> None:
    """``shapes`` are those of the X that it will get; ``competing`` says if y has such events."""
    _refuse_main(method.method)
    if method.method == LOGRANK:
        if method.params or interval:
            raise InputError("'logrank' is a test only. It takes no params and no interval.")
    # Building an estimator imports scikit-learn, which takes longer than many a whole study.
    elif method.method != KAPLAN_MEIER or method.params or interval == "own":
        _check_estimator(method, _built(method, interval, folder), interval, shapes, competing)


def check_metric(path: str, folder: Path) -> None:
    _refuse_main(path)
    function = import_object(path, folder)
    try:
        inspect.signature(function).bind("predicted", "truth", "X")
    except TypeError:
        raise InputError(f"'{path}' must be a function of (predicted, truth, X).") from None
    except ValueError:
        pass  # a compiled function may not tell its arguments


def _refuse_main(path: str) -> None:
    if path.startswith("__main__:"):
        raise InputError("workers cannot import __main__. Put the code in a file of its own.")


def _built(method: Method, interval: str | None, folder: Path) -> Any:
    known = {"terms": (), "treatment": TREATMENT, "transition": None}
    try:
        return build_estimator(
            method.method,
            method.params,
            tau=1.0,
            known=known,
            folder=folder,
            must_predict=interval != "own",
        )
    finally:
        if is_r_function(method.method):
            from pvrf_sim.methods.r.session import SESSION

            SESSION.close()  # the workers have their own


def _check_estimator(
    method: Method,
    model: Any,
    interval: str | None,
    shapes: Iterable[tuple[int, int]],
    competing: bool,
) -> None:
    from pvrf_sim.models.base import check_parameters, refuse_unsupported

    if interval == "own" and not callable(getattr(model, "contrast", None)):
        raise InputError(
            f"'interval: own' needs a contrast(X, y) that gives the estimate and its se, and "
            f"'{method.method}' has none. 'doubly_robust' and 'bootstrap' work for any method."
        )
    if competing:
        refuse_unsupported(model, method.name, ["competing"])
    for shape in shapes:
        check_parameters(model, *shape)
