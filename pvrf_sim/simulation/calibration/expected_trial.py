"""What a design's trials look like on average, for a user to hold against a protocol."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.seeds import named_generator
from pvrf_sim.simulation.calibration.cohort import Cohort
from pvrf_sim.simulation.cutting import analysis_dates, cut
from pvrf_sim.simulation.generator import draw_batch
from pvrf_sim.simulation.nodes import N_NODES
from pvrf_sim.simulation.population import Population
from pvrf_sim.simulation.truth import restricted_means

_FEWEST_TRIALS, _MOST_TRIALS = 4, 256


class ExpectedAnalysis(NamedTuple):
    date: float | None
    """None where the trial runs to its end."""
    n_events: float
    n_entered: float


class AtHorizon(NamedTuple):
    rmst: tuple[float, ...]
    """In arm A and in arm B."""
    followed: float
    """The share of the trial's subjects who are still followed."""


class ExpectedTrial(NamedTuple):
    final: ExpectedAnalysis
    censored: float
    horizons: tuple[AtHorizon, ...]


def expected_trial(population: Population) -> ExpectedTrial:
    """At the final analysis, of a design that is given by its laws."""
    cohort = Cohort(population.design, population.setting, N_NODES, with_events=True)
    transition, log_rate = population.transition, population.log_censoring_rate
    final, risks = _from_laws(population, cohort)[-1], cohort.risks(transition, log_rate)

    def at_horizon(tau: float) -> AtHorizon:
        pairs = zip(cohort.arms, cohort.predictors, strict=True)
        means = (float(np.mean(restricted_means(*pair, transition, tau))) for pair in pairs)
        return AtHorizon(tuple(means), float(cohort.share_followed(risks, tau, final.date)))

    return ExpectedTrial(
        final,
        cohort.mean(cohort.chance_censored(transition, log_rate, final.date)),
        tuple(at_horizon(horizon.tau) for horizon in population.horizons),
    )


def expected_analyses(population: Population) -> list[ExpectedAnalysis]:
    """Each look and the final analysis, in a trial that never stops early."""
    if population.design.generator:
        return _from_samples(population)
    return _from_laws(population, Cohort(population.design, population.setting, N_NODES, True))


def with_looks_planned(population: Population, check_order: bool = True) -> Population:
    """An analysis with a date is planned for the events that the design expects by then."""
    setting = population.setting
    if not setting.looks:
        return population
    rules = setting.analyses.values()
    planned: list[float] = [rule.events or 0 for rule in rules]
    if setting.cutoff is None or any(rule.time for rule in rules):
        expected = expected_analyses(population)
        planned = [
            rule.events if rule and rule.events and not rule.time else each.n_events
            for rule, each in zip([*setting.looks, setting.cutoff], expected, strict=True)
        ]
        if check_order:
            _check_order(planned, setting.label)
    shares = np.minimum(np.maximum.accumulate(planned[:-1]) / max(planned[-1], 1e-300), 1)
    return replace(population, look_shares=tuple(shares.tolist()))


def _check_order(planned: list[float], label: str) -> None:
    for index, n_events in enumerate(planned[:-1]):
        if n_events >= planned[index + 1]:
            raise InputError(
                f"setting '{label}', looks.{index}: {n_events:,.0f} events are expected by then, "
                f"and {planned[index + 1]:,.0f} by the next analysis. List the looks in order, and "
                "before the cut-off."
            )


def _from_laws(population: Population, cohort: Cohort) -> list[ExpectedAnalysis]:
    solved, n = (population.transition, population.log_censoring_rate), population.design.n_train
    rules = [*population.setting.looks, population.setting.cutoff]
    return [
        ExpectedAnalysis(
            date, n * cohort.share_with_event(*solved, date), n * cohort.share_entered(date)
        )
        for date in (cohort.date_of(rule, *solved) for rule in rules)
    ]


def _from_samples(population: Population) -> list[ExpectedAnalysis]:
    """Means over fixed trials. Where a look is skipped, the next analysis stands for it."""
    n = population.design.n_train
    count = min(max(N_NODES // n, _FEWEST_TRIALS), _MOST_TRIALS)
    trials = draw_batch(population, n, [named_generator(0, "looks", at) for at in range(count)])
    dates = np.fmin.accumulate(analysis_dates(trials, population.setting)[::-1])[::-1]
    return [
        ExpectedAnalysis(float(day.mean()), data.n_events.mean(), data.n_entered.mean())
        for day in dates
        for data in [cut(trials, day)]
    ]
