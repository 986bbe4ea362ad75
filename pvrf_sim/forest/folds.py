"""The forests of a cross-validation, grown a few trees at a time and never kept."""

from itertools import product
from typing import Any

import numpy as np
from sklearn.model_selection import KFold

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.parameters import library_seed, thread_count
from pvrf_sim.forest import engine
from pvrf_sim.forest.kernels.covariates import Covariates
from pvrf_sim.forest.kernels.data import make_task
from pvrf_sim.forest.kernels.prediction import start_walk, sum_trees
from pvrf_sim.forest.regressors import ForestRegressor
from pvrf_sim.forest.sample_design import SampleDesign
from pvrf_sim.forest.warm_up import compile_forest

N_FOLDS = 5
# Up to this size each thread takes whole folds. Beyond it they share the trees of one, since a
# thread that is at work on a fold does not hear Ctrl-C.
_MOST_ROWS_A_THREAD = 10_000


class Folds:
    """Every value of mtry meets the same folds of whole clusters, and the same subsamples."""

    def __init__(
        self,
        template: ForestRegressor,
        data: Covariates,
        level_counts: np.ndarray,
        response: np.ndarray,
        design: SampleDesign,
        n_trees: int,
    ) -> None:
        if (n := design.n_clusters) < N_FOLDS:
            units = "rows" if n == data.n_rows else "clusters"
            raise InputError(f"Tuning needs {N_FOLDS} {units}, not {n}. Set max_features.")
        seed, rules = template.random_state, template.rules(data.n_rows, data.n_columns)
        compile_forest(rules.chooser)
        self._data, self._rules, self._level_counts = data, rules, level_counts
        self._n_threads, self._folds = thread_count(template.n_jobs), []
        splits = KFold(N_FOLDS, shuffle=True, random_state=library_seed(seed)).split(np.arange(n))
        for fold, (train, test) in enumerate(splits):
            pool = design.pool(train, rules.n_sampled)
            task = make_task(response, pool, n_trees, seed=[seed, fold + 1])
            rows = np.flatnonzero(np.isin(design.clusters, test))
            self._folds.append((task, rows, data.codes[rows]))
        self._most_sampled = max(task.pool.most_rows for task, _, _ in self._folds)

    def add_trees(self, mtrys: list[int], trees: slice, totals: np.ndarray) -> np.ndarray:
        """``totals``, a row for each mtry, plus each row's predictions by its fold's ``trees``."""
        totals, grower = totals.copy(), engine.Grower(self._data, self._most_sampled)
        is_small = self._data.n_rows <= _MOST_ROWS_A_THREAD
        outer, inner = (self._n_threads, 1) if is_small else (1, self._n_threads)

        def add(job: tuple[int, Any]) -> None:
            position, (task, test, codes) = job
            task = task._replace(seeds=task.seeds[trees])
            walk = start_walk(codes, self._level_counts)
            walk.totals[:] = totals[position, test]
            for batch in grower.batches(task, self._rules._replace(mtry=mtrys[position]), inner):
                sum_trees(batch, walk)
            totals[position, test] = walk.totals

        slowest_first = reversed(range(len(mtrys)))
        engine.in_threads(add, list(product(slowest_first, self._folds)), outer)
        return totals
