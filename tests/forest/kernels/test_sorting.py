import numba
import numpy as np
import pytest

from pvrf_sim.forest.kernels.machine.lanes import N_LANES
from pvrf_sim.forest.kernels.machine.scalars import address_of
from pvrf_sim.forest.kernels.machine.sorting import BLOCK, MOST_ROWS_TO_SORT, sort_lanes


@numba.njit
def sort_each(tables, size):
    for table in range(len(tables)):
        sort_lanes(address_of(tables[table]), size)


def assert_sorts(keys):
    """Each column of ``keys``, whose number is a multiple of the lanes."""
    size = len(keys)
    tables = np.zeros((keys.shape[1] // N_LANES, size + BLOCK, N_LANES), np.int32)
    tables[:, :size] = keys.reshape(size, -1, N_LANES).swapaxes(0, 1)
    sort_each(tables, size)
    assert np.array_equal(tables[:, :size].swapaxes(0, 1).reshape(size, -1), np.sort(keys, axis=0))


@pytest.mark.parametrize("size", [3, 7, 8, 9, 16, 17])
def test_a_small_network_sorts_all_zeros_and_ones_and_so_anything(size):
    assert_sorts(np.arange(2**size) >> np.arange(size)[:, None] & 1)


def test_every_network_sorts_random_keys():
    rng = np.random.default_rng(0)
    for size in range(1, MOST_ROWS_TO_SORT + 1):
        assert_sorts(rng.integers(-(2**31), 2**31, (size, 4 * N_LANES)))
