"""The kernels write through unchecked pointers, and their loops overrun. Guards must survive."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvrf_sim import CartForestRegressor, ConditionalForestRegressor
from pvrf_sim.forest import engine

GUARD, MARK = 64, 113


def guarded(function, guards):
    """The same named tuple, with a guard on either side of each flat array."""

    def with_guards(array):
        padded = np.pad(array, GUARD, constant_values=MARK)
        guards.extend([padded[:GUARD], padded[-GUARD:]])
        return padded[GUARD:-GUARD]

    def call(*arguments):
        fields = function(*arguments)
        return type(fields)(*(with_guards(f) if np.ndim(f) == 1 else f for f in fields))

    return call


@pytest.mark.filterwarnings("ignore::pvrf_sim.basics.errors.DataWarning")
@given(
    st.sampled_from([CartForestRegressor, ConditionalForestRegressor]),
    st.integers(0, 10**6),
    st.integers(2, 400),
    st.sampled_from([0.05, 0.632, None]),
    st.booleans(),
)
def test_no_kernel_writes_outside_its_arrays(kind, seed, n, max_samples, has_design):
    rng, guards = np.random.default_rng(seed), []
    X = pd.DataFrame(rng.normal(size=(n, 9))).add_prefix("x")
    for k in (2, 8, 9, 70, 500):
        X[f"number{k}"] = np.where(rng.random(n) < rng.choice([0, 0.3]), np.nan, rng.choice(k, n))
        X[f"category{k}"] = pd.Categorical.from_codes(rng.integers(-1, k, n), range(k))
    X, y = X.sample(frac=rng.uniform(0.1, 1), axis=1, random_state=seed), rng.normal(size=n)
    forest = kind(3, None, max_samples, 2, 1, random_state=seed, oob_score=True)
    design = {"sample_weight": rng.lognormal(size=n), "clusters": rng.geometric(0.2, n)}
    design = design if has_design else {}
    expected = forest.fit(X, y, **design).predict(X)
    with pytest.MonkeyPatch.context() as patch:
        for name in ("allocate_scratch", "empty_trees", "start_walk"):
            patch.setattr(engine, name, guarded(getattr(engine, name), guards))
        np.testing.assert_array_equal(forest.fit(X, y, **design).predict(X), expected)
    assert (np.concatenate(guards) == MARK).all()
