"""The keys of the treatment, and the allocation of subjects to the two arms."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pvrf_sim.config.fields import (
    Effect,
    Effects,
    Number,
    Section,
    Share,
    Whole,
    refuse_repeats,
)
from pvrf_sim.simulation.covariates.base import Columns
from pvrf_sim.simulation.predictors import logistic_draws
from pvrf_sim.survival.strata import MAX_STRATA, order_by_stratum

MAX_BLOCK_SIZE = 1000


class Treatment(Section):
    """Who is in arm B, and the log hazard ratio of arm B (1) against arm A (0)."""

    probability: Share = 0.5
    """The share in arm B."""
    allocation: Literal["random", "fixed", "blocks"] = "random"
    """``random`` is simple randomisation, ``fixed`` puts exactly round(n · probability) subjects in
    arm B, and ``blocks`` uses permuted blocks in order of entry."""
    block_size: Whole | None = Field(default=None, ge=2, le=MAX_BLOCK_SIZE)
    """The size of a permuted block. Multiplied by ``probability``, it must give a whole number."""
    strata: tuple[str, ...] = Field(default=(), max_length=MAX_STRATA)
    """Categorical or 0/1 covariates. Each combination of them has its own blocks."""
    effect: Effect = 0.0
    """The log hazard ratio. A mapping such as ``{4: -0.5}`` gives it from each time since entry on,
    and it is 0 before the first time."""
    effect_after_transition: Number | None = None
    """The log hazard ratio from each setting's ``transition`` on, if ``effect`` is one number."""
    confounding: Effects = Field(default_factory=dict)
    """Terms in the log odds of arm B. The intercept is calibrated so that the share in arm B stays
    ``probability``."""

    def periods(self, transition: float | None) -> dict[float, float]:
        """The treatment's log hazard ratio in each period, keyed by the period's start."""
        if isinstance(self.effect, dict):
            return {0.0: 0.0} | self.effect
        if transition is None or self.effect_after_transition is None:
            return {0.0: self.effect}
        return {0.0: self.effect, transition: self.effect_after_transition}

    def in_arm_b(
        self, uniforms: np.ndarray, intercept: Any, covariates: Columns, entry_date: np.ndarray
    ) -> np.ndarray:
        """Whether each subject is allocated to arm B, as an array of the shape (trial, subject).

        ``intercept`` is that of the log odds of arm B, and is used by simple randomisation only.
        """
        if self.allocation == "random":
            return logistic_draws(uniforms, intercept, self.confounding, covariates)
        if self.block_size is None:
            return _lowest(uniforms, round(uniforms.shape[1] * self.probability))
        columns = (covariates[name] for name in self.strata)
        keys = [getattr(each, "codes", each).reshape(uniforms.shape) for each in columns]
        order, is_first = order_by_stratum(keys, within=entry_date)
        place = np.arange(len(order)) - np.maximum.accumulate(np.arange(len(order)) * is_first)
        chosen, n_in_b = np.empty(uniforms.shape, bool), round(self.block_size * self.probability)
        chosen.put(order, _permuted_blocks(uniforms.take(order), place, self.block_size, n_in_b))
        return chosen

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if isinstance(self.effect, dict) and self.effect_after_transition is not None:
            raise ValueError("effect_after_transition: 'effect' lists its own times of change.")
        if self.allocation != "random" and any(self.confounding.values()):
            raise ValueError(
                f"allocation: a {self.allocation} allocation cannot have 'confounding'."
            )
        return self

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        refuse_repeats(self.strata, "strata")
        if self.allocation != "blocks":
            if self.block_size or self.strata:
                key = "block_size" if self.block_size else "strata"
                raise ValueError(f"{key}: needs 'allocation: blocks'.")
            return self
        if self.block_size is None:
            raise ValueError("allocation: blocks need a 'block_size', such as 4.")
        n_in_b = self.block_size * self.probability
        if abs(n_in_b - round(n_in_b)) > 1e-6 or not 0 < round(n_in_b) < self.block_size:
            raise ValueError(
                f"block_size: a block of {self.block_size} would have {n_in_b:.7g} subjects in arm "
                "B. Times 'probability' it must be a whole number; a third is 1/3."
            )
        return self


def _lowest(uniforms: np.ndarray, count: int) -> np.ndarray:
    """Marks the ``count`` smallest numbers of each row."""
    if not count:
        return np.full(uniforms.shape, False)
    return uniforms <= np.partition(uniforms, count - 1, axis=1)[:, count - 1, None]


def _permuted_blocks(uniforms: np.ndarray, place: np.ndarray, size: int, n_in_b: int) -> np.ndarray:
    """Allocates subjects in permuted blocks; true stands for arm B.

    ``place`` is a subject's rank within the stratum. Each subject draws one of the block's
    remaining allocations at random, so a stratum's last block may be incomplete.
    """
    chosen, position = np.empty(len(place), bool), np.append(place % size, 0)
    rows = np.flatnonzero(position[:-1] == 0)
    free_in_b = np.full(len(rows), n_in_b)
    for n_free in range(size, 0, -1):
        chosen[rows] = in_b = uniforms[rows] * n_free < free_in_b
        continues = position[rows + 1] > 0
        rows, free_in_b = rows[continues] + 1, (free_in_b - in_b)[continues]
    return chosen
