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
from scripts.benchmark.peers import Rows, beside, fastest, in_r, shown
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


def fit_and_predict(forest: object, X: np.ndarray, y: np.ndarray, repeats: int) -> list[float]:
    return [fastest(lambda: forest.fit(X, y), repeats), fastest(lambda: forest.predict(X), repeats)]


def at_the_papers_size() -> Rows:
    table, y = scenario4(1000)
    X, rows = table.to_numpy(), []
    for mtry in (4, 8, 16):
        ranger, ranger_predict, cforest = in_r("small", table.assign(y=y), mtry, n_results=3)
        cart, conditional = (
            fit_and_predict(kind(max_features=mtry), X, y, 7) for kind in KINDS.values()
        )
        peer = RandomForestRegressor(500, max_features=mtry, max_samples=0.632, min_samples_split=6)
        rows.append(
            {
                "mtry": mtry,
                "CART fit": shown(cart[0], " s"),
                "ranger": beside(ranger, cart[0]),
                "scikit-learn": beside(fit_and_predict(peer, X, y, 2)[0], cart[0]),
                "conditional fit": shown(conditional[0], " s"),
                "cforest": beside(cforest, conditional[0]),
                "CART predict": shown(cart[1], " s"),
                "ranger predict": beside(ranger_predict, cart[1]),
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
    seconds = fastest(lambda: CartForestRegressor(n_trees, mtry).fit(X, y), 1)
    return seconds, _mebibytes("VmHWM") - before if peak.exists() else math.nan


def large_tables() -> Rows:
    rows = []
    for n, p, n_trees in ((1000, 16, 500), (10_000, 16, 500), (100_000, 16, 50), (500, 1000, 500)):
        (X, y), mtry = scenario4(n, p), math.isqrt(p)
        ranger, ranger_memory = in_r("large", X.assign(y=y), mtry, n_trees, n_results=2)
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            codes = np.ascontiguousarray(X, dtype=float)
            seconds, memory = process.submit(time_and_memory, codes, y, mtry, n_trees).result()
        rows.append(
            {
                "n": f"{n:,}",
                "p": f"{p:,}",
                "trees": n_trees,
                "CART fit": shown(seconds, " s"),
                "ranger": beside(ranger, seconds),
                "ns a tree / (n log₂ n)": shown(1e9 * seconds / n_trees / (n * math.log2(n))),
                "memory": shown(memory, " MiB"),
                "ranger's": shown(ranger_memory, " MiB"),
            }
        )
    return rows
