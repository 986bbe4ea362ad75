"""The first step of a replication: draws each subject's covariates, arm, entry date and times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.simulation.covariates.base import TREATMENT, Columns
from pvrf_sim.simulation.cutting import analysis_dates, cut, cut_finally, end_dates
from pvrf_sim.simulation.laws.base import LOG_HUGE
from pvrf_sim.simulation.population import Pilot, Population
from pvrf_sim.simulation.predictors import logistic_draws
from pvrf_sim.simulation.sample import Batch, Sample
from pvrf_sim.simulation.streams import COMPETING, ENTRY, FIRST_FREE, Streams
from pvrf_sim.simulation.user_generator import UserGenerator


def draw_batch(
    population: Population, n: int, rngs: Sequence[np.random.Generator], trial: bool = True
) -> Batch:
    """Draws one sample of n subjects from each random generator, before any data cut-off.

    A sample does not depend on which others are in the batch. If ``trial`` is false, as for a test
    set, everyone enters on day 0.
    """
    streams, setting, own = Streams(rngs, n), population.setting, population.design.generator
    # The user's data generator must get each random number generator in its initial state, so it is
    # called before any other draw.
    frames = [own.simulate(n, rng) for rng in rngs] if own else []
    entry_date = np.zeros((len(rngs), n))
    if trial and population.intake:
        entry_date = population.intake.entry_dates(streams.uniforms(1, ENTRY)[:, 0])
    if own:
        batch = _from_frames(own, frames, population.pilot, entry_date)
    else:
        batch = _from_design(population, streams, entry_date)
    if setting.follow_up:
        batch = _followed_at_most(batch, setting.follow_up)
    if not setting.cutoff and not np.isfinite(batch.time).all():
        raise InputError(
            "generator: a time is infinite. Censor it, or add a cut-off."
            if own
            else "effects: a drawn time is infinite. Make the largest terms smaller."
        )
    return replace(batch, missing=_missing_marks(population, batch, streams))


def draw_sample(
    population: Population, n: int, rng: np.random.Generator, trial: bool = True
) -> Sample:
    """Draws one sample, as observed at its final analysis.

    If ``trial`` is false, as for a test set, only the cut-off's ``time`` applies, not its events.
    """
    batch, setting = draw_batch(population, n, [rng], trial), population.setting
    if trial:
        return cut_finally(batch, setting, analysis_dates(batch, setting)[-1]).sample(0)
    dates = np.array([setting.cutoff_time]) if setting.cutoff_time else end_dates(batch)
    return cut(batch, dates).sample(0)


def _from_design(population: Population, streams: Streams, entry_date: np.ndarray) -> Batch:
    """Draws a batch of samples from the design's built-in distributions.

    The covariates are drawn last, so that appending a group of them changes no other draw.
    """
    allocation, event_draw, drop_out_draw = streams.uniforms(3).swapaxes(0, 1)
    covariates: Columns = {}
    for group in population.design.covariates:
        covariates |= group.from_uniforms(streams.uniforms(group.n_draws))
    treatment = population.design.treatment.in_arm_b(
        allocation, population.treatment_intercept, covariates, entry_date
    ).astype(np.int64)
    draws = [event_draw.ravel(), drop_out_draw.ravel()]
    if population.has_competing:
        draws.append(streams.uniforms(1, COMPETING).ravel())
    outcome = _outcome(population, covariates | {TREATMENT: treatment.ravel()}, draws)
    time, event, competing = (each.reshape(treatment.shape) for each in outcome)
    return Batch(
        time=time,
        event=event,
        competing=competing if population.has_competing else None,
        entered=np.full(treatment.shape, True),
        entry_date=entry_date,
        treatment=treatment,
        covariates=covariates,
        warnings=("",) * len(time),
    )


def _outcome(population: Population, columns: Columns, draws: list[np.ndarray]) -> list[np.ndarray]:
    """Each subject's observed time, event indicator and competing indicator, without a cut-off."""
    log_time, event, competing = (np.zeros(len(draws[0]), kind) for kind in (float, bool, bool))
    for arm, rows, predictors in population.by_arm(columns):
        risks = arm.risks(predictors, population.transition, population.log_censoring_rate)
        threshold, drop_out_threshold, *others = (_thresholds(each.take(rows)) for each in draws)
        log_first, other_kind = risks.log_times(threshold, *others)
        log_drop_out = risks.drop_out.log_time(drop_out_threshold) if risks.drop_out else np.inf
        seen = log_first <= log_drop_out
        log_time[rows] = np.minimum(log_first, log_drop_out)
        event[rows] = seen
        if risks.competing:
            competing[rows] = seen & other_kind
    if not log_time.min() > -LOG_HUGE:
        raise InputError("effects: a drawn time is 0. Make the largest terms smaller.")
    with np.errstate(over="ignore"):
        return [np.exp(log_time), event ^ competing, competing]


def _thresholds(uniforms: np.ndarray) -> np.ndarray:
    """Turns uniform random numbers, in place, into standard exponential ones.

    A subject's event happens when their cumulative hazard reaches this threshold.
    """
    return np.negative(np.log(uniforms, out=uniforms), out=uniforms)


def _from_frames(
    generator: UserGenerator,
    results: list[tuple[Any, str]],
    pilot: Pilot | None,
    entry_date: np.ndarray,
) -> Batch:
    """A batch from the data frames and warnings of a user's generator. Short frames are padded."""
    frames, warnings = zip(*results, strict=True)

    def padded(name: str, kind: Any) -> np.ndarray:
        values = np.zeros(entry_date.shape, kind)
        for row, frame in zip(values, frames, strict=True):
            row[: len(frame)] = frame[name].to_numpy(kind)
        return values

    competes = pilot.has_competing if pilot else "competing" in frames[0]
    if any(("competing" in frame) != competes for frame in frames):
        raise InputError("generator: it must return a column 'competing' always, or never.")
    entered = np.arange(entry_date.shape[1]) < np.array([[len(frame)] for frame in frames])
    return Batch(
        time=padded("time", float),
        event=padded("event", bool),
        competing=padded("competing", bool) if competes else None,
        entered=entered,
        entry_date=entry_date,
        treatment=padded(TREATMENT, np.int64),
        covariates=[generator.covariates_of(frame) for frame in frames],
        warnings=warnings,
        sampling={part: padded(name, float) for part, name in generator.sampling.items()},
    )


def _followed_at_most(batch: Batch, limit: float) -> Batch:
    """The batch with everyone censored at ``limit`` after entry, at the latest."""
    seen = batch.time <= limit
    entered = batch.entered & (batch.sampling.get("entry", 0) < limit)
    return replace(
        batch,
        time=np.minimum(batch.time, limit) * entered,
        event=batch.event & seen & entered,
        competing=None if batch.competing is None else batch.competing & seen & entered,
        entered=entered,
    )


def _missing_marks(population: Population, batch: Batch, streams: Streams) -> dict[str, np.ndarray]:
    """For each covariate with missing values, a mask of them, of the shape (sample, subject)."""
    marks = {}
    for name, intercept in population.missing_intercepts.items():
        uniforms = streams.uniforms(1, FIRST_FREE + named_seed(0, name))[:, 0]
        effects = population.setting.missing[name].effects
        if isinstance(batch.covariates, dict):
            columns = batch.covariates | {TREATMENT: batch.treatment.ravel()}
            marks[name] = logistic_draws(uniforms, intercept, effects, columns)
            continue
        marks[name] = np.full(uniforms.shape, False)
        for row, draws, frame in zip(marks[name], uniforms, batch.covariates, strict=True):
            row[: len(frame)] = logistic_draws(draws[: len(frame)], intercept, effects, frame)
    return marks
