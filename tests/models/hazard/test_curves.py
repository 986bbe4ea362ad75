import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pvrf_sim.models.hazard.curves import Baseline, step_area


@given(
    st.integers(0, 1000),
    st.sampled_from([40, 900]),
    st.sampled_from([0.1, 3, 30]),
    st.sampled_from([-200, -7, 0, 200]),
)
def test_the_area_under_many_steps_equals_their_sum_in_any_batch(seed, n, spread, level):
    rng = np.random.default_rng(seed)
    times, log_steps = np.sort(rng.uniform(0, 10, n)), rng.normal(level, spread, n)
    predictor = rng.normal(-level - 5, spread, 30)
    found = step_area(predictor, Baseline(times, log_steps), 0, 10)
    survival = np.exp(-np.outer(np.exp(predictor), np.cumsum(np.exp(log_steps))))
    np.testing.assert_allclose(found, times[0] + survival @ np.diff(times, append=10), atol=1e-11)
    assert step_area(predictor[3:4], Baseline(times, log_steps), 0, 10) == found[3]
