"""The nodes of quasi-Monte Carlo integration: fixed subjects whose means are population means."""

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
# Nodes are made in blocks of this size, which bounds the memory of a design with thousands of
# covariates.
_BLOCK = 2**13
_SCRAMBLING = 0
_BITS = 30


class NodeBlock(NamedTuple):
    """The covariates and event thresholds of some of the nodes."""

    columns: Columns
    thresholds: np.ndarray
    """By (kind of event, subject), the standard exponential number that the cumulative hazard must
    reach for the event to happen."""

    @property
    def size(self) -> int:
        return self.thresholds.shape[1]


class Nodes(NamedTuple):
    """What the laws of a setting need to know of each quasi-random subject.

    Where no covariate is used, the predictors and log odds are of one subject, who stands for all.
    """

    predictors: list[Predictors]
    """The subject's linear predictors in arm A and in arm B."""
    log_odds: np.ndarray
    """The subject's log odds of arm B, without the intercept."""
    thresholds: np.ndarray
    """By (kind of event, subject), the cumulative hazard at which the event happens."""


def setting_nodes(
    design: Design, setting: Setting, n_events: int = 0, n_nodes: int = N_NODES
) -> Nodes:
    """The nodes of one setting, with draws for the first ``n_events`` kinds of event."""
    arms, confounding = [Arm(design, setting, arm) for arm in ARMS], design.treatment.confounding
    used = names_in(confounding, *(effects for arm in arms for effects in arm.effects))
    if used <= {TREATMENT}:
        # All subjects are alike, so one stands for them, and only their event times differ.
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
    """The thresholds of the nodes of any design that uses no covariate."""
    blocks = _blocks([], n_events, n_nodes)
    return np.concatenate([block.thresholds for block in blocks], axis=1)


def node_blocks(design: Design, used: Set[str], n_events: int, n_nodes: int) -> Iterator[NodeBlock]:
    """Scrambled Sobol points over the covariates that are used and the draws of the event times.

    Noise covariates take no dimension, so adding some changes no calibrated value. The rows of
    a file (the first, if there are several) all appear equally often.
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
    # The first dimension is kept for the event time even if that is not needed, and the last is the
    # competing event's.
    n_draws = sum(group.n_draws for group in groups)
    rng = np.random.default_rng(_SCRAMBLING)
    sobol = scipy.stats.qmc.Sobol(max(n_events, 1) + n_draws, bits=_BITS, rng=rng)
    for first in range(0, n_nodes, _BLOCK):
        # Each point moves to the centre of its cell of the binary grid, so that it is never 0 or 1.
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
