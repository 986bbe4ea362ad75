import json
from pathlib import Path

import numpy as np
import pandas as pd

from pvrf_sim.forest.kernels.covariates import level_counts
from pvrf_sim.forest.kernels.trees import LEAF

R = json.loads((Path(__file__).parent / "fixtures" / "forests.json").read_text())


def table(columns):
    """One of R's data frames, as X and y."""
    frame = pd.DataFrame(columns)
    frame["stage"] = pd.Categorical(frame["stage"], ["I", "II", "III", "IV"], ordered=True)
    return frame.drop(columns="y"), frame["y"].to_numpy()


def one_tree(kind, X, y, **params):
    params = {"n_estimators": 1, "max_features": None, "max_samples": None} | params
    return kind(random_state=0, **params).fit(X, y)


def walk(forest, X):
    """The first tree's nodes as (column, value, rows, rows that go left); None at a leaf."""
    trees, codes = forest.trees_, forest.encoding_.codes(X)
    pending = [(0, np.arange(len(codes)))]
    while pending:
        node, rows = pending.pop()
        column, value = trees.column[node], trees.value[node]
        if column == LEAF:
            yield None, value, rows, None
            continue
        values = codes[rows, column]
        if n_levels := level_counts(forest.encoding_)[column]:
            count, *levels = trees.levels[int(value) :]
            left = np.isin(np.nan_to_num(values, nan=n_levels), levels[:count])
        else:
            left = np.where(np.isnan(values), trees.missing_go_left[node] == 1, values <= value)
        yield column, value, rows, left
        pending += [(trees.left[node], rows[left]), (trees.left[node] + 1, rows[~left])]
