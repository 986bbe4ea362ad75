"""What a design's trials look like on average, for a user to hold against a protocol."""

from typing import NamedTuple

import numpy as np

from pvrf_sim.simulation.calibration.cohort import Cohort
from pvrf_sim.simulation.calibration.nodes import N_NODES
from pvrf_sim.simulation.population import Population
from pvrf_sim.simulation.truth import restricted_means


class AtHorizon(NamedTuple):
    rmst: tuple[float, ...]
    """In arm A and in arm B."""
    followed: float
    """The share of the trial's subjects who are still followed."""


class ExpectedTrial(NamedTuple):
    n_entered: float
    n_events: float
    censored: float
    cutoff_date: float | None
    horizons: tuple[AtHorizon, ...]


def expected_trial(population: Population) -> ExpectedTrial:
    """A cut-off by events is taken at the date when that many are expected."""
    cohort = Cohort(population.design, population.setting, N_NODES, with_events=True)
    transition, log_rate = population.transition, population.log_censoring_rate
    date, n = cohort.cutoff_date(transition, log_rate), population.design.n_train
    risks = cohort.risks(transition, log_rate)

    def at_horizon(tau: float) -> AtHorizon:
        pairs = zip(cohort.arms, cohort.predictors, strict=True)
        means = (float(np.mean(restricted_means(*pair, transition, tau))) for pair in pairs)
        return AtHorizon(tuple(means), float(cohort.share_followed(risks, tau, date)))

    return ExpectedTrial(
        n * cohort.share_entered(date),
        n * cohort.share_with_event(transition, log_rate, date),
        cohort.mean(cohort.chance_censored(transition, log_rate, date)),
        date,
        tuple(at_horizon(horizon.tau) for horizon in population.horizons),
    )
