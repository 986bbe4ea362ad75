from pathlib import Path

import numpy as np
import pandas as pd

from pvrf_sim import PseudoValueGEE, average_contrast, pseudo_values, survival_outcome
from pvrf_sim.effects.doubly_robust.scores import CrossFitting
from pvrf_sim.effects.trial import Trial

TAU = 1.0
ARMS = {"treatment": "arm", "levels": ("A", "B")}


def cohort(n, confounding=0.0, dependence=0.0, seed=0):
    """Exponential times, so that the true contrast has a closed form."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1.5, 1.5, n)
    in_a = rng.random(n) < 1 / (1 + np.exp(-confounding * x))
    event_time = rng.exponential(1 / np.exp(x - 0.7 * in_a))
    censoring_time = rng.exponential(2.5 / np.exp(dependence * (x + 2 * in_a - 1)))
    X = pd.DataFrame({"x": x, "arm": np.where(in_a, "A", "B")})
    y = survival_outcome(np.minimum(event_time, censoring_time), event_time <= censoring_time)
    return X, y


def confounded(n, shape, seed=0):
    """``shape(x, z)`` acts on the arm and on the hazard. The true contrast comes last."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1.5, 1.5, (2, 200_000))
    acting = shape(x, z) - shape(x, z).mean()
    rates = np.exp(0.7 * acting + np.array([[-0.7], [0]]))
    truth = np.subtract(*np.mean(-np.expm1(-rates * TAU) / rates, axis=1))
    in_a = rng.random(n) < 1 / (1 + np.exp(-acting[:n]))
    life, leaves = rng.exponential(1 / np.where(in_a, *rates[:, :n])), rng.exponential(2.5, n)
    X = pd.DataFrame({"x": x[:n], "z": z[:n], "arm": np.where(in_a, "A", "B")})
    return X, survival_outcome(np.minimum(life, leaves), life <= leaves), truth


def cross_fitting(X, y, **options):
    model = PseudoValueGEE(TAU)
    return CrossFitting.of(model, Trial.of(model, X, y, **ARMS), random_state=0, **options)


def arms_pseudo_values(X, y):
    values = np.empty(len(y))
    for rows in (X["arm"] == "A", X["arm"] == "B"):
        values[rows] = pseudo_values(y["time"][rows], y["event"][rows], TAU)
    return values


def true_contrast(log_ratio=-0.7):
    rates = np.exp(np.linspace(-1.5, 1.5, 100_001) + np.array([[log_ratio], [0]]))
    in_a, in_b = np.mean(-np.expm1(-rates * TAU) / rates, axis=1)
    return in_a - in_b


def robust(model, X, y, **options):
    options = {"interval": "doubly_robust", "random_state": 0} | options
    return average_contrast(model.fit(X, y), X, y, **ARMS, **options)


def case(name):
    """A made-up table with ``time``, ``event``, ``trt`` and covariates."""
    table = pd.read_csv(next(Path(__file__).parents[1].glob(f"*/fixtures/{name}.csv")))
    return table.drop(columns=["time", "event"]), survival_outcome(table["time"], table["event"])


def two_halves(n, effect, seed=0):
    """Arm A's log hazard ratio is -effect where ``high``, and +effect in the other half."""
    rng = np.random.default_rng(seed)
    x, high, in_a = rng.uniform(-1.5, 1.5, n), rng.random(n) < 0.5, rng.random(n) < 0.5
    event_time = rng.exponential(1 / np.exp(x + effect * in_a * np.where(high, -1, 1)))
    censoring_time = rng.exponential(4, n)
    X = pd.DataFrame({"x": x, "high": high, "arm": np.where(in_a, "A", "B")})
    return X, survival_outcome(np.minimum(event_time, censoring_time), event_time <= censoring_time)


def competing_cohort(n, seed=0):
    """Constant hazards: arm A halves that of the event, and doubles that of the competing one."""
    rng = np.random.default_rng(seed)
    high, in_a = rng.random(n) < 0.5, rng.random(n) < 0.5
    rates = [*_hazards(high, in_a), np.full(n, 0.3)]
    times = rng.exponential(1 / np.array(rates))
    X = pd.DataFrame({"high": high * 1.0, "arm": np.where(in_a, "A", "B")})
    return X, survival_outcome(times.min(axis=0), *(times.argmin(axis=0) == k for k in (0, 1)))


def true_time_lost(high, in_a):
    event, other = _hazards(np.asarray(high), in_a)
    total = event + other
    return event / total * (TAU + np.expm1(-total * TAU) / total)


def _hazards(high, in_a):
    return (1 + 2 * high) * np.where(in_a, 0.5, 1), np.where(in_a, 1.6, 0.8)
