"""Held-out predictions on a cohort's folds, by the registry's methods and by peers in R."""

import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim import restricted_mean
from pvrf_sim.basics.errors import FitError, InputError
from pvrf_sim.methods.registry import build_estimator, entries
from pvrf_sim.survival.outcome import read_outcome
from scripts.real_data.cohorts import N_FOLDS, Cohort

NO_MODEL = "no_model"
_SCRIPT = Path(__file__).with_name("peers.R")
_PARAMS = {"pseudo_values": {"regressor": "sklearn.linear_model:RidgeCV"}}


class HeldOut(NamedTuple):
    """``seconds`` is the CPU time of all the folds. ``predicted`` is None after a refusal."""

    predicted: np.ndarray | None
    seconds: float
    warned: bool = False
    refusal: str = ""


def registry_methods() -> list[str]:
    """All but the log-rank test, which predicts nothing, and those that need the true model."""
    return [n for n, entry in entries().items() if entry.path and "terms" not in entry.needs]


def by_method(
    method: str,
    cohort: Cohort,
    usable: np.ndarray | bool = True,
    folds: Sequence[int] = range(N_FOLDS),
) -> HeldOut:
    """Trains on the ``usable`` rows alone. Any error but a refusal is a fault, and is raised."""
    start = time.process_time()
    predicted = np.full(len(cohort.y), np.nan)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            for fold in folds:
                test = cohort.fold == fold
                predicted[test] = _fitted(method, cohort, ~test & usable, fold)(cohort.X[test])
        except (InputError, FitError) as error:
            return HeldOut(None, time.process_time() - start, refusal=str(error))
    return HeldOut(predicted, time.process_time() - start, bool(caught))


def _fitted(method: str, cohort: Cohort, train: np.ndarray, seed: int) -> Callable:
    if method == NO_MODEL:
        outcome = read_outcome(cohort.y[train])
        overall = restricted_mean(outcome.time, outcome.event, cohort.tau, outcome.competing)
        return lambda X: overall.estimate
    known = {"treatment": _most_even_split(cohort.X)} if method == "kaplan_meier" else {}
    model = build_estimator(
        method, _PARAMS.get(method), tau=cohort.tau, random_state=seed, known=known
    )
    return model.fit(cohort.X[train], cohort.y[train]).predict


def _most_even_split(X: pd.DataFrame) -> str:
    """Few cohorts have arms, so a category stands in for them."""
    categories = X.filter(regex="^fac_")
    if categories.empty:
        raise InputError("The cohort has no category to stand in for the arms.")
    return max(categories, key=lambda name: categories[name].value_counts().min())


@cache
def installed_peers() -> list[str]:
    if shutil.which("Rscript") is None:
        return []
    return subprocess.check_output(["Rscript", _SCRIPT], text=True).split()


def by_peers(peers: Sequence[str], cohort: Cohort) -> dict[str, HeldOut]:
    if not peers:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        table, out = Path(folder, "table.csv"), Path(folder, "out.csv")
        cohort.table().to_csv(table, index=False)
        subprocess.run(["Rscript", _SCRIPT, table, repr(cohort.tau), out, *peers], check=True)
        columns = pd.read_csv(out, dtype=float)
    return {name: _from_column(column.to_numpy()) for name, column in columns.items()}


def _from_column(column: np.ndarray) -> HeldOut:
    predicted, (seconds, n_warnings) = column[:-2], column[-2:]
    if not np.isfinite(predicted).all():
        return HeldOut(None, seconds, refusal="R gave an error, or no finite prediction.")
    return HeldOut(predicted, seconds, n_warnings > 0)
