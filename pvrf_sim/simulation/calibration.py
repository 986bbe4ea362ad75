"""Solve for what a config states only by its result: shares, proportions and quantiles.

Every population mean is taken over one fixed set of points, so no value depends on a seed.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from pvrf_sim.errors import InputError
from pvrf_sim.simulation.design import Censoring, Design, Setting, TransitionQuantile
from pvrf_sim.simulation.hazard import Weibull, capped_exp
from pvrf_sim.simulation.population import Horizon, Population
from pvrf_sim.simulation.quadrature import N_NODES, Nodes, population_nodes

# Roots are logarithms, of numbers that a float must be able to hold.
_LOG_LIMIT = 600.0


class _Cohort(NamedTuple):
    """The nodes, each weighted in each arm by its probability of being there."""

    nodes: Nodes
    weights: np.ndarray
    censoring: Censoring

    def events(self, transition: float | None) -> Weibull:
        return self.nodes.events._replace(transition=transition)

    def mean(self, values: np.ndarray) -> float:
        return float(np.sum(self.weights * values))

    def log_event_times(self, transition: float | None) -> np.ndarray:
        return self.events(transition).log_time(self.nodes.exposure)

    def censored_share(self, log_rate: float, log_event_times: np.ndarray) -> float:
        exponent = self.nodes.censoring_predictor + self.censoring.shape * log_event_times
        return self.mean(-np.expm1(-capped_exp(log_rate + exponent)))

    def quantile(self, level: float, log_rate: float, transition: float | None, key: str) -> float:
        """The quantile of the observed time, given the log of the censoring rate."""
        events = self.events(transition)
        dropout = Weibull(log_rate + self.nodes.censoring_predictor, self.censoring.shape)

        def excess(log_time: float) -> float:
            time = np.exp(log_time)
            hazard = events.cumulative_hazard(time) + dropout.cumulative_hazard(time)
            return 1 - self.mean(np.exp(-hazard)) - level

        typical = -self.mean(events.log_rate) / events.shape
        return float(np.exp(_root(excess, typical, key)))


def calibrate(design: Design, setting: Setting, n_nodes: int = N_NODES) -> Population:
    """The population that has the setting's share in arm B, censoring proportion and quantiles."""
    nodes = population_nodes(design, setting, n_nodes)
    _check_hazards(nodes.events)
    intercept = _treatment_intercept(nodes.treatment_predictor, design.treatment.probability)
    in_arm_b = expit(intercept + nodes.treatment_predictor)
    cohort = _Cohort(nodes, np.stack([1 - in_arm_b, in_arm_b]) / n_nodes, setting.censoring)
    log_rate, transition = _censoring_and_transition(cohort, setting)

    def horizon(quantile: float | None, tau: float) -> Horizon:
        arm_a, arm_b = cohort.events(transition).restricted_mean(tau)
        return Horizon(quantile, tau, float(np.mean(arm_a - arm_b)))

    horizons = [
        horizon(level, cohort.quantile(level, log_rate, transition, "tau.quantiles"))
        for level in design.tau.quantiles
    ] + [horizon(None, tau) for tau in design.tau.values]
    rate = float(np.exp(log_rate))
    return Population(design, setting, intercept, rate, transition, tuple(horizons))


def _check_hazards(events: Weibull) -> None:
    largest = max(np.abs(events.log_rate).max(), np.abs(events.log_rate + events.jump).max())
    if not largest < _LOG_LIMIT * min(events.shape, 1):
        raise InputError(
            f"effects: with the treatment's effect and the event rate, the log hazard reaches "
            f"{largest:.3g} in size, so some times would be 0 or infinite. Use smaller effects."
        )


def _treatment_intercept(predictor: np.ndarray, probability: float) -> float:
    if not predictor.any():
        return float(logit(probability))
    return _root(
        lambda intercept: expit(intercept + predictor).mean() - probability,
        logit(probability) - np.median(predictor),
        "treatment.confounding",
    )


def _censoring_and_transition(cohort: _Cohort, setting: Setting) -> tuple[float, float | None]:
    """The log censoring rate and the transition; as a quantile, the latter moves with the rate."""
    key = f"setting '{setting.label}'"

    def transition_at(log_rate: float) -> float | None:
        if isinstance(setting.transition, TransitionQuantile):
            # Up to the transition, the observed times do not depend on where it lies.
            level = setting.transition.quantile
            return cohort.quantile(level, log_rate, None, f"{key}, transition")
        return setting.transition

    log_event_times = cache(cohort.log_event_times)

    def excess(log_rate: float) -> float:
        censored = cohort.censored_share(log_rate, log_event_times(transition_at(log_rate)))
        return censored - setting.censoring.proportion

    if setting.censoring.proportion == 0:
        return -np.inf, transition_at(-np.inf)
    typical = setting.censoring.shape * log_event_times(None) + cohort.nodes.censoring_predictor
    log_rate = _root(excess, -cohort.mean(typical), f"{key}, censoring")
    return log_rate, transition_at(log_rate)


def _root(rising: Callable[[float], float], guess: float, key: str) -> float:
    """Where a function that is negative far to the left, and positive far to the right, is 0."""
    rising = cache(rising)
    near = float(np.clip(guess, -_LOG_LIMIT, _LOG_LIMIT))
    step = -1.0 if rising(near) > 0 else 1.0
    while (far := float(np.clip(near + step, -_LOG_LIMIT, _LOG_LIMIT))) != near:
        if rising(near) * rising(far) <= 0:
            return float(brentq(rising, near, far, xtol=1e-11))
        near, step = far, 2 * step
    raise InputError(f"{key}: no finite value meets the target. Use smaller effects or shapes.")
