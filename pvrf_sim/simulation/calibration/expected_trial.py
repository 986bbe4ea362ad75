"""The expected dates, events and patients of a trial's analyses, to compare with its protocol."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.seeds import named_generator
from pvrf_sim.simulation.calibration.node_means import NodeMeans
from pvrf_sim.simulation.cutting import analysis_dates, cut
from pvrf_sim.simulation.generator import draw_batch
from pvrf_sim.simulation.nodes import N_NODES
from pvrf_sim.simulation.population import Population
from pvrf_sim.simulation.sample import Batch
from pvrf_sim.simulation.setting import ARMS, Setting

_FEWEST_TRIALS, _MOST_TRIALS = 4, 256


class ExpectedAnalysis(NamedTuple):
    date: float | None
    """The date of the analysis; None if the trial is expected to run to its end instead."""
    n_events: float
    n_entered: float


class ExpectedTrial(NamedTuple):
    """The expected state of a trial at its final analysis."""

    final: ExpectedAnalysis
    censored: float
    followed: tuple[float, ...]
    """For each horizon tau, the share of the trial's subjects who are still at risk at tau."""


def expected_trial(population: Population, n_nodes: int = N_NODES) -> ExpectedTrial:
    """The expected final analysis of a design with built-in distributions, not a generator."""
    means = NodeMeans(population.design, population.setting, n_nodes, with_events=True)
    solved = population.transition, population.log_censoring_rate
    date, risks = means.date_of(population.setting.cutoff, *solved), means.risks(*solved)
    followed = (float(means.share_followed(risks, each.tau, date)) for each in population.horizons)
    if _waits_for_events_and_date(population.setting):
        trials = _fixed_trials(population)
        dates = analysis_dates(trials, population.setting)[-1]
        data = cut(trials, dates)
        return ExpectedTrial(_mean_analysis(data, dates), data.censored.mean(), tuple(followed))
    chances = means.chance_censored(*solved, date)
    n_entered = population.design.n_train * means.share_entered(date)
    share_with_event = means.mean((1 - chances) * (1 - means.first_events(solved[0])[1]))
    final = ExpectedAnalysis(date, n_entered * share_with_event, n_entered)
    return ExpectedTrial(final, means.mean(chances), tuple(followed))


def expected_analyses(population: Population) -> list[ExpectedAnalysis]:
    """The expected date, events and size of each interim and the final analysis, if none stops."""
    if population.design.generator or _waits_for_events_and_date(population.setting):
        return _from_samples(population)
    return _from_laws(population)


def _waits_for_events_and_date(setting: Setting) -> bool:
    """Whether some analysis waits for both a number of events and an earliest date.

    The expected maximum of two dates exceeds the maximum of their expectations, so such an
    analysis' date is averaged over simulated trials.
    """
    return any(rule.events and rule.has_earliest_date for rule in setting.analyses.values())


def with_looks_planned(population: Population, check_order: bool = True) -> Population:
    """The population with each interim look's planned information fraction (share of events).

    An analysis that is not purely event-driven is planned for the events expected at its date.
    """
    setting = population.setting
    if not setting.looks:
        return population
    rules = [*setting.looks, setting.cutoff]
    given = [rule.events if rule and rule.is_by_events_alone else None for rule in rules]
    planned: list[float] = [count or 0 for count in given]
    if None in given:
        expected = expected_analyses(population)
        planned = [count or each.n_events for count, each in zip(given, expected, strict=True)]
        if check_order:
            _check_events_increase(planned, expected, setting.label)
    shares = np.minimum(np.maximum.accumulate(planned[:-1]) / max(planned[-1], 1e-300), 1)
    return replace(population, look_shares=tuple(shares.tolist()))


def _check_events_increase(
    planned: list[float], expected: list[ExpectedAnalysis], label: str
) -> None:
    """Refuses a look that is planned for as many events as the next analysis, naming the cause."""
    for index, (look, following) in enumerate(pairwise(expected)):
        n_events, n_next = planned[index : index + 2]
        if n_events < n_next:
            continue
        if look.date is None or (following.date is None and n_events > look.n_events + 0.5):
            problem = (
                f"it waits for more events than the {look.n_events:,.0f} that are expected in the "
                "whole trial. Plan it for fewer."
            )
        elif following.date is None or look.date < following.date:
            problem = (
                f"all {n_next:,.0f} events that are expected by the next analysis have happened by "
                "then, so that analysis would add nothing. Move the look earlier, or leave it out."
            )
        else:
            problem = (
                f"{n_events:,.0f} events are expected by then, and {n_next:,.0f} by the next "
                "analysis. List the looks in order, and before the cut-off."
            )
        raise InputError(f"setting '{label}', looks.{index}: {problem}")


def shares_short_of_tau(population: Population) -> np.ndarray:
    """For each look and horizon, the share of trials in which an arm's follow-up ends before tau.

    The share is estimated from simulated trials with fixed seeds, among those that do not skip the
    look. An arm whose last patient at risk has an event counts as fully followed.
    """
    trials, taus = _fixed_trials(population), [each.tau for each in population.horizons]
    shares = np.zeros((len(population.setting.looks), len(taus)))
    for look, dates in enumerate(analysis_dates(trials, population.setting)[:-1]):
        if len(held := np.flatnonzero(~np.isnan(dates))):
            data, reaches = cut(trials.take(held), dates[held]), []
            ended = data.event if data.competing is None else data.event | data.competing
            for arm in ARMS:
                times = np.where(data.entered & (data.treatment == arm), data.time, 0)
                is_complete = (times * ended).max(axis=1) > (times * ~ended).max(axis=1)
                reaches.append(np.where(is_complete, np.inf, times.max(axis=1)))
            shares[look] = np.mean(np.min(reaches, axis=0)[:, None] < taus, axis=0)
    return shares


def _fixed_trials(population: Population) -> Batch:
    """Simulated trials that are the same in every run. They have about 65,000 subjects in all."""
    n = population.design.n_train
    count = min(max(N_NODES // n, _FEWEST_TRIALS), _MOST_TRIALS)
    return draw_batch(population, n, [named_generator(0, "looks", at) for at in range(count)])


def _from_laws(population: Population) -> list[ExpectedAnalysis]:
    means = NodeMeans(population.design, population.setting, N_NODES, with_events=True)
    solved, n = (population.transition, population.log_censoring_rate), population.design.n_train
    rules = [*population.setting.looks, population.setting.cutoff]
    return [
        ExpectedAnalysis(
            date, n * means.share_with_event(*solved, date), n * means.share_entered(date)
        )
        for date in (means.date_of(rule, *solved) for rule in rules)
    ]


def _from_samples(population: Population) -> list[ExpectedAnalysis]:
    """Each analysis averaged over simulated trials. A skipped look takes the next one's date."""
    trials = _fixed_trials(population)
    dates = np.fmin.accumulate(analysis_dates(trials, population.setting)[::-1])[::-1]
    return [_mean_analysis(cut(trials, day), day) for day in dates]


def _mean_analysis(data: Batch, dates: np.ndarray) -> ExpectedAnalysis:
    return ExpectedAnalysis(float(dates.mean()), data.n_events.mean(), data.n_entered.mean())
