"""A fixed set of quasi-random subjects, whose means stand for population means."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from pvrf_sim.simulation.design import TREATMENT, Design, Setting
from pvrf_sim.simulation.hazard import Weibull
from pvrf_sim.simulation.population import event_times, linear_predictor
from pvrf_sim.terms import parse_term

N_NODES = 2**16
# A block at a time bounds the memory of a design with thousands of covariates.
_BLOCK = 2**13
_SCRAMBLING = 0
_BITS = 30


class Nodes(NamedTuple):
    """Each subject under both treatments: row 0 of a two-row array is arm A, and row 1 arm B."""

    events: Weibull
    exposure: np.ndarray
    censoring_predictor: np.ndarray
    treatment_predictor: np.ndarray


def population_nodes(design: Design, setting: Setting, n_nodes: int = N_NODES) -> Nodes:
    """Scrambled Sobol points over the covariates that matter and the draw of the event time."""
    parts = [_block_nodes(design, setting, *block) for block in _subjects(design, setting, n_nodes)]
    log_rate, jump, exposure, censoring, treatment = (
        np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)
    )
    events = Weibull(log_rate, setting.event.shape, None, jump)
    return Nodes(events, np.stack([exposure, exposure]), censoring, treatment)


def _subjects(
    design: Design, setting: Setting, n_nodes: int
) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    all_effects = (design.effects, design.treatment.confounding, setting.censoring.effects)
    terms = [text for effects in all_effects for text, effect in effects.items() if effect != 0]
    # Noise covariates take no dimension, so adding some changes no calibrated value.
    used = {name for text in terms for name in parse_term(text).names} - {TREATMENT}
    groups = [group.marginal(used) for group in design.covariates if used & set(group.names)]
    sobol = qmc.Sobol(1 + len(used), bits=_BITS, rng=np.random.default_rng(_SCRAMBLING))
    for _ in range(n_nodes // _BLOCK):
        # The centre of a point's cell is never 0 or 1.
        uniforms = np.ascontiguousarray(sobol.random(_BLOCK).T) + 2.0 ** -(_BITS + 1)
        columns: dict[str, np.ndarray] = {}
        for group in groups:
            start = 1 + len(columns)
            columns |= group.from_uniforms(uniforms[start : start + len(group.names)])
        yield -np.log(uniforms[0]), columns


def _block_nodes(
    design: Design, setting: Setting, exposure: np.ndarray, columns: dict[str, np.ndarray]
) -> tuple[np.ndarray, ...]:
    arms = [{**columns, TREATMENT: np.full(_BLOCK, arm)} for arm in (0.0, 1.0)]
    events = [event_times(design, setting, None, arm) for arm in arms]
    return (
        np.array([times.log_rate for times in events]),
        np.array([times.jump for times in events]),
        exposure,
        np.array([linear_predictor(setting.censoring.effects, arm, _BLOCK) for arm in arms]),
        linear_predictor(design.treatment.confounding, columns, _BLOCK),
    )
