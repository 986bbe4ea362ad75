import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvrf_sim.simulation.generator import draw_batch
from pvrf_sim.simulation.timeline import Cutoff, FollowUp
from tests.simulation.designs import large_sample, population_of, trial


@given(st.integers(0, 10**6), st.integers(1, 20), st.booleans())
def test_a_cut_equals_following_each_subject(seed, count, by_events):
    rng = np.random.default_rng(seed)
    entry, time, kind = rng.uniform(0, 3, 20), rng.exponential(size=20), rng.integers(3, size=20)
    dates = [*sorted((entry + time)[kind == 1]), *[np.inf] * 20]
    date = dates[count - 1] if by_events else count / 4
    expected = [
        (length, each) if start + length <= date else (date - start, 0)
        for start, length, each in zip(entry, time, kind, strict=True)
        if start <= date
    ]
    uncut = FollowUp(time[None], kind[None] == 1, kind[None] == 2, np.full((1, 20), True))
    cut, reached = uncut.cut(entry[None], Cutoff(events=count) if by_events else Cutoff(time=date))
    outcomes = zip(cut.time[cut.entered], (cut.event + 2 * cut.competing)[cut.entered], strict=True)
    assert list(outcomes) == expected
    assert reached[0] == np.isfinite(date)
    assert not (cut.time + cut.event + cut.competing)[~cut.entered].any()


def test_a_trial_has_its_events_or_else_warns():
    setting = {"censoring": {"rate": 1}, "accrual": {"duration": 5}, "cutoff": {"events": 50}}
    batch = draw_batch(population_of(trial(setting)), 100, np.random.default_rng(0).spawn(200))
    events, warned = batch.event.sum(axis=1), np.array(batch.warnings) != ""
    assert 50 < warned.sum() < 150
    assert set(events[~warned]) == {50}
    assert events[warned].max() < 50
    assert batch.entered[warned].all()


def test_subjects_enter_at_the_stated_rates_and_not_after_the_cutoff():
    accrual = {"duration": 8, "rates": {0: 1, 2: 0, 3: 2}}
    sample = large_sample(
        trial({"event": {"rate": 1e-9}, "accrual": accrual, "cutoff": {"time": 6}})
    )
    counts, _ = np.histogram(6 - sample.time, np.arange(7))
    np.testing.assert_allclose(counts / 200_000, np.array([1, 1, 0, 2, 2, 2]) / 12, atol=0.003)


@pytest.mark.parametrize("cutoff", [{"time": 3}, {"events": 50}])
def test_everyone_is_in_a_test_set(cutoff):
    population = population_of(trial({"accrual": {"duration": 30}, "cutoff": cutoff}))
    assert draw_batch(population, 7, [np.random.default_rng(0)], trial=False).entered.all()
