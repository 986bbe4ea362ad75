"""Every law against scipy's distributions: its draws, and its true RMST."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import kstest

from pvrf_sim.simulation import laws
from tests.simulation.designs import (
    LAWS,
    X_NORMAL,
    censored_share,
    large_sample,
    law,
    population_of,
    trial,
)

KINKS = np.array([0.5, 1, 2.5, 3.5])
SCHEDULE = {0: 0.5, 0.7: -1, 1.8: 0.3, 9: 2}
TIMELINE = {"cutoff": {"time": 4}}


def survival(name, cure, effects_on, predictor, time):
    on_time = effects_on == "time"
    baseline = cure + (1 - cure) * LAWS[name][1](time * np.exp(predictor * on_time))
    return baseline if on_time else baseline ** np.exp(predictor)


def area(curve, tau, kinks):
    edges = np.unique(np.clip([0, *kinks, tau], 0, tau))
    return sum(
        quad(curve, *piece, epsabs=1e-11, epsrel=0, limit=200)[0] for piece in pairwise(edges)
    )


def with_x(setting, **changes):
    """x is a coin's toss, which keeps the calibration quick; the truth takes any number."""
    coin = [{"names": ["x"], "distribution": "bernoulli", "probability": 0.5}]
    return trial(setting | TIMELINE, **{"covariates": coin, "effects": {"x": 1}} | changes)


def test_every_law_is_tested():
    assert LAWS.keys() == laws.LAWS.keys()


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(("cure", "effects_on"), [(0, "hazard"), (0.3, "hazard"), (0.3, "time")])
def test_drawn_times_follow_the_stated_curve(name, cure, effects_on):
    setting = {"event": law(name, cure=cure, effects_on=effects_on)}
    sample = large_sample(with_x(setting, treatment={"effect": -0.6}), 20_000)
    predictor = (sample.X["x"] - 0.6 * sample.X["treatment"]).to_numpy()
    at_time, at_end = (survival(name, cure, effects_on, predictor, t) for t in (sample.time, 4))
    # Below the curve's end, a censored subject's place is anywhere.
    spread = np.random.default_rng(1).random(len(predictor))
    assert kstest(np.where(sample.event, at_time, at_end * spread), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("cure", [0, 0.3])
@pytest.mark.parametrize("effects_on", ["hazard", "time"])
def test_the_true_rmst_equals_quadrature(name, cure, effects_on):
    population = population_of(with_x({"event": law(name, cure=cure, effects_on=effects_on)}))
    x = np.array([-4, 0.3, 3])
    expected = [
        area(
            lambda time, each=each: survival(name, cure, effects_on, each, time),
            4,
            KINKS * np.exp(-each * (effects_on == "time")),
        )
        for each in x
    ]
    truth = population.true_rmst({"x": x, "treatment": np.zeros(3)}, 4)
    np.testing.assert_allclose(truth, expected, rtol=0, atol=4e-9)


@pytest.mark.parametrize("name", LAWS)
def test_an_effect_may_change_several_times(name):
    def curve(time):
        ends = np.minimum([*SCHEDULE, np.inf], time)
        hazards = -np.diff(np.log(LAWS[name][1](ends)))
        return np.exp(-np.exp(list(SCHEDULE.values())) @ hazards)

    design = trial({"event": law(name)} | TIMELINE, treatment={"effect": SCHEDULE})
    (horizon,), sample = population_of(design).horizons, large_sample(design, 40_000)
    arm_a, arm_b = area(LAWS[name][1], 3, KINKS), area(curve, 3, [*KINKS, *SCHEDULE])
    assert horizon.true_contrast == pytest.approx(arm_a - arm_b, abs=3e-9)
    times = sample.time[sample.X["treatment"] == 1]
    for time in (0.6, 1.2, 3):
        assert np.mean(times > time) == pytest.approx(curve(time), abs=0.012)


@pytest.mark.parametrize(
    ("name", "other"), [*zip(LAWS, [*LAWS][3:] + [*LAWS][:3], strict=True), ("uniform", "uniform")]
)
def test_the_true_time_lost_equals_a_fine_sum(name, other):
    setting = {"event": law(name), "competing": law(other, effects={"x": -0.5})}
    population = population_of(with_x(setting))
    x = np.array([-2, 0.4, 2])
    time = np.linspace(0, 3**0.25, 200_001)[:, None] ** 4
    middle = (time[1:] + time[:-1]) / 2
    events = -np.diff(survival(name, 0, "hazard", x, time), axis=0)
    lost = np.sum((3 - middle) * survival(other, 0, "hazard", -0.5 * x, middle) * events, axis=0)
    truth = population.true_rmst({"x": x, "treatment": np.ones(3)}, 3)
    np.testing.assert_allclose(truth, 3 - lost, rtol=0, atol=3e-8)


@pytest.mark.parametrize("shape", [0.1, 1, 50])
def test_the_time_lost_is_exact_for_extreme_hazards(shape):
    """With one shape for both causes, each takes its share of the time lost to either."""
    x, first, other = np.array([-25, -6, 0, 6, 25.0]), {"rate": 1, "shape": shape}, np.exp(3)
    both = population_of(with_x({"event": first, "competing": first | {"rate": other}}))
    either = population_of(with_x({"event": first}))
    total, arm = np.logaddexp(x, 3), np.zeros(5)
    lost = (1.1 - either.true_rmst({"x": total, "treatment": arm}, 1.1)) * np.exp(x - total)
    truth = both.true_rmst({"x": x, "treatment": arm}, 1.1)
    np.testing.assert_allclose(truth, 1.1 - lost, rtol=0, atol=1e-9)


def test_a_falling_gompertz_hazard_leaves_a_plateau():
    setting = {"event": law("gompertz", rate=0.5, shape=-0.5), "cutoff": {"time": 500}}
    assert censored_share(large_sample(trial(setting))) == pytest.approx(np.exp(-1), abs=0.004)


def test_effects_on_time_or_on_a_weibull_hazard_differ_by_the_shape():
    on_time, on_hazard = (
        population_of(trial({"event": event}, covariates=X_NORMAL, effects={"x": effect}))
        for event, effect in ((law("weibull", effects_on="time"), 1), (law("weibull"), 0.7))
    )
    X = {"x": np.linspace(-20, 20, 41), "treatment": np.zeros(41)}
    np.testing.assert_allclose(on_time.true_rmst(X, 3), on_hazard.true_rmst(X, 3), atol=3e-9)


@pytest.mark.parametrize("name", LAWS)
def test_any_term_may_change_over_time(name):
    effects = {"x": {0: 0.4, 1: -0.6}, "treatment*x": {0.7: 0.9, 2: 0.1}}
    design = with_x({"event": law(name)}, effects=effects, treatment={"effect": {1.5: -0.5}})
    starts, in_periods = (
        [0, 0.7, 1, 1.5, 2],
        [[4, 4, -6, -6, -6], [0, 9, 9, 9, 1], [0, 0, 0, -5, -5]],
    )

    def curve(time, x, arm):
        hazards = -np.diff(np.log(LAWS[name][1](np.minimum([*starts, np.inf], time))))
        return np.exp(-np.exp(np.dot([x, arm * x, arm], in_periods) / 10) @ hazards)

    X = {"x": np.array([1, 1, -2.5]), "treatment": np.array([0, 1, 1])}
    expected = [
        area(lambda time, row=row: curve(time, *row), 3, [*KINKS, *starts])
        for row in zip(*X.values(), strict=True)
    ]
    np.testing.assert_allclose(population_of(design).true_rmst(X, 3), expected, rtol=0, atol=3e-9)
    sample = large_sample(design, 40_000)
    for x, arm, time in product((0, 1), (0, 1), (0.9, 1.8, 3)):
        times = sample.time[(sample.X["x"] == x) & (sample.X["treatment"] == arm)]
        assert np.mean(times > time) == pytest.approx(curve(time, x, arm), abs=0.02)


def test_terms_of_drop_out_and_of_a_competing_event_may_change_too():
    setting = {"censoring": {"proportion": 0.4, "effects": {"treatment": {0.5: 1}}}}
    setting |= {"competing": {"rate": 0.5, "effects": {"x": {0: 0.7, 0.5: 0}}}}
    design = with_x(setting, effects={})
    population, sample = population_of(design), large_sample(design)
    assert censored_share(sample) == pytest.approx(0.4, abs=0.004)
    dropped = ~sample.event & ~sample.competing & (sample.time < 4)
    for ends, name, ratios in ((dropped, "treatment", [0, 1]), (sample.competing, "x", [0.7, 0])):
        for (start, end), log_ratio in zip([(0, 0.5), (0.5, 4)], ratios, strict=True):
            within = ends & (sample.time > start) & (sample.time <= end)
            at_risk, marks = np.clip(sample.time, start, end) - start, sample.columns[name]
            rates = np.bincount(marks, within) / np.bincount(marks, at_risk)
            assert np.log(rates[1] / rates[0]) == pytest.approx(log_ratio, abs=0.05)
    first = 1 + 0.5 * np.exp(0.7)
    incidence = -np.expm1(-first / 2) / first - np.exp(-first / 2) * np.expm1(-1.5 * 2.5) / 1.5
    expected = 1 - (incidence - np.expm1(-4.5) / 1.5) / 2
    assert population.true_arm_survivals(3) == pytest.approx((expected, expected), abs=1e-9)
