"""Random trials from a calibrated population: draw subjects and times, cut, and blank."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.simulation.covariates.base import TREATMENT, Columns
from pvrf_sim.simulation.laws.base import LOG_HUGE
from pvrf_sim.simulation.population import Pilot, Population
from pvrf_sim.simulation.predictors import linear_predictor
from pvrf_sim.simulation.sample import Batch, Sample
from pvrf_sim.simulation.setting import Setting
from pvrf_sim.simulation.streams import COMPETING, ENTRY, FIRST_FREE_LANE, Streams
from pvrf_sim.simulation.timeline import FollowUp
from pvrf_sim.simulation.user_generator import OUTCOME_COLUMNS, UserGenerator


class _Subjects(NamedTuple):
    covariates: Any
    treatment: np.ndarray
    follow_up: FollowUp
    warnings: Sequence[str] = ()


def draw_batch(
    population: Population, n: int, rngs: Sequence[np.random.Generator], trial: bool = True
) -> Batch:
    """One sample of n from each generator. A sample has the same bits in any batch.

    Without ``trial``, as for a test set, everyone enters at time 0 and no event ends the trial.
    """
    streams, setting, own = Streams(rngs, n), population.setting, population.design.generator
    subjects = (
        _from_generator(own, population.pilot, streams)
        if own
        else _from_design(population, streams)
    )
    follow_up, warnings = _cut(subjects.follow_up, setting, streams, trial)
    if not np.isfinite(follow_up.time).all():
        raise InputError(
            "generator: a time is infinite. Censor it, or add a cut-off by time."
            if own
            else "effects: a drawn time is infinite. Make the largest terms smaller."
        )
    if subjects.warnings:
        pairs = zip(subjects.warnings, warnings, strict=True)
        warnings = tuple("; ".join(filter(None, pair)) for pair in pairs)
    blanks = _blanks(population, subjects, streams)
    return Batch(*follow_up, subjects.treatment, subjects.covariates, blanks, warnings)


def draw_sample(population: Population, n: int, rng: np.random.Generator) -> Sample:
    return draw_batch(population, n, [rng]).sample(0)


def _from_design(population: Population, streams: Streams) -> _Subjects:
    """A group added to the end of the covariates changes no other draw."""
    allocation, event_draw, drop_out_draw = streams.uniforms(3).swapaxes(0, 1)
    covariates: Columns = {}
    for group in population.design.covariates:
        covariates |= group.from_uniforms(streams.uniforms(group.n_draws))
    treatment = _in_arm_b(population, allocation, covariates).astype(np.int64)
    draws = [event_draw.ravel(), drop_out_draw.ravel()]
    if population.has_competing:
        draws.append(streams.uniforms(1, COMPETING).ravel())
    outcome = _outcome(population, covariates | {TREATMENT: treatment.ravel()}, draws)
    time, event, competing = (each.reshape(treatment.shape) for each in outcome)
    everyone = np.full(treatment.shape, True)
    follow_up = FollowUp(time, event, competing if population.has_competing else None, everyone)
    return _Subjects(covariates, treatment, follow_up)


def _in_arm_b(population: Population, uniforms: np.ndarray, covariates: Columns) -> np.ndarray:
    treatment = population.design.treatment
    if treatment.allocation == "random":
        return _happens(uniforms, population.treatment_intercept, treatment.confounding, covariates)
    in_arm_b = np.full(uniforms.shape, False)
    if count := round(uniforms.shape[1] * treatment.probability):
        lowest = np.argpartition(uniforms, count - 1, axis=1)[:, :count]
        np.put_along_axis(in_arm_b, lowest, True, axis=1)
    return in_arm_b


def _happens(uniforms: np.ndarray, intercept: Any, effects: Any, columns: Any) -> np.ndarray:
    """A logistic model's draws."""
    if effects:
        terms = linear_predictor(effects, columns, uniforms.size)
        intercept = intercept + terms.reshape(uniforms.shape)
    return uniforms < scipy.special.expit(intercept)


def _outcome(population: Population, columns: Columns, draws: list[np.ndarray]) -> list[np.ndarray]:
    """The time, the event and the competing event, if follow-up were never cut."""
    log_time, event, competing = (np.empty(len(draws[0]), kind) for kind in (float, bool, bool))
    for arm, rows, predictors in population.by_arm(columns):
        risks = arm.risks(predictors, population.transition, population.log_censoring_rate)
        exposure, drop_out_exposure, *others = (-np.log(each[rows]) for each in draws)
        log_first, other_kind = risks.log_times(exposure, *others)
        log_drop_out = risks.drop_out.log_time(drop_out_exposure) if risks.drop_out else np.inf
        seen = log_first <= log_drop_out
        log_time[rows] = np.minimum(log_first, log_drop_out)
        event[rows], competing[rows] = seen & ~other_kind, seen & other_kind
    if not log_time.min() > -LOG_HUGE:
        raise InputError("effects: a drawn time is 0. Make the largest terms smaller.")
    with np.errstate(over="ignore"):
        return [np.exp(log_time), event, competing]


def _from_generator(generator: UserGenerator, pilot: Pilot | None, streams: Streams) -> _Subjects:
    results = [generator.simulate(streams.n, rng) for rng in streams.generators]
    frames, warnings = zip(*results, strict=True)

    def padded(name: str, kind: Any) -> np.ndarray:
        values = np.zeros((len(frames), streams.n), kind)
        for row, frame in zip(values, frames, strict=True):
            row[: len(frame)] = frame[name].to_numpy(kind)
        return values

    entered = np.arange(streams.n) < np.array([[len(frame)] for frame in frames])
    competes = pilot.has_competing if pilot else "competing" in frames[0]
    if any(("competing" in frame) != competes for frame in frames):
        raise InputError("generator: it must return a column 'competing' always, or never.")
    competing = padded("competing", bool) if competes else None
    follow_up = FollowUp(padded("time", float), padded("event", bool), competing, entered)
    covariates = [frame.drop(columns=list(OUTCOME_COLUMNS), errors="ignore") for frame in frames]
    return _Subjects(covariates, padded(TREATMENT, np.int64), follow_up, warnings)


def _cut(
    follow_up: FollowUp, setting: Setting, streams: Streams, trial: bool
) -> tuple[FollowUp, tuple[str, ...]]:
    accrual, cutoff = setting.accrual, setting.cutoff
    if cutoff is None or (cutoff.events and not trial):
        return follow_up, ("",) * len(follow_up.time)
    entry = accrual.entry_times(streams.uniforms(1, ENTRY)[:, 0]) if accrual and trial else 0.0
    follow_up, reached = follow_up.cut(entry, cutoff)
    warning = f"The trial never reached {cutoff.events} events, so it ran to its end."
    return follow_up, tuple("" if each else warning for each in reached)


def _blanks(population: Population, subjects: _Subjects, streams: Streams) -> dict[str, np.ndarray]:
    blanks = {}
    for name, intercept in population.blank_intercepts.items():
        uniforms = streams.uniforms(1, FIRST_FREE_LANE + named_seed(0, name))[:, 0]
        effects = population.setting.missing[name].effects
        if isinstance(subjects.covariates, dict):
            columns = subjects.covariates | {TREATMENT: subjects.treatment.ravel()}
            blanks[name] = _happens(uniforms, intercept, effects, columns)
            continue
        blanks[name] = np.full(uniforms.shape, False)
        for blank, draws, frame in zip(blanks[name], uniforms, subjects.covariates, strict=True):
            blank[: len(frame)] = _happens(draws[: len(frame)], intercept, effects, frame)
    return blanks
