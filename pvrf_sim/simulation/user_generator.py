"""A user's own data generator: its config keys, how it is called, and checks of what it returns."""

import copy
import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from pvrf_sim.basics.errors import FitError, InputError, Severity, WarningKind, listing
from pvrf_sim.config.fields import FunctionPath, Section, refuse_repeats
from pvrf_sim.config.user_code import import_object, is_r_function
from pvrf_sim.simulation.covariates.base import TREATMENT

if TYPE_CHECKING:
    import pandas as pd

    from pvrf_sim.config.r.functions import RFunction

UNNAMED_OUTCOME_PART = WarningKind("unnamed_outcome_part", Severity.SERIOUS)

# Population values come from many small samples, since a generator may need memory of order n^2.
PILOT_SIZE = 2048

_OUTCOME_COLUMNS = ("time", "event", "competing")


class GeneratorCode(NamedTuple):
    """The ``simulate`` and ``true_rmst`` functions of a user's generator, as Python callables."""

    simulate: Callable[..., Any]
    true_rmst: Callable[..., Any] | None


class UserGenerator(Section):
    """Data from a function of yours. The same file may have ``true_rmst(X, tau, **params)``."""

    function: FunctionPath
    """``module:function``, which is called as ``function(n, rng, **params)``; or
    ``file.R:function``, which is called as ``function(n, ...)`` after ``set.seed``."""
    params: dict[str, Any] = Field(default_factory=dict)
    """Passed as YAML gives them, so an expression stays text unless it holds a factor."""
    entry: str | None = None
    """The column with each subject's time of delayed entry."""
    weights: str | None = None
    """The column of sampling weights."""
    cluster: str | None = None
    """The column that labels clusters."""
    _folder: Path | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _remember_folder(self, info: ValidationInfo) -> Self:
        if info.context is not None:
            self._folder = info.context.folder
        return self

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        names = [*self.sampling.values(), *_OUTCOME_COLUMNS, TREATMENT]
        refuse_repeats(names, "entry, weights and cluster", "Each needs a column of its own.")
        return self

    @property
    def sampling(self) -> dict[str, str]:
        """The names of the entry, weight and cluster columns, by ``survival_outcome`` argument."""
        parts = {"entry": self.entry, "weights": self.weights, "clusters": self.cluster}
        return {part: name for part, name in parts.items() if name is not None}

    def covariates_of(self, frame: "pd.DataFrame") -> "pd.DataFrame":
        return frame.drop(columns=[*_OUTCOME_COLUMNS, *self.sampling.values()], errors="ignore")

    def warn_of_unnamed_parts(self, covariates: "pd.DataFrame") -> None:
        """Warns of a column called entry, weights or cluster that is used as a covariate."""
        for key in ("entry", "weights", "cluster"):
            if key in covariates and getattr(self, key) is None:
                UNNAMED_OUTCOME_PART.warn(
                    f"generator: its column '{key}' is taken for a covariate. If it is a part of "
                    f"the outcome, add '{key}: {key}' to the generator's keys.",
                    about=key,
                )

    def in_folder(self, folder: Path) -> Self:
        """A copy that loads the user's code from another folder, as on a remote worker."""
        moved = self.model_copy()
        moved._folder = folder
        return moved

    def load(self) -> "GeneratorCode":
        """The user's functions. Raises ``InputError`` if their file cannot be loaded."""
        if is_r_function(self.function):
            from pvrf_sim.config.r.functions import RFunction

            function = RFunction.named(self.function, self._folder)
            return _code_in_r(function, function.address["stamp"])
        simulate = import_object(self.function, self._folder)
        module = import_module(self.function.partition(":")[0])
        return GeneratorCode(simulate, getattr(module, "true_rmst", None))

    def simulate(self, n: int, rng: np.random.Generator) -> tuple["pd.DataFrame", str]:
        """A checked sample of at most n subjects, and the text of any warnings that it gave."""
        code = self.load()
        with _global_generators_seeded(rng), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("ignore", DeprecationWarning)
            frame = self._call(self.function, code.simulate, n, rng)
        if problem := _fault_in(frame, n) or self._fault_in_sampling(frame):
            raise InputError(f"generator: {self.function} {problem}")
        if self.entry:  # Someone who leaves on entering was never at risk.
            frame = frame[frame[self.entry] < frame["time"]]
        if self.cluster:
            frame = frame.assign(**{self.cluster: frame[self.cluster].factorize()[0]})
        return frame, "; ".join(dict.fromkeys(f"generator: {each.message}" for each in caught))

    @property
    def has_truth(self) -> bool:
        return self.load().true_rmst is not None

    def true_rmst(self, X: "pd.DataFrame", tau: float) -> np.ndarray:
        name, function = f"{self.function.rpartition(':')[0]}:true_rmst", self.load().true_rmst
        assert function is not None
        given = self._call(name, function, X.copy(), tau)
        values = _as_numbers(given)
        if values is None or values.shape != (len(X),):
            raise InputError(f"generator: {name} must return one number for each row of X.")
        if (outside := ~((values >= 0) & (values <= tau * (1 + 1e-6)))).any():
            raise InputError(
                f"generator: {name} gave {values[outside][0]:g}, which is not between 0 and "
                f"tau = {tau:g}."
            )
        return values

    def _fault_in_sampling(self, frame: "pd.DataFrame") -> str | None:
        if absent := [name for name in self.sampling.values() if name not in frame]:
            return f"returned no column {listing(absent)}. It has: {listing(frame.columns)}."
        for name in filter(None, [self.entry, self.weights]):
            values = _as_numbers(frame[name]) if frame[name].dtype.kind in "iuf" else None
            if values is None or not np.all(np.isfinite(values) & (values >= 0)):
                return f"returned a '{name}' that is negative, blank or not a number."
        if self.entry and (frame[self.entry] > frame["time"]).any():
            return f"returned a row whose '{self.entry}' is after its 'time'. Leave such rows out."
        if self.cluster and frame[self.cluster].isna().any():
            return f"returned a blank '{self.cluster}'."
        return None

    def _call(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            # The parameters are copied, so that a function that modifies them affects no later
            # call.
            return function(*arguments, **copy.deepcopy(self.params))
        except FitError as error:
            raise InputError(f"generator: {name} failed. {error}") from error
        except (Exception, SystemExit) as error:
            raise InputError(f"generator: {name} raised {type(error).__name__}: {error}") from error


@lru_cache(maxsize=16)
def _code_in_r(function: "RFunction", stamp: str) -> GeneratorCode:
    """Python wrappers for a generator in R. ``stamp`` invalidates the cache after a file edit."""

    def simulate(n: int, rng: np.random.Generator, /, **params: Any) -> Any:
        return function.call([n], params, seed=int(rng.integers(2**31)))

    def true_rmst(X: "pd.DataFrame", tau: float, /, **params: Any) -> Any:
        return function._replace(name="true_rmst").call([X, tau], params, seed=0)

    has_truth = "true_rmst" in function.describe().texts("function")
    return GeneratorCode(simulate, true_rmst if has_truth else None)


@contextmanager
def _global_generators_seeded(rng: np.random.Generator) -> Iterator[None]:
    """Seeds the global random generators of Python and numpy, in case a user's function uses them.

    The seed is spawned from ``rng``, whose own stream is not advanced.
    """
    seed = int(rng.spawn(1)[0].integers(2**32))
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])  # noqa: NPY002


def _as_numbers(values: Any) -> np.ndarray | None:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        return None


def _fault_in(frame: Any, n: int) -> str | None:
    """What is wrong with a generator's result, as the end of a sentence; None if nothing is."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        found = "" if frame is None else f", not {type(frame).__name__}"
        return f"must return a pandas DataFrame{found}, or in R a data.frame."
    if absent := [name for name in (TREATMENT, "time", "event") if name not in frame]:
        return f"returned no column {listing(absent)}. It has: {listing(frame.columns)}."
    if not frame.columns.is_unique or not all(isinstance(name, str) for name in frame):
        return "must give each column a name of its own, as text."
    if not 0 < len(frame) <= n:
        return f"returned {len(frame):,} rows for n = {n:,}."
    for name in (TREATMENT, "event", "competing"):
        if name in frame and not frame[name].isin([0, 1, False, True]).all():
            return f"returned values other than 0 and 1 in '{name}'."
    if (
        "competing" in frame
        and (frame["event"].astype(bool) & frame["competing"].astype(bool)).any()
    ):
        return "returned a row with both 'event' and 'competing'. Only the first one counts."
    time = _as_numbers(frame["time"]) if frame["time"].dtype.kind in "iuf" else None
    if time is None or not np.all(time >= 0):
        return "returned a 'time' that is negative, blank or not a number."
    return None
