"""The forests on scenario 4's data."""

import math
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from pvrf_sim import CartForestRegressor, ConditionalForestRegressor, pseudo_values
from pvrf_sim.forest.engine import in_threads
from pvrf_sim.simulation.sample import Sample
from pvrf_sim.study.scenario.cells import calibrated_cells
from scripts.benchmark.peers import (
    Rows,
    beside,
    beside_both,
    cpu_seconds,
    fastest,
    in_r,
    onedal,
    ranger,
    shown,
)
from scripts.study_cases import bundled

KINDS = {"CART": CartForestRegressor, "conditional": ConditionalForestRegressor}


def scenario4_sample(n: int) -> tuple[Sample, float]:
    """A sample at 50% censoring, and the horizon q70."""
    [cell] = calibrated_cells(bundled("scenario4", censoring=0.5, n_train=n))
    return cell.draw(0, "train"), cell.population.horizons[2].tau


def scenario4(n: int, p: int = 16) -> tuple[pd.DataFrame, np.ndarray]:
    """Covariates, with noise added up to p, and pseudo-values."""
    sample, tau = scenario4_sample(n)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(n, p - 16))).add_prefix("extra")
    return sample.X.join(noise), pseudo_values(sample.time, sample.event, tau)


def cart_in_turns(X: pd.DataFrame, y: np.ndarray, mtry: int) -> np.ndarray:
    """The least CPU time for our fit, ranger's, oneDAL's, our prediction and ranger's.

    They take turns, so that all meet the same disturbances: five, or fewer in ten seconds.
    """
    forest, turns = CartForestRegressor(max_features=mtry).fit(X, y), []
    with ranger(X, y, mtry) as in_ranger:
        while len(turns) < 5 and np.nansum(turns) < 10:
            fits = cpu_seconds(lambda: forest.fit(X, y)), in_ranger("fit"), onedal(X, y, mtry)
            turns.append([*fits, cpu_seconds(lambda: forest.predict(X)), in_ranger("predict")])
    return np.min(turns, axis=0)


def at_the_papers_size() -> Rows:
    (X, y), rows = scenario4(1000), []
    for mtry in (4, 8, 16):
        *fits, predict, ranger_predict = cart_in_turns(X, y, mtry)
        peer = RandomForestRegressor(500, max_features=mtry, max_samples=0.632, min_samples_split=6)
        rows.append(
            {
                "mtry": mtry,
                **beside_both(*fits),
                "scikit-learn": beside(cpu_seconds(partial(peer.fit, X, y)), fits[0]),
                "CART predict": shown(predict, " s"),
                "ranger predict": beside(ranger_predict, predict),
            }
        )
    return rows


def threads() -> Rows:
    """Two separate fits at once show the most that this machine's second core can give."""

    def gains(kind: type, X: np.ndarray, y: np.ndarray) -> dict[str, object]:
        def fit(n_jobs: int) -> None:
            kind(max_features=8, n_jobs=n_jobs).fit(X, y)

        ways = (partial(fit, 1), partial(fit, 2), partial(in_threads, fit, [1, 1], 2))
        # In turns, so that all meet the same disturbances.
        times = [[fastest(way, 1) for way in ways] for _ in range(30_000 // len(y))]
        one, two, separate = np.min(times, axis=0)
        return {
            "one thread": shown(one, " s"),
            "gain of two": shown(one / two, "×"),
            "gain of two separate fits at once": shown(2 * one / separate, "×"),
        }

    tables = {n: scenario4(n) for n in (1000, 10_000)}
    return [
        {"forest": name, "n": f"{n:,}"} | gains(kind, X.to_numpy(), y)
        for name, kind in KINDS.items()
        for n, (X, y) in tables.items()
    ]


def _mebibytes(field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def time_and_memory(X: np.ndarray, y: np.ndarray, mtry: int, n_trees: int) -> tuple[float, float]:
    """Run in a new process: the peak is beyond what the loaded code and the data hold."""
    CartForestRegressor(1).fit(X[:9], y[:9])
    peak = Path("/proc/self/clear_refs")
    before = peak.write_text("5") and _mebibytes("VmRSS") if peak.exists() else math.nan
    seconds = cpu_seconds(lambda: CartForestRegressor(n_trees, mtry).fit(X, y))
    return seconds, _mebibytes("VmHWM") - before if peak.exists() else math.nan


def large_tables() -> Rows:
    rows = []
    for n, p, n_trees in ((1000, 16, 500), (10_000, 16, 500), (100_000, 16, 50), (500, 1000, 500)):
        (X, y), mtry = scenario4(n, p), math.isqrt(p)
        ranger_seconds, ranger_memory = in_r("large", X.assign(y=y), mtry, n_trees, n_results=2)
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            codes = np.ascontiguousarray(X, dtype=float)
            seconds, memory = process.submit(time_and_memory, codes, y, mtry, n_trees).result()
        rows.append(
            {
                "n": f"{n:,}",
                "p": f"{p:,}",
                "trees": n_trees,
                **beside_both(seconds, ranger_seconds, onedal(X, y, mtry, n_trees)),
                "ns a tree / (n log₂ n)": shown(1e9 * seconds / n_trees / (n * math.log2(n))),
                "memory": shown(memory, " MiB"),
                "ranger's": shown(ranger_memory, " MiB"),
            }
        )
    return rows
