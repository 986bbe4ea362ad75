"""Chooses mtry by cross-validation, on covariates that are ranked once."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.encoding import Encoding
from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.parameters import whole_number
from pvrf_sim.forest.fold_forests import FoldForests
from pvrf_sim.forest.kernels.covariates import level_counts
from pvrf_sim.forest.regressors import ForestRegressor
from pvrf_sim.forest.sample_design import SampleDesign
from pvrf_sim.forest.settings import mtry_from

# Cross-validation of mtry proceeds in rounds, and drops poor values early. Each pair gives the
# share of the trees grown by the end of a round, and the number of standard errors by which a
# value's loss may exceed the best without being dropped. Each round doubles the trees, so that
# comparing the two halves estimates the Monte Carlo variance.
_ROUNDS = ((0.05, None), (0.1, 1.5), (0.2, 1.0), (0.4, 0.5))
_LEAST_TREES_TO_STOP_EARLY = 20

HeldOut = Callable[[], np.ndarray]


class Tuning(NamedTuple):
    """The values of mtry to try, the trees per fold, and whether poor values stop early."""

    grid: list[int]
    n_trees: int
    stops_early: bool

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
    """The values of mtry to try by default: 1/8, 1/4, 1/2, 3/4 and all of the covariates."""
    return sorted({max(1, int(n_columns * share + 0.5)) for share in (0.125, 0.25, 0.5, 0.75, 1)})


def fit_forests(
    template: ForestRegressor,
    encoding: Encoding,
    codes: np.ndarray,
    responses: np.ndarray,
    tuning: Tuning | None,
    weights: np.ndarray | None = None,
    clusters: np.ndarray | None = None,
) -> tuple[list[ForestRegressor], list[HeldOut]]:
    """Fits a copy of ``template`` to each column of ``responses``, and tunes mtry if asked to.

    Returns the forests and, if they were tuned, a function for each that computes its
    cross-validated predictions. ``template`` needs an integer seed. Every response uses the same
    random draws, so no forest depends on which others are fitted.
    """
    data, design = template.rank(encoding, codes), SampleDesign.of(len(codes), weights, clusters)
    forests, held_out = [], []
    for response in responses.T:
        forest = copy.copy(template)
        if tuning is not None:
            folds = FoldForests(
                template, data, level_counts(encoding), response, design, tuning.n_trees
            )
            forest.max_features, predictions = _tune(folds, response, design, tuning)
            held_out.append(predictions)
        forests.append(forest.fit_ranked(encoding, data, response, design))
    return forests, held_out


def _tune(
    folds: FoldForests, response: np.ndarray, design: SampleDesign, tuning: Tuning
) -> tuple[int, HeldOut]:
    """The mtry of least cross-validated error, and a function for its held-out predictions."""
    totals, running = np.zeros((len(tuning.grid), len(response))), np.arange(len(tuning.grid))
    grown = 0
    for end, margin in _rounds(tuning):
        earlier, mtrys = totals[running], [tuning.grid[position] for position in running]
        totals[running] = folds.add_trees(mtrys, slice(grown, end), earlier)
        if margin is not None:
            first, so_far = earlier / grown - response, totals[running] / end - response
            losses = _final_losses(first, so_far, grown, end, tuning.n_trees)
            running = running[_within_margin(losses, margin, design)]
        grown = end
        if len(running) == 1:
            break
    best = running[np.argmin(_mean_loss((totals[running] / grown - response) ** 2, design))]
    mtry, rest = tuning.grid[best], slice(grown, tuning.n_trees)

    def finish() -> np.ndarray:
        """The best mtry's held-out predictions, after growing the trees that tuning skipped."""
        held_out = folds.add_trees([mtry], rest, totals[[best]])[0] / tuning.n_trees
        intercept, slope = design.calibration(response, held_out)
        return intercept + slope * held_out

    return mtry, finish


def _rounds(tuning: Tuning) -> list[tuple[int, float | None]]:
    """The tuning rounds: the trees grown by the end of each, and its margin in standard errors."""
    n_trees = tuning.n_trees
    if not tuning.stops_early or n_trees < _LEAST_TREES_TO_STOP_EARLY or len(tuning.grid) == 1:
        return [(n_trees, None)]
    return [*((int(share * n_trees), margin) for share, margin in _ROUNDS), (n_trees, None)]


def _final_losses(
    first: np.ndarray, so_far: np.ndarray, n_first: int, n_so_far: int, n_final: int
) -> np.ndarray:
    """Each row's expected squared error with ``n_final`` trees, from its errors with fewer.

    ``first`` and ``so_far`` are the errors after ``n_first`` and ``n_so_far`` trees. Their
    difference estimates the Monte Carlo variance of a small forest, which differs between values of
    mtry.
    """
    variance = (first - so_far) ** 2 / (1 / n_first - 1 / n_so_far)
    return so_far**2 - variance * (1 / n_so_far - 1 / n_final)


def _within_margin(losses: np.ndarray, margin: float, design: SampleDesign) -> np.ndarray:
    """Which values of mtry have a loss within ``margin`` paired standard errors of the least."""
    shares = design.weights / design.weights.sum()
    excess = losses - losses[np.argmin(_mean_loss(losses, design))]
    means = _mean_loss(excess, design)
    by_cluster = [np.bincount(design.clusters, row) for row in (excess - means[:, None]) * shares]
    return means <= margin * np.linalg.norm(by_cluster, axis=1)


def _mean_loss(losses: np.ndarray, design: SampleDesign) -> np.ndarray:
    return np.average(losses, axis=1, weights=design.weights)
