"""The forests on tied and real tables: 500 trees, mtry = p / 2 and one thread."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np
import pandas as pd

from pvrf_sim import ConditionalForestRegressor, pseudo_values
from scripts.benchmark.forests import KINDS, cart_in_turns, scenario4
from scripts.benchmark.peers import Rows, beside, beside_both, fastest, in_r, shown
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


def _large_cohorts() -> list[Table]:
    tables = map(real_table, cohorts.DEVELOPMENT)
    return [(name, X, y) for name, X, y in tables if len(X) >= _LEAST_ROWS]


def tied_tables() -> Rows:
    return _cart_beside_peers(list(generated_tables())[1:])


def real_tables() -> Rows:
    return _cart_beside_peers(_large_cohorts())


def _cart_beside_peers(tables: list[Table]) -> Rows:
    return [
        {"table": name, "n": f"{len(X):,}", "p": X.shape[1]}
        | beside_both(*cart_in_turns(X, y, _mtry(X))[:3])
        for name, X, y in tables
    ]


def conditional_forests() -> Rows:
    rows = []
    for name, X, y in [next(generated_tables()), *_large_cohorts()]:
        [cforest] = in_r("cforest_fit", X.assign(y=y), _mtry(X), n_results=1)
        ours = fastest(partial(ConditionalForestRegressor(max_features=_mtry(X)).fit, X, y))
        rows.append(
            {"table": name, "conditional fit": shown(ours, " s"), "cforest": beside(cforest, ours)}
        )
    return rows


def _mtry(X: pd.DataFrame) -> int:
    return max(1, X.shape[1] // 2)


def against_the_release() -> Rows:
    """Both forests on complete data. The versions take turns, so that other load affects both."""
    rows = []
    with ExitStack() as stack:
        workers = [stack.enter_context(worker(folder)) for folder in version_folders()]
        for name, X, y in [*generated_tables(), real_table("GBSG2"), real_table("colon")]:
            for label, kind in KINDS.items():
                request = ("forest", kind.__name__, X, y, _mtry(X))
                turns = [[ask(*request) for ask in workers] for _ in range(9)]
                rows.append({"table": name, "forest": label} | _compared(turns))
    return rows


def _compared(turns: list[list[tuple]]) -> dict[str, object]:
    ours, *released = np.min([[answer[:2] for answer in turn] for turn in turns], axis=0)
    fit, predict = ours / released[0] if released else (math.nan, math.nan)
    change = np.abs(turns[0][0][2] - turns[0][-1][2]).max() if released else math.nan
    return {
        "fit": shown(ours[0], " s"),
        "over the release's": shown(fit),
        "predict, over the release's": shown(predict),
        "largest change in a prediction": shown(change),
    }
