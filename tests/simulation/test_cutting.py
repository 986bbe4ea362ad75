import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvrf_sim.simulation.cutting import analysis_dates
from pvrf_sim.simulation.generator import draw_batch
from pvrf_sim.simulation.sample import Batch
from pvrf_sim.simulation.setting import Setting
from tests.simulation.designs import finally_cut, large_sample, population_of, trial


def drawn(setting, n_trials):
    population = population_of(trial(setting))
    return draw_batch(population, 100, np.random.default_rng(0).spawn(n_trials)), population.setting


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
    everyone, marks = np.full((1, 20), True), (kind[None] == 1, kind[None] == 2)
    uncut = Batch(time[None], *marks, everyone, entry[None], everyone, {}, ("",))
    cut = finally_cut(uncut, Setting(cutoff={"events": count} if by_events else {"time": date}))
    outcomes = zip(cut.time[cut.entered], (cut.event + 2 * cut.competing)[cut.entered], strict=True)
    assert list(outcomes) == expected
    assert bool(cut.warnings[0]) == np.isinf(date)
    assert not (cut.time + cut.event + cut.competing)[~cut.entered].any()


def test_a_trial_has_its_events_or_else_warns():
    setting = {"censoring": {"rate": 1}, "accrual": {"duration": 5}, "cutoff": {"events": 50}}
    batch = finally_cut(*drawn(setting, 200))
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


def test_an_intake_by_the_month_lasts_until_n_are_expected():
    batch, _ = drawn({"accrual": {"per_time": {0: 10, 2: 0, 3: 20}}}, 2000)
    counts, _ = np.histogram(batch.entry_date, np.arange(9))
    np.testing.assert_allclose(counts / 2000, [10, 10, 0, 20, 20, 20, 20, 0], atol=0.35)


def test_nobody_is_followed_beyond_the_limit():
    sample = large_sample(
        trial({"event": {"median": 4}, "follow_up": 4, "accrual": {"duration": 9}})
    )
    assert set(sample.time[~sample.event]) == {4}
    assert sample.event.mean() == pytest.approx(0.5, abs=0.004)


def test_a_cutoff_by_events_or_date_is_the_earlier_and_a_later_look_is_skipped():
    looks, cutoff = [{"events": 52}], {"events": 55, "time": 3}
    batch, setting = drawn({"event": {"median": 2.7}, "cutoff": cutoff, "looks": looks}, 50)
    (look, final), in_order = analysis_dates(batch, setting), np.sort(batch.time)
    np.testing.assert_array_equal(final, np.minimum(in_order[:, 54], 3))
    np.testing.assert_array_equal(look, np.where(in_order[:, 51] < 3, in_order[:, 51], np.nan))
    assert 0 < np.isnan(look).sum() < (final == 3).sum() < 50


def test_with_the_cured_a_trial_short_of_events_ends_at_its_last_entry_or_event():
    setting = {"event": {"cure": 0.6}, "accrual": {"duration": 5}, "cutoff": {"events": 90}}
    batch, setting = drawn(setting, 20)
    last_event = np.where(np.isfinite(batch.time), batch.exit_date, 0).max(axis=1)
    expected = np.maximum(last_event, batch.entry_date.max(axis=1))
    np.testing.assert_array_equal(analysis_dates(batch, setting)[-1], expected)
    cut = finally_cut(batch, setting)
    assert np.isfinite(cut.time).all()
    assert all("never reached 90 events" in each for each in cut.warnings)


WAITS = {
    "events": st.integers(1, 9),
    "min_follow_up": st.floats(0, 3),
    "not_before": st.floats(0, 5),
}
RULES = st.fixed_dictionaries({}, optional=WAITS | {"time": st.floats(5, 6)}).filter(bool)


@given(st.integers(0, 10**6), RULES)
def test_an_analysis_waits_for_all_that_it_names_but_not_beyond_its_time(seed, rule):
    rng = np.random.default_rng(seed)
    entry, time = rng.uniform(0, 3, (2, 12)), rng.exponential(2, (2, 12))
    entered = np.tile(np.arange(12) < 10, (2, 1))
    expected = []
    for entries, exits in zip(entry[:, :10], (entry + time)[:, :10], strict=True):
        dates = {
            "events": sorted(exits)[rule.get("events", 1) - 1],
            "min_follow_up": max(entries) + rule.get("min_follow_up", 0),
            "not_before": rule.get("not_before"),
        }
        due = max((dates[key] for key in WAITS if key in rule), default=np.inf)
        expected.append(min(due, rule.get("time", np.inf)))
    trials = Batch(time * entered, entered, None, entered, entry, entered, {}, ("", ""))
    for setting in (Setting(cutoff=rule), Setting(looks=[rule], cutoff={"time": 99})):
        assert analysis_dates(trials, setting)[0].tolist() == expected


def test_a_trial_short_of_events_still_has_its_minimum_follow_up():
    cutoff = {"events": 90, "min_follow_up": 50}
    batch = finally_cut(
        *drawn({"event": {"cure": 0.6}, "accrual": {"duration": 5}, "cutoff": cutoff}, 20)
    )
    assert batch.time[~batch.event].min() == pytest.approx(50)
