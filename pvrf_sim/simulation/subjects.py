"""A large, fixed sample of a design's population, from which users compute true values."""

from typing import TYPE_CHECKING

import numpy as np

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.seeds import named_generator
from pvrf_sim.simulation.covariates.base import TREATMENT
from pvrf_sim.simulation.design import Design
from pvrf_sim.simulation.nodes import node_blocks
from pvrf_sim.simulation.predictors import logistic_draws
from pvrf_sim.simulation.user_generator import PILOT_SIZE, UserGenerator
from pvrf_sim.survival.entry import population_weights
from pvrf_sim.survival.outcome import Outcome

if TYPE_CHECKING:
    import pandas as pd

N_SUBJECTS = 2**18
_MAX_COVARIATES = 500


def representative_subjects(design: Design, treatment_intercept: float | None) -> "pd.DataFrame":
    """The covariates and the treatment of at least ``N_SUBJECTS`` subjects, the same in every run.

    Unless they come from a user's generator they are quasi-random, so their means are very precise.
    """
    import pandas as pd

    if design.generator:
        return _generated_subjects(design.generator)
    if (count := len(design.covariate_names)) > _MAX_COVARIATES:
        raise InputError(
            f"a truth function gets {N_SUBJECTS:,} subjects, which allows for {_MAX_COVARIATES} "
            f"covariates, and the design has {count:,}. Give the truth as a number."
        )
    frames = []
    for block in node_blocks(design, set(design.covariate_names), 1, N_SUBJECTS):
        # No event time is needed here, so its quasi-random draw is used to allocate the arms.
        uniforms = np.exp(-block.thresholds[0])
        confounding = design.treatment.confounding
        in_arm_b = logistic_draws(uniforms, treatment_intercept, confounding, block.columns)
        frames.append(pd.DataFrame(block.columns | {TREATMENT: in_arm_b.astype(np.int64)}))
    return pd.concat(frames, ignore_index=True)


def _generated_subjects(generator: UserGenerator) -> "pd.DataFrame":
    import pandas as pd

    frames: list[pd.DataFrame] = []
    while sum(map(len, frames)) < N_SUBJECTS:
        rng = named_generator(0, "subjects", len(frames))
        frame, _ = generator.simulate(PILOT_SIZE, rng)
        if generator.sampling:
            frame = frame.iloc[_rows_of_population(generator, frame, rng)]
        frames.append(generator.covariates_of(frame).astype({TREATMENT: np.int64}))
    return pd.concat(frames, ignore_index=True)


def _rows_of_population(
    generator: UserGenerator, frame: "pd.DataFrame", rng: np.random.Generator
) -> np.ndarray:
    """A systematic resample that undoes the selection by sampling weights and delayed entry."""
    parts = {part: frame[name].to_numpy(float) for part, name in generator.sampling.items()}
    time = np.minimum(frame["time"].to_numpy(float), np.finfo(float).max)
    weights = population_weights(Outcome.of(time, frame["event"].to_numpy(bool), None, **parts))
    limits = np.cumsum(weights)[:-1] / weights.sum()
    return np.searchsorted(limits, (np.arange(len(frame)) + rng.random()) / len(frame), "right")
