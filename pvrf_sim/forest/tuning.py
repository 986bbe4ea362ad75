"""Chooses mtry by cross-validation, on covariates that are ranked once."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import KFold

from pvrf_sim.encoding import Encoding
from pvrf_sim.errors import InputError
from pvrf_sim.forest import engine
from pvrf_sim.forest.kernels.covariates import Covariates, level_counts
from pvrf_sim.forest.kernels.data import make_task
from pvrf_sim.forest.regressors import ForestRegressor
from pvrf_sim.forest.settings import mtry_from
from pvrf_sim.forest.warm_up import compile_kernels
from pvrf_sim.parameters import thread_count, whole_number

N_FOLDS = 5


class Tuning(NamedTuple):
    """The values of mtry to try, and the number of trees to grow in each fold."""

    grid: list[int]
    n_trees: int

    @classmethod
    def of(cls, grid: Any, n_trees: Any, n_columns: int) -> "Tuning":
        grid = default_grid(n_columns) if grid is None else grid
        if np.ndim(grid) != 1 or len(grid) == 0:
            raise InputError(f"tuning_grid must list values for max_features, not {grid!r}.")
        values = sorted({mtry_from(value, n_columns) for value in grid})
        return cls(values, whole_number("tuning_trees", n_trees, 1))


def default_grid(n_columns: int) -> list[int]:
    """About five values spread up to p: 2, 4, 8, 12 and 16 for p = 16."""
    return sorted({max(1, int(n_columns * share + 0.5)) for share in (0.125, 0.25, 0.5, 0.75, 1)})


def fit_forests(
    template: ForestRegressor,
    encoding: Encoding,
    codes: np.ndarray,
    responses: np.ndarray,
    tuning: Tuning | None,
) -> tuple[list[ForestRegressor], np.ndarray | None]:
    """One forest for each column of ``responses``, and the held-out predictions at its mtry.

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
    return forests, np.column_stack(held_out) if held_out else None


def _tune(
    template: ForestRegressor,
    encoding: Encoding,
    data: Covariates,
    response: np.ndarray,
    tuning: Tuning,
) -> tuple[int, np.ndarray]:
    if data.n_rows < N_FOLDS:
        raise InputError(f"Tuning needs {N_FOLDS} rows, not {data.n_rows}. Set max_features.")
    grid, n_trees = tuning
    seed, n_threads = template.random_state, thread_count(template.n_jobs)
    levels = level_counts(encoding)
    predictions = np.empty((len(grid), data.n_rows))
    compile_kernels()
    folds = KFold(N_FOLDS, shuffle=True, random_state=seed % 2**32).split(response)
    for fold, (train, test) in enumerate(folds):
        task = make_task(response, train, n_trees, seed=[seed, fold + 1])
        rules = template.rules(data.n_rows, data.n_columns)
        # A subsample keeps its share of the rows, also where it was given as a count.
        rules = rules._replace(n_sampled=max(1, rules.n_sampled * len(train) // data.n_rows))
        for position, mtry in enumerate(grid):
            trees = engine.grow(data, task, rules._replace(mtry=mtry), n_threads)
            predictions[position, test] = engine.predict(trees, data.values[test], levels, 1)
    best = int(np.argmin(np.mean((predictions - response) ** 2, axis=1)))
    return grid[best], predictions[best]
