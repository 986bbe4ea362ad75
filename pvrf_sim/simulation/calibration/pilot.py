"""Calibrates a user's data generator from pilot samples that are drawn with fixed seeds."""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from pvrf_sim.basics.errors import InputError, Severity, WarningKind
from pvrf_sim.basics.seeds import named_generator
from pvrf_sim.config.user_code import is_r_function
from pvrf_sim.simulation.calibration.roots import intercept
from pvrf_sim.simulation.covariates.base import TREATMENT, Levels
from pvrf_sim.simulation.design import Design
from pvrf_sim.simulation.generator import draw_sample
from pvrf_sim.simulation.population import Horizon, Pilot, Population
from pvrf_sim.simulation.predictors import linear_predictor
from pvrf_sim.simulation.sample import Sample
from pvrf_sim.simulation.setting import ARMS, Setting
from pvrf_sim.simulation.user_generator import PILOT_SIZE, UserGenerator
from pvrf_sim.survival.estimands import Pair

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_SAMPLES, _USUAL_SAMPLES, _MOST_SAMPLES = 8, 32, 256
# Sampling stops once the standard error of the true RMST difference is below this share of tau.
_PRECISION = 5e-5
# The check for times that do not change with the seed needs this many rows, and warns if more than
# this share of them is unchanged. Independent samples do not reach that share by chance.
_FEWEST_ROWS, _MOST_FIXED_TIMES = 100, 0.05

FIXED_TIMES = WarningKind("fixed_times", Severity.SERIOUS)


class _Samples:
    """Pilot samples of a user's generator, the same in every run and drawn when first needed."""

    def __init__(self, design: Design, setting: Setting) -> None:
        self.population = Population(
            design, setting.with_events_scaled(PILOT_SIZE / design.n_train)
        )
        self.trial = cache(self.draw)

    def draw(self, index: int, trial: bool = True) -> Sample:
        rng = named_generator(0, "pilot", index)
        return draw_sample(self.population, PILOT_SIZE, rng, trial)

    def usual(self) -> list[Sample]:
        return [self.trial(index) for index in range(_USUAL_SAMPLES)]

    def arm_rmsts(self, taus: list[float]) -> tuple[Pair, ...]:
        """Each arm's mean true RMST at each tau, sampling until the difference is precise."""
        means: dict[float, list[np.ndarray]] = {tau: [] for tau in taus}
        for index in range(_MOST_SAMPLES):
            if not (imprecise := [tau for tau in means if not _is_precise(means[tau], tau)]):
                break
            sample = self.draw(index, trial=False)
            in_arms = [sample.complete.assign(treatment=arm) for arm in ARMS]
            for tau in imprecise:
                rmsts = [self.population.true_rmst(X, tau) for X in in_arms]
                means[tau].append(np.average(rmsts, axis=1, weights=sample.population_weights))
        return tuple(tuple(np.mean(means[tau], axis=0).tolist()) for tau in taus)


def _is_precise(means: list[np.ndarray], tau: float) -> bool:
    """Whether the RMST difference, averaged over the pilot samples so far, is precise enough."""
    if len(means) < _FEWEST_SAMPLES:
        return False
    return np.std(np.diff(means)) / np.sqrt(len(means)) <= _PRECISION * tau


def piloted_population(design: Design, setting: Setting) -> Population:
    """A generator's population, with its horizons and truths estimated from pilot samples."""
    assert design.generator is not None
    samples = _Samples(design, setting)
    _check_randomness(design.generator)
    first = samples.trial(0)
    covariates = first.complete.drop(columns=TREATMENT)
    design.generator.warn_of_unnamed_parts(covariates)
    setting.check_missing(_levels(covariates), f"setting '{setting.label}', missing")
    taus: dict[float, float] = {}
    if levels := design.tau.quantiles:
        times = np.concatenate([sample.time for sample in samples.usual()])
        taus = dict(zip(levels, np.quantile(times, levels).tolist(), strict=True))
    given = [*taus.items(), *((None, tau) for tau in design.tau.values)]
    arm_rmsts: tuple[Pair | None, ...] = (None,) * len(given)
    if design.generator.has_truth:
        arm_rmsts = samples.arm_rmsts([tau for _, tau in given])
    horizons = tuple(
        Horizon(quantile, tau, rmsts[0] - rmsts[1] if rmsts else None)
        for (quantile, tau), rmsts in zip(given, arm_rmsts, strict=True)
    )
    # This sample has no event-driven cut-off, so that its means do not depend on n_train.
    means = _means(samples.draw(0, trial=False))
    return replace(
        samples.population,
        setting=setting,
        horizons=horizons,
        arm_rmsts=arm_rmsts,
        missing_intercepts={name: _missing_intercept(samples, name) for name in setting.missing},
        pilot=Pilot(tuple(covariates), _discrete(covariates), first.competing is not None, means),
    )


def _means(sample: Sample) -> dict[str, float]:
    """Summaries of a sample that change when the generator's code gives other data."""
    numbers = sample.complete.select_dtypes("number").abs()
    parts = {"time": sample.time, "event": sample.event, "absolute covariate": numbers.mean()}
    return {name: float(values.mean()) for name, values in parts.items()}


def _check_randomness(generator: UserGenerator) -> None:
    """Checks that the data depend on the seed that the study gives the generator, and no other."""
    first, again, other = (
        generator.simulate(PILOT_SIZE, named_generator(0, "pilot", index))[0] for index in (0, 0, 1)
    )
    remedy = "Draw every random number from rng; in scipy, pass random_state=rng."
    no_seed = f"Do not set a seed or make a generator in it. {remedy}"
    if is_r_function(generator.function):
        remedy = no_seed = "Do not call set.seed in it: the study does that for each replication."
    if not first.equals(again):
        raise InputError(
            "generator: it gave different data for the same rng, so no replication could be "
            f"repeated. {remedy}"
        )
    outcome = [TREATMENT, "time", "event"]
    if np.array_equal(first[outcome].to_numpy(float), other[outcome].to_numpy(float)):
        raise InputError(
            "generator: it gave the same arms and outcomes for two different seeds, so every "
            f"replication would be the same trial. {no_seed}"
        )
    if (share := _share_of_fixed_times(first, other)) > _MOST_FIXED_TIMES:
        FIXED_TIMES.warn(
            f"generator: {share:.0%} of its times were the same, row by row, for two different "
            "seeds. The replications then share those outcomes, and the results hold only given "
            f"them. If that is not intended: {no_seed[0].lower()}{no_seed[1:]}"
        )


def _share_of_fixed_times(first: "pd.DataFrame", second: "pd.DataFrame") -> float:
    """The share of rows with the same time in both samples, not counting times tied in the first.

    Tied times, as from rounding or from a fixed end of follow-up, can agree by chance.
    """
    n_rows = min(len(first), len(second))
    if n_rows < _FEWEST_ROWS:
        return 0.0
    times, others = (frame["time"].iloc[:n_rows] for frame in (first, second))
    is_fixed = (times.to_numpy() == others.to_numpy()) & ~times.duplicated(keep=False).to_numpy()
    return float(is_fixed.mean())


def _levels(covariates: "pd.DataFrame") -> Levels:
    return {
        str(name): None
        if column.dtype.kind in "biuf"
        else tuple(map(str, column.astype("category").cat.categories))
        for name, column in covariates.items()
    }


def _discrete(covariates: "pd.DataFrame") -> tuple[str, ...]:
    levels = _levels(covariates)
    return tuple(
        name for name in levels if levels[name] or covariates[name].dropna().isin([0, 1]).all()
    )


def _missing_intercept(samples: _Samples, name: str) -> float:
    setting = samples.population.setting
    missing = setting.missing[name]
    used = samples.usual() if missing.effects else [samples.trial(0)]
    parts = [linear_predictor(missing.effects, each.complete, len(each.time)) for each in used]
    key = f"setting '{setting.label}', missing.{name}"
    return intercept(np.concatenate(parts), missing.proportion, key)
