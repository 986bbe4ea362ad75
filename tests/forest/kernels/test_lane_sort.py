import numpy as np
import pytest

from pvrf_sim.forest.kernels.scores.lane_sort import merge_exchanges


def through_the_network(keys):
    """Sorts each column."""
    keys = keys.copy()
    for low, high in merge_exchanges(len(keys)):
        keys[[low, high]] = np.minimum(keys[low], keys[high]), np.maximum(keys[low], keys[high])
    return keys


@pytest.mark.parametrize("size", [2, 3, 7, 8, 9, 15, 17])
def test_a_small_network_sorts_all_zeros_and_ones_and_so_anything(size):
    keys = np.arange(2**size) >> np.arange(size)[:, None] & 1
    assert np.array_equal(through_the_network(keys), np.sort(keys, axis=0))


def test_every_network_sorts_random_keys():
    rng = np.random.default_rng(0)
    for size in range(2, 65):
        keys = rng.random((size, 500))
        assert np.array_equal(through_the_network(keys), np.sort(keys, axis=0))
