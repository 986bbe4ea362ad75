"""Coverage under delayed entry, sampling by outcome and clusters, alone and together."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from pvrf_sim import PseudoValueGEE, average_contrast, survival_outcome
from pvrf_sim.basics.seeds import named_generator
from scripts.interval_study.common import (
    ARMS,
    Row,
    Size,
    coverage_row,
    replicate,
    robust_contrasts,
)

_TAU = 5.0
_POPULATION = 2_000_000


class Cohort(NamedTuple):
    """``n`` counts the rows before any is lost to late entry or left out of the sample."""

    n: int
    propensity: float | None = None
    """The one that the analysis is given."""
    is_confounded: bool = False
    entry: bool = False
    weights: bool = False
    n_clusters: int = 0
    by_cluster: bool = False
    """Whether whole clusters get an arm."""
    is_rough: bool = False
    """With competing events, and blanks in a covariate that is no confounder."""


_COHORTS = {
    "entry": Cohort(800, 0.5, entry=True),
    "entry, confounded": Cohort(800, is_confounded=True, entry=True),
    "weights": Cohort(1200, 0.5, weights=True),
    "weights, confounded": Cohort(1200, is_confounded=True, weights=True),
    "20 clusters, randomised whole": Cohort(500, 0.5, n_clusters=20, by_cluster=True),
    "the same, propensity estimated": Cohort(500, n_clusters=20, by_cluster=True),
    "50 clusters, randomised whole": Cohort(500, 0.5, n_clusters=50, by_cluster=True),
    "20 clusters, confounded within": Cohort(500, is_confounded=True, n_clusters=20),
    "all three, competing, missing values": Cohort(
        1500, is_confounded=True, entry=True, weights=True, n_clusters=40, is_rough=True
    ),
}


def sampling_table(size: Size) -> list[Row]:
    return [_row(name, cohort, size) for name, cohort in _COHORTS.items()]


def _row(name: str, cohort: Cohort, size: Size) -> Row:
    rows = replicate(partial(_measure, cohort), size)
    row = {"design": name, **coverage_row(rows, _true_contrast(cohort))}
    return row | ({"Kaplan-Meier": ""} if cohort.is_confounded else {})


def _measure(cohort: Cohort, seed: int) -> list[Row]:
    X, y = _sample(cohort, named_generator(seed, "sampling"))
    plain = average_contrast(PseudoValueGEE(_TAU), X, y, **ARMS, interval="kaplan_meier")
    robust = robust_contrasts(X, y, _TAU, cohort.propensity, seed)
    return [*robust, {"model": "Kaplan-Meier", **plain._asdict()}]


def _patients(
    cohort: Cohort, clusters: np.ndarray, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """The covariates, and the hazard of the event in each arm.

    A cluster has two covariates of its own, and an unseen frailty and treatment effect.
    """
    n, shared = len(clusters), rng.normal(size=(4, clusters.max() + 1))[:, clusters]
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["severity", "marker", "noise"])
    X["volume"], X["urban"] = shared[0], shared[1] > 0
    frailty, response = shared[2:] * [[0.4], [0.3]] * (cohort.n_clusters > 0)
    risk = 0.6 * X["severity"] + 0.4 * (X["marker"] > 0) + 0.2 * X["volume"] + frailty
    effect = -0.5 + 0.2 * X["severity"] + response
    return X, (0.04 if cohort.weights else 0.12) * np.exp([risk, risk + effect])


def _competing_hazard(cohort: Cohort) -> float:
    return 0.05 if cohort.is_rough else 1e-12


def _true_contrast(cohort: Cohort) -> float:
    _, hazards = _patients(cohort, np.arange(_POPULATION), named_generator(0, "truth"))
    total = hazards + _competing_hazard(cohort)
    lost = np.mean(hazards / total * (_TAU + np.expm1(-total * _TAU) / total), axis=1)
    return float(lost[1] - lost[0])


def _sample(cohort: Cohort, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    n, count = cohort.n, cohort.n_clusters
    # The clusters' sizes vary by half their mean.
    clusters = rng.choice(count, n, p=rng.dirichlet([4] * count)) if count else np.arange(n)
    X, hazards = _patients(cohort, clusters, rng)
    if cohort.by_cluster:
        arm = (rng.permutation(count) % 2)[clusters]
    else:
        odds = (0.6 * X["severity"] + 0.3 * X["volume"]).to_numpy() * cohort.is_confounded
        arm = (rng.random(n) < expit(odds)) * 1
    # A third are followed from time 0, and nobody for longer than six years after entry.
    entry = rng.uniform(-2, 4, n).clip(0) * cohort.entry
    leaves = entry + np.minimum(rng.exponential(np.where(arm, 20, 10)), 6)
    rates = [hazards[arm, np.arange(n)], np.full(n, _competing_hazard(cohort))]
    times = np.vstack([rng.exponential(1 / np.array(rates)), leaves])
    time, cause = times.min(axis=0), times.argmin(axis=0)
    # As in a case-cohort study: everyone with the event, and a quarter of the others.
    chance = np.where(cohort.weights & (cause != 0), 0.25, 1)
    kept = (time > entry) & (rng.random(n) < chance)
    if cohort.is_rough:
        X.loc[rng.random(n) < 0.2, "marker"] = np.nan
    parts = {"entry": entry[kept], "weights": 1 / chance[kept], "clusters": clusters[kept]}
    y = survival_outcome(time[kept], cause[kept] == 0, cause[kept] == 1, **parts)
    return X.assign(treatment=arm)[kept], y
