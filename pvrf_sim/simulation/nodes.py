"""Quasi-Monte Carlo integration over a population, whose nodes are fixed, quasi-random subjects."""

from collections.abc import Iterator, Set
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from pvrf_sim.simulation.covariates.base import TREATMENT, Columns, CovariateGroup
from pvrf_sim.simulation.covariates.from_file import FileRows
from pvrf_sim.simulation.design import Design
from pvrf_sim.simulation.predictors import linear_predictor, names_in
from pvrf_sim.simulation.setting import ARMS, Setting
from pvrf_sim.simulation.times import Arm, Predictors

N_NODES = 2**16
# The quasi-random subjects are generated in chunks of this size, which limits the memory that a
# design with thousands of covariates needs.
_BLOCK = 2**13
_SCRAMBLING = 0
_BITS = 30


class NodeBlock(NamedTuple):
    """One chunk of the quasi-random subjects: their covariates and their event-time draws."""

    columns: Columns
    thresholds: np.ndarray
    """Standard exponential draws of the shape (kind of event, subject). An event happens when its
    cumulative hazard reaches the draw.
    """

    @property
    def size(self) -> int:
        return self.thresholds.shape[1]


class Nodes(NamedTuple):
    """The linear predictors and event-time draws of a setting's quasi-random subjects.

    If no covariate has an effect, the predictors and log odds are stored for one subject only.
    """

    predictors: list[Predictors]
    """The subjects' linear predictors in arm A and in arm B."""
    log_odds: np.ndarray
    """Each subject's log odds of being allocated to arm B, without the intercept."""
    thresholds: np.ndarray
    """The cumulative hazard at which each event happens, of the shape (kind of event, subject)."""


def setting_nodes(
    design: Design, setting: Setting, n_events: int = 0, n_nodes: int = N_NODES
) -> Nodes:
    """A setting's quasi-random subjects, with draws for ``n_events`` kinds of event (0 to 2)."""
    arms, confounding = [Arm(design, setting, arm) for arm in ARMS], design.treatment.confounding
    used = names_in(confounding, *(effects for arm in arms for effects in arm.effects))
    if used <= {TREATMENT}:
        # No covariate has an effect, so one subject's predictors serve for all.
        thresholds = _thresholds_alone(n_events, n_nodes)
        return Nodes([arm.predictors({}, 1) for arm in arms], np.zeros(1), thresholds)
    parts = [
        (
            linear_predictor(confounding, block.columns, block.size),
            block.thresholds,
            *(each for arm in arms for each in arm.predictors(block.columns, block.size)),
        )
        for block in node_blocks(design, used, n_events, n_nodes)
    ]
    log_odds, thresholds, *predictors = (
        np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)
    )
    return Nodes([Predictors(*predictors[:3]), Predictors(*predictors[3:])], log_odds, thresholds)


@lru_cache(maxsize=4)
def _thresholds_alone(n_events: int, n_nodes: int) -> np.ndarray:
    """The quasi-random exponential draws for the event times of a design without covariates."""
    blocks = _blocks([], n_events, n_nodes)
    return np.concatenate([block.thresholds for block in blocks], axis=1)


def node_blocks(design: Design, used: Set[str], n_events: int, n_nodes: int) -> Iterator[NodeBlock]:
    """Yields quasi-random subjects in chunks, from a scrambled Sobol sequence.

    Only the covariates in ``used`` and the event times take dimensions, so adding noise covariates
    changes no calibrated value. All rows of a covariate file (the first, if there are several)
    appear equally often.
    """
    groups = [group.marginal(used) for group in design.covariates if used & set(group.names)]
    return _blocks(groups, n_events, n_nodes)


def _blocks(groups: list[CovariateGroup], n_events: int, n_nodes: int) -> Iterator[NodeBlock]:
    if not groups and not n_events:
        yield NodeBlock({}, np.empty((0, 1)))
        return
    file = next((group for group in groups if isinstance(group, FileRows)), None)
    repeats = 1 << ((n_nodes - 1) // file.n_rows).bit_length() if file else 1
    n_nodes = repeats * file.n_rows if file else n_nodes
    # The first Sobol dimension is reserved for the event time, even if none is drawn. The last is
    # for the competing event, if there is one.
    n_draws = sum(group.n_draws for group in groups)
    rng = np.random.default_rng(_SCRAMBLING)
    sobol = scipy.stats.qmc.Sobol(max(n_events, 1) + n_draws, bits=_BITS, rng=rng)
    for first in range(0, n_nodes, _BLOCK):
        # Half of the Sobol sequence's resolution is added, so that no coordinate is exactly 0.
        uniforms = sobol.random(_BLOCK)[: n_nodes - first].T.copy() + 2.0 ** -(_BITS + 1)
        columns: Columns = {}
        start = 1
        for group in groups:
            draws = uniforms[None, start : start + group.n_draws]
            if group is file:
                draws[:] = ((first + np.arange(draws.size)) // repeats + 0.5) / file.n_rows
            columns |= group.from_uniforms(draws)
            start += group.n_draws
        yield NodeBlock(columns, -np.log(uniforms[[0, -1][:n_events]]))
