"""An R function as a scikit-learn estimator."""

import uuid
import warnings
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from pvrf_sim.basics.errors import FitError, InputError, listing, suggestion
from pvrf_sim.config.r.functions import RFunction
from pvrf_sim.config.r.session import SESSION, Reply
from pvrf_sim.methods.spec import RESULT_KEYS
from pvrf_sim.survival.horizon import single_horizon
from pvrf_sim.survival.outcome import PARTS

_FUNCTIONS = ("predict", "predict_contrast")


def _where_declared(part: str) -> Any:
    return property(lambda method: part in method.takes)


class RMethod(BaseEstimator):
    """An estimator whose ``fit`` calls the R function ``name(data, tau, ...)`` in ``file``.

    The R function returns a list. The list may hold ``predict`` and ``predict_contrast``, which are
    functions of a data frame, and any of the results that ``contrast`` returns in Python.
    """

    takes_categories = True
    takes_competing = _where_declared("competing")
    takes_entry = _where_declared("entry")
    takes_weights = _where_declared("weights")
    takes_clusters = _where_declared("clusters")

    def __init__(
        self,
        tau: float,
        file: str,
        name: str,
        params: Mapping[str, Any],
        takes: tuple[str, ...] = (),
        random_state: int | None = None,
    ) -> None:
        self.tau = tau
        self.file = file
        self.name = name
        self.params = params
        self.takes = takes
        self.random_state = random_state

    def fit(self, X: Any, y: np.ndarray) -> Self:
        data = dict(pd.DataFrame(X).items())
        if clash := [name for name in y.dtype.names or () if name in data]:
            raise InputError(f"For a method in R, no covariate can be named '{clash[0]}'.")
        data |= {name: pd.Series(y[name]) for name in y.dtype.names or ()}
        self._held = _HeldFit()
        function = RFunction(Path(self.file), self.name).address
        tau = single_horizon(self.tau)
        reply = self._ask(
            "fit", data=data, tau=tau, params=self.params, keys=list(RESULT_KEYS), **function
        )
        self.functions_ = [name for name in _FUNCTIONS if name in reply.lines]
        # The names of other results are kept, so that a misspelt one can be pointed out.
        self.contrast_: dict[str, float | None] = dict.fromkeys(reply.texts("other_result"))
        for name in RESULT_KEYS:
            if name in reply.lines:
                self.contrast_[name] = float(reply.numbers(name)[0])
        if not self.functions_ and not self.contrast_.keys() & RESULT_KEYS:
            raise FitError(
                f"{self.name}() must return a list with 'predict' or 'estimate', or with any of "
                f"{listing((_FUNCTIONS[1], *RESULT_KEYS[1:]))}."
            )
        return self

    def predict(self, X: Any) -> np.ndarray:
        return self._call("predict", X)

    def predict_contrast(self, X: Any) -> np.ndarray:
        return self._call("predict_contrast", X)

    def contrast(self, X: Any, y: np.ndarray) -> dict[str, float | None]:
        """The estimate and test that the R function returned during ``fit``; X and y are unused."""
        return self.contrast_

    def _call(self, function: str, X: Any) -> np.ndarray:
        if function not in self.functions_:
            raise FitError(
                f"{self.name}() returned no '{function}' function, which is needed here."
            )
        return self._ask("predict", data=pd.DataFrame(X), which=function).numbers("predicted")

    def _ask(self, action: str, **request: Any) -> Reply:
        seed = None if self.random_state is None else self.random_state % 2**31
        reply = SESSION.ask(action=action, handle=self._held.handle, seed=seed, **request)
        for text in reply.texts("warning"):
            warnings.warn(f"R: {text}", stacklevel=3)
        return reply


class _HeldFit:
    """A handle to a fit in the R process, which R frees once this object is garbage-collected."""

    def __init__(self) -> None:
        self.handle = uuid.uuid4().hex
        weakref.finalize(self, SESSION.forget, self.handle)


def r_estimator(path: str, params: Mapping[str, Any], tau: float, folder: Path | None) -> RMethod:
    """The estimator for ``file.R:name``, once R has read the file and the arguments are checked."""
    function = RFunction.named(path, folder)
    (file, name), reply = function, function.describe()
    _check_arguments(name, reply.texts("arguments")[0].split("\n"), params)
    declared = reply.texts("declared")[0].split("\n")
    takes = tuple(part for part in PARTS if f"takes_{part}" in declared)
    return RMethod(tau, str(file), name, dict(params), takes)


def _check_arguments(name: str, arguments: list[str], params: Mapping[str, Any]) -> None:
    if "..." in arguments:
        return
    if "tau" not in arguments[1:]:
        raise InputError(f"{name}() must take the data and then 'tau': function(data, tau).")
    for key in params:
        if key not in arguments[1:]:
            raise InputError(f"{name}() has no argument '{key}'. {suggestion(key, arguments[1:])}")
