import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from pvrf_sim.simulation.treatment import Treatment


@given(st.integers(0, 10**6), st.sampled_from([(2, 1), (4, 2), (6, 2), (5, 4)]), st.integers(1, 60))
def test_every_full_block_of_a_stratum_has_its_share_in_order_of_entry(seed, block, n):
    (size, n_in_b), rng = block, np.random.default_rng(seed)
    rule = Treatment(
        allocation="blocks", block_size=size, probability=n_in_b / size, strata=("a", "b")
    )
    uniforms, entry = rng.random((2, 3, n))
    a, b = rng.integers(0, 2, (2, 3, n))
    in_b = rule.in_arm_b(uniforms, 0, {"a": a.ravel(), "b": b.ravel()}, entry)
    for trial, stratum in np.ndindex(3, 4):
        rows = np.flatnonzero(2 * a[trial] + b[trial] == stratum)
        arms = in_b[trial, rows[np.argsort(entry[trial, rows])]]
        full, rest = np.split(arms, [len(arms) // size * size])
        assert (full.reshape(-1, size).sum(axis=1) == n_in_b).all()
        assert rest.sum() <= n_in_b and (~rest).sum() <= size - n_in_b


def test_each_order_of_a_block_is_as_likely():
    uniforms, entry = np.random.default_rng(0).random((2, 60_000, 4))
    in_b = Treatment(allocation="blocks", block_size=4).in_arm_b(uniforms, 0, {}, np.sort(entry))
    _, counts = np.unique(in_b, axis=0, return_counts=True)
    assert counts == pytest.approx([10_000] * 6, abs=4 * 92)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"allocation": "blocks"}, "need a 'block_size'"),
        ({"allocation": "blocks", "block_size": 5}, "would have 2.5 subjects"),
        ({"block_size": 4}, "block_size: needs 'allocation: blocks'"),
        ({"strata": ["a"]}, "strata: needs 'allocation: blocks'"),
        ({"allocation": "blocks", "block_size": 4, "confounding": {"a": 1}}, "confounding"),
    ],
)
def test_blocks_that_cannot_work_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        Treatment(**keys)
