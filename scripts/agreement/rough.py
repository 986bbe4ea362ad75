"""Made-up trials with what clinical data have and normal covariates lack."""

from collections.abc import Callable

import numpy as np
import pandas as pd

Draw = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]


def _skewed(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    log_marker = rng.normal(0, rng.uniform(1, 2.5), n)
    return np.exp(log_marker), rng.uniform(-0.4, 0.8) * log_marker


def _heavy_tailed(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    values = rng.standard_t(1.5, n)
    return values, rng.normal(0, 0.6) * np.arcsinh(values)


def _count(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    counts = rng.negative_binomial(0.5, 0.1, n)
    return counts.astype(float), rng.uniform(0, 0.2) * counts


def _rare_factor(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    present = rng.permutation(n) < max(2, n * rng.uniform(0.02, 0.1))
    return present.astype(float), rng.uniform(1.5, 3.5) * present


def _rare_levels(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    levels = rng.choice(4, n, p=[0.6, 0.3, 0.06, 0.04])
    return np.array(list("abcd"))[levels], rng.normal(0, 0.6, 4)[levels]


_KINDS: dict[str, Draw] = {
    "marker": _skewed,
    "change": _heavy_tailed,
    "nodes": _count,
    "complication": _rare_factor,
    "site": _rare_levels,
}


def rough_trial(seed: int, sizes: tuple[int, ...] = (40, 80, 150, 400)) -> pd.DataFrame:
    """``time``, ``event``, ``trt`` and covariates, in units from 1e-6 to 1e6."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice(sizes))
    age, arm = rng.normal(60, 10, n), rng.permutation(n) % 2
    columns, predictor = {"trt": arm, "age": age}, 0.02 * (age - 60) - 0.4 * arm
    for name in rng.choice(list(_KINDS), rng.integers(1, 4), replace=False):
        values, effect = _KINDS[name](rng, n)
        is_number = values.dtype.kind == "f"
        columns[str(name)] = values * 10.0 ** rng.integers(-6, 7) if is_number else values
        predictor = predictor + effect - np.median(effect)
    if rng.random() < 0.3:
        columns["age_again"] = age + rng.normal(0, 10.0 ** rng.uniform(-2.5, 0), n)
    event_time = (rng.exponential(size=n) / np.exp(predictor)) ** (1 / rng.uniform(0.7, 2))
    censoring_time = rng.uniform(0.2, rng.uniform(1.5, 5), n)
    time = np.minimum(event_time, censoring_time)
    step = rng.choice([1e-4, 0.02, 0.25])
    outcome = {"time": np.ceil(time / step) * step * 365, "event": event_time <= censoring_time}
    return pd.DataFrame(outcome | columns).astype({"event": int})
