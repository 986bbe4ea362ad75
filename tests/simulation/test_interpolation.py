import numpy as np
import pytest
from scipy.special import expit

from pvrf_sim.simulation.interpolation import Interpolant

X = np.append(np.random.default_rng(0).normal(0, 2, 20_000), [-300, -256, 255.99, 256, 1e300])


@pytest.mark.parametrize(
    "function",
    [
        expit,
        lambda x: expit(500 * (x - 0.1)),
        lambda x: np.clip(x, 0.3, 1.0001),
        lambda x: np.clip(x - 0.01, 0, 1) ** 2,
        lambda x: 1.0 * (x > 0.77),
    ],
)
def test_it_is_within_its_tolerance_whatever_the_kinks_and_the_order(function):
    values = Interpolant(function, 2e-10)(X)
    np.testing.assert_allclose(values, function(X), rtol=0, atol=1e-9)
    in_parts = Interpolant(function, 2e-10)
    parts = [in_parts(part) for part in np.split(X[::-1], [1, 8, 500])]
    np.testing.assert_array_equal(np.concatenate(parts)[::-1], values)


def test_a_smooth_function_is_computed_at_few_points():
    sizes = []
    interpolant = Interpolant(lambda x: sizes.append(len(x)) or expit(x), 2e-10)
    for _ in range(3):
        interpolant(X[:-5])
    assert sum(sizes) < len(X) / 4
