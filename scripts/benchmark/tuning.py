"""What the short cuts in tuning cost in accuracy. The two fits of a pair share their seed."""

from collections.abc import Iterator
from itertools import product
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim import PseudoValueForest
from pvrf_sim.study.scenario.cells import Cell, calibrated_cells
from scripts.benchmark.peers import Rows, shown
from scripts.study_cases import bundled

ALGORITHMS = ("cart", "conditional")


def racing(n_repeats: int = 3) -> Rows:
    """The race against the full search."""
    return _compare({}, {"tuning_search": "full"}, n_repeats)


def tuning_trees() -> Rows:
    """100 trees a fold against 500."""
    return _compare({}, {"tuning_trees": 500}, n_repeats=1)


def _compare(quick: dict[str, Any], slow: dict[str, Any], n_repeats: int) -> Rows:
    rows = []
    for algorithm in ALGORITHMS:
        pairs = [
            [_fit(cell, replication, tau, algorithm, params) for params in (quick, slow)]
            for cell, replication, tau in _cases(n_repeats)
        ]
        ours, theirs = (pd.DataFrame(side) for side in zip(*pairs, strict=True))
        change = 100 * (ours["rmse"] / theirs["rmse"] - 1)
        rows.append(
            {
                "forest": algorithm,
                "pairs": len(pairs),
                "same mtry": f"{np.mean(ours['mtry'] == theirs['mtry']):.0%}",
                "change in RMSE": f"{change.mean():+.2f}% ({change.sem():.2f})",
                "time of a fit": shown(ours["seconds"].sum() / theirs["seconds"].sum(), "×"),
            }
        )
    return rows


def _cases(n_repeats: int) -> Iterator[tuple[Cell, int, float]]:
    """Every setting and horizon of the paper's four scenarios, each time on new data."""
    cells = [cell for k in range(1, 5) for cell in calibrated_cells(bundled(f"scenario{k}"))]
    cases = [(cell, horizon.tau) for cell in cells for horizon in cell.population.horizons]
    for replication, (_, (cell, tau)) in enumerate(product(range(n_repeats), cases)):
        yield cell, replication, tau


def _fit(
    cell: Cell, replication: int, tau: float, algorithm: str, params: dict[str, Any]
) -> dict[str, float]:
    train, test = cell.draw(replication, "train"), cell.draw(replication, "test")
    forest = PseudoValueForest(tau, algorithm, random_state=replication, **params)
    start = process_time()
    forest.fit(train.X, train.y)
    seconds = process_time() - start
    errors = forest.predict(test.X) - np.ravel(cell.population.true_rmst(test.complete, tau))
    return {"rmse": np.sqrt(np.mean(errors**2)), "mtry": forest.max_features_, "seconds": seconds}
