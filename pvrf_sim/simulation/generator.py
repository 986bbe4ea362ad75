"""Random data from a calibrated population."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from pvrf_sim.errors import InputError
from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.simulation.hazard import Weibull
from pvrf_sim.simulation.population import Population, event_times, linear_predictor

_LOG_TIME_LIMIT = 700


class Sample(NamedTuple):
    """The covariates with the treatment (0 for arm A, 1 for arm B), and the observed outcome."""

    X: pd.DataFrame
    time: np.ndarray
    event: np.ndarray


def draw_sample(population: Population, n: int, rng: np.random.Generator) -> Sample:
    """Draw n subjects. A group added to the end of the covariates changes no other draw."""
    design, setting = population.design, population.setting
    allocation, event_draw, censoring_draw = _uniforms(rng, 3, n)
    columns: dict[str, np.ndarray] = {}
    for group in design.covariates:
        columns |= group.from_uniforms(_uniforms(rng, len(group.names), n))
    log_odds = linear_predictor(design.treatment.confounding, columns, n)
    in_arm_b = allocation < expit(population.treatment_intercept + log_odds)
    columns[TREATMENT] = in_arm_b.astype(np.int64)

    events = event_times(design, setting, population.transition, columns)
    log_event = events.log_time(-np.log(event_draw))
    log_censoring = _log_censoring_times(population, columns, -np.log(censoring_draw))
    log_time = np.minimum(log_event, log_censoring)
    if not np.all(np.abs(log_time) < _LOG_TIME_LIMIT):
        raise InputError("effects: a drawn time is 0 or infinite. Make the largest terms smaller.")
    return Sample(pd.DataFrame(columns), np.exp(log_time), log_event <= log_censoring)


def _uniforms(rng: np.random.Generator, count: int, n: int) -> np.ndarray:
    # An exact 0 has no logarithm and no normal quantile.
    return np.maximum(rng.random((count, n)), 2.0**-54)


def _log_censoring_times(
    population: Population, columns: dict[str, np.ndarray], exposure: np.ndarray
) -> np.ndarray:
    if population.censoring_rate == 0:
        return np.full(len(exposure), np.inf)
    censoring = population.setting.censoring
    predictor = linear_predictor(censoring.effects, columns, len(exposure))
    times = Weibull(np.log(population.censoring_rate) + predictor, censoring.shape)
    return times.log_time(exposure)
