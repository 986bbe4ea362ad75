"""Chooses mtry by cross-validation, on covariates that are ranked once."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from pvrf_sim.basics.encoding import Encoding
from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.parameters import whole_number
from pvrf_sim.forest.folds import Folds
from pvrf_sim.forest.kernels.covariates import Covariates, level_counts
from pvrf_sim.forest.regressors import ForestRegressor
from pvrf_sim.forest.settings import mtry_from
from pvrf_sim.forest.warm_up import compile_kernels

# A race's rounds: the share of the trees grown by its end, and the standard errors by which a
# value of mtry may then trail. Each doubles the trees, so that two halves can be compared.
_ROUNDS = ((0.05, None), (0.1, 1.5), (0.2, 1.0), (0.4, 0.5))
_LEAST_TREES_TO_RACE = 20

HeldOut = Callable[[], np.ndarray]


class Tuning(NamedTuple):
    """The values of mtry to try, the trees to grow in each fold, and whether losers stop early."""

    grid: list[int]
    n_trees: int
    races: bool

    @classmethod
    def of(cls, grid: Any, n_trees: Any, search: Any, n_columns: int) -> "Tuning":
        grid = default_grid(n_columns) if grid is None else grid
        if np.ndim(grid) != 1 or len(grid) == 0:
            raise InputError(f"tuning_grid must list values for max_features, not {grid!r}.")
        if not (isinstance(search, str) and search in ("race", "full")):
            raise InputError(f"tuning_search must be 'race' or 'full', not {search!r}.")
        values = sorted({mtry_from(value, n_columns) for value in grid})
        return cls(values, whole_number("tuning_trees", n_trees, 1), search == "race")


def default_grid(n_columns: int) -> list[int]:
    """About five values spread up to p: 2, 4, 8, 12 and 16 for p = 16."""
    return sorted({max(1, int(n_columns * share + 0.5)) for share in (0.125, 0.25, 0.5, 0.75, 1)})


def fit_forests(
    template: ForestRegressor,
    encoding: Encoding,
    codes: np.ndarray,
    responses: np.ndarray,
    tuning: Tuning | None,
) -> tuple[list[ForestRegressor], list[HeldOut]]:
    """One forest for each column of ``responses``, and a way to its held-out predictions, if tuned.

    ``template`` needs an integer seed. Every response uses the same random draws, so no forest
    depends on which others are fitted.
    """
    data = template.rank(encoding, codes)
    forests, held_out = [], []
    for response in responses.T:
        forest = clone(template)
        if tuning is not None:
            forest.max_features, predictions = _tune(template, encoding, data, response, tuning)
            held_out.append(predictions)
        forests.append(forest.fit_ranked(encoding, data, response))
    return forests, held_out


def _tune(
    template: ForestRegressor,
    encoding: Encoding,
    data: Covariates,
    response: np.ndarray,
    tuning: Tuning,
) -> tuple[int, HeldOut]:
    compile_kernels()
    folds = Folds(template, data, level_counts(encoding), response, tuning.n_trees)
    totals, running = np.zeros((len(tuning.grid), data.n_rows)), np.arange(len(tuning.grid))
    grown = 0
    for end, margin in _rounds(tuning):
        earlier, mtrys = totals[running], [tuning.grid[position] for position in running]
        totals[running] = folds.add_trees(mtrys, slice(grown, end), earlier)
        if margin is not None:
            first, so_far = earlier / grown - response, totals[running] / end - response
            losses = _final_losses(first, so_far, grown, end, tuning.n_trees)
            running = running[_keep_up(losses, margin)]
        grown = end
        if len(running) == 1:
            break
    best = running[np.argmin(np.mean((totals[running] / grown - response) ** 2, axis=1))]
    mtry, rest = tuning.grid[best], slice(grown, tuning.n_trees)
    return mtry, partial(_finish, folds, mtry, rest, totals[[best]])


def _finish(folds: Folds, mtry: int, rest: slice, totals: np.ndarray) -> np.ndarray:
    """A value that won early needs its other trees only for its held-out predictions."""
    return folds.add_trees([mtry], rest, totals)[0] / rest.stop


def _rounds(tuning: Tuning) -> list[tuple[int, float | None]]:
    races = tuning.races and tuning.n_trees >= _LEAST_TREES_TO_RACE and len(tuning.grid) > 1
    early = [(int(share * tuning.n_trees), margin) for share, margin in _ROUNDS] if races else []
    return [*early, (tuning.n_trees, None)]


def _final_losses(
    first: np.ndarray, so_far: np.ndarray, n_first: int, n_so_far: int, n_final: int
) -> np.ndarray:
    """Each row's expected squared error with all trees, from its errors with fewer.

    Few trees add their own variance to the error, and more of it at some values of mtry.
    """
    variance = (first - so_far) ** 2 / (1 / n_first - 1 / n_so_far)
    return so_far**2 - variance * (1 / n_so_far - 1 / n_final)


def _keep_up(losses: np.ndarray, margin: float) -> np.ndarray:
    """Which values trail the leader by no more than ``margin`` paired standard errors."""
    excess = losses - losses[np.argmin(losses.mean(axis=1))]
    return excess.mean(axis=1) <= margin * excess.std(axis=1) / np.sqrt(losses.shape[1])
