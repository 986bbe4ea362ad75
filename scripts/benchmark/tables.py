"""The forests on tied and real tables: 500 trees, mtry = p / 2 and one thread."""

import math
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import pandas as pd

from pvrf_sim import pseudo_values
from scripts.benchmark.forests import KINDS, scenario4
from scripts.benchmark.peers import Rows, beside, fastest, in_r, shown
from scripts.benchmark.versions import version_folders, worker
from scripts.real_data import cohorts

Table = tuple[str, pd.DataFrame, np.ndarray]
_LEAST_ROWS = 500


def generated_tables() -> Iterator[Table]:
    X, y = scenario4(1000)
    yield "scenario 4", X, y
    yield "rounded to 4 decimals", X.round(4), y
    yield "rounded to 1 decimal", X.round(1), y


def real_table(name: str) -> Table:
    cohort = cohorts.prepared(name)
    return name, cohort.X, pseudo_values(cohort.y["time"], cohort.y["event"], cohort.tau)


def tied_tables() -> Rows:
    return [_beside_r(*table) for table in generated_tables()]


def real_tables() -> Rows:
    """Every development cohort that is large enough."""
    tables = map(real_table, cohorts.DEVELOPMENT)
    return [_beside_r(name, X, y) for name, X, y in tables if len(X) >= _LEAST_ROWS]


def _beside_r(name: str, X: pd.DataFrame, y: np.ndarray) -> dict[str, object]:
    mtry = max(1, X.shape[1] // 2)
    ranger, cforest = in_r("any_table", X.assign(y=y), mtry, n_results=2)
    cart, conditional = (
        fastest(lambda kind=kind: kind(max_features=mtry).fit(X, y), 5 if X.size < 10**5 else 2)
        for kind in KINDS.values()
    )
    return {
        "table": name,
        "n": f"{len(X):,}",
        "p": X.shape[1],
        "CART fit": shown(cart, " s"),
        "ranger": beside(ranger, cart),
        "conditional fit": shown(conditional, " s"),
        "cforest": beside(cforest, conditional),
    }


def against_the_release() -> Rows:
    """Complete data. The versions take turns, so that both meet the same disturbances."""
    rows = []
    with ExitStack() as stack:
        workers = [stack.enter_context(worker(folder)) for folder in version_folders()]
        for name, X, y in [*generated_tables(), real_table("GBSG2"), real_table("colon")]:
            for label, kind in KINDS.items():
                request = ("forest", kind.__name__, X, y, X.shape[1] // 2)
                turns = [[ask(*request) for ask in workers] for _ in range(9)]
                rows.append({"table": name, "forest": label} | _compared(turns))
    return rows


def _compared(turns: list[list[tuple]]) -> dict[str, object]:
    ours, *released = np.min([[answer[:2] for answer in turn] for turn in turns], axis=0)
    fit, predict = ours / released[0] if released else (math.nan, math.nan)
    changed = np.count_nonzero(turns[0][0][2] != turns[0][-1][2]) if released else "skipped"
    return {
        "fit": shown(ours[0], " s"),
        "over the release's": shown(fit),
        "predict, over the release's": shown(predict),
        "predictions changed": changed,
    }
