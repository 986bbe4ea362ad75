"""The forests that cross-validate mtry. Their trees are discarded after predicting."""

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
# With up to this many rows, each thread grows whole cross-validation folds. With more, the threads
# share each fold's trees, since Ctrl-C cannot interrupt a thread until its fold is done.
_MOST_ROWS_PER_THREAD = 10_000


class FoldForests:
    """Five-fold cross-validation of a forest, with whole clusters in each fold.

    Every value of mtry gets the same folds and the same subsamples, so their errors are paired.
    """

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
        compile_forest(rules.split_rule)
        self._data, self._rules, self._level_counts = data, rules, level_counts
        self._n_threads, self._folds = thread_count(template.n_jobs), []
        splits = KFold(N_FOLDS, shuffle=True, random_state=library_seed(seed)).split(np.arange(n))
        for fold, (train, test) in enumerate(splits):
            frame = design.frame(train, rules.n_sampled)
            task = make_task(response, frame, n_trees, seed=[seed, fold + 1])
            rows = np.flatnonzero(np.isin(design.clusters, test))
            self._folds.append((task, rows, data.codes[rows]))
        self._most_sampled = max(task.frame.most_rows for task, _, _ in self._folds)

    def add_trees(self, mtrys: list[int], trees: slice, totals: np.ndarray) -> np.ndarray:
        """Grows ``trees`` for each fold and mtry, and adds held-out predictions to ``totals``.

        ``totals`` has a row for each mtry and a column for each subject. A new array is returned.
        """
        totals, grower = totals.copy(), engine.Grower(self._data, self._most_sampled)
        is_small = self._data.n_rows <= _MOST_ROWS_PER_THREAD
        outer, inner = (self._n_threads, 1) if is_small else (1, self._n_threads)

        def add(job: tuple[Any, int]) -> None:
            (task, test, codes), thread = job
            task, walk = (
                task._replace(seeds=task.seeds[trees]),
                start_walk(codes, self._level_counts),
            )
            for position in range(thread, len(mtrys), outer):
                walk.totals[:] = totals[position, test]
                for batch in grower.batches(task, rules[position], inner):
                    sum_trees(batch, walk)
                totals[position, test] = walk.totals

        rules = [self._rules._replace(mtry=mtry) for mtry in mtrys]
        engine.in_threads(add, list(product(self._folds, range(min(outer, len(mtrys))))), outer)
        return totals
