"""A method's errors against the true RMST of new subjects."""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.study.scenario.cells import Cell

ARMS = (0, 1)


def needs_test_set(cell: Cell) -> bool:
    """Without covariates an arm's subjects are all alike, so its error is known exactly."""
    return cell.population.propensity_b is None or bool(cell.design.covariate_names)


def true_rmsts(
    cell: Cell, covariates: Mapping[str, Any], n_rows: int, tau: float
) -> list[np.ndarray]:
    """Each subject's RMST in each arm. No covariate may be blank."""
    in_arms = ({**covariates, TREATMENT: np.full(n_rows, arm)} for arm in ARMS)
    return [cell.population.true_rmst(columns, tau) for columns in in_arms]


def error_scores(errors: Sequence[np.ndarray], in_arm_b: Any) -> dict[str, Any]:
    """Means over the last axis of each arm's errors. ``in_arm_b`` is 0 or 1, or a probability."""
    (in_a, in_b), in_arm_a = errors, 1 - in_arm_b
    return {
        "rmse": np.sqrt(np.mean(in_arm_a * in_a**2 + in_arm_b * in_b**2, axis=-1)),
        "rmse_delta": np.sqrt(np.mean((in_a - in_b) ** 2, axis=-1)),
        "bias": np.mean(in_arm_a * in_a + in_arm_b * in_b, axis=-1),
    }


class BlockErrors:
    """The errors, in a block of replications, of a method that predicts one number for an arm."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._exact = cache(lambda tau: true_rmsts(cell, {}, 1, tau))
        self._draw = lru_cache(maxsize=1)(lambda block: cell.draw_batch(block, "test"))

    def scores(
        self, replications: tuple[int, ...], tau: float, means: Sequence[np.ndarray]
    ) -> dict[str, np.ndarray]:
        cell = self._cell
        if not cell.population.has_truth:
            return {}
        if not needs_test_set(cell):
            return _of_means(means, self._exact(tau), cell.population.propensity_b)
        test = self._draw(replications)
        if cell.design.generator is None:
            shape = test.treatment.shape
            truths = true_rmsts(cell, test.complete, test.treatment.size, tau)
            return _of_means(means, [truth.reshape(shape) for truth in truths], test.treatment)
        # A user's truth sees one test set at a time, lest its digits depend on the block.
        each = [
            self._one(test.sample(at).complete, tau, [mean[at : at + 1] for mean in means])
            for at in range(len(replications))
        ]
        return {name: np.concatenate([one[name] for one in each]) for name in each[0]}

    def _one(self, X: Any, tau: float, means: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        return _of_means(means, true_rmsts(self._cell, X, len(X), tau), X[TREATMENT].to_numpy())


def _of_means(
    means: Sequence[np.ndarray], truths: Sequence[np.ndarray], in_arm_b: Any
) -> dict[str, np.ndarray]:
    errors = [mean[:, None] - truth for mean, truth in zip(means, truths, strict=True)]
    return error_scores(errors, in_arm_b)
