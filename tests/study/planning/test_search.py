"""The search alone, on trials drawn from power functions whose answers are known."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr

from pvrf_sim.study.planning.curve import Point, PowerCurve
from pvrf_sim.study.planning.search import Goal, Search


def normal_test(n_needed):
    return lambda n: ndtr(3.2415 * np.sqrt(n / n_needed) - 1.96)


def often_short(n):
    return normal_test(150)(n) * (1 - np.exp(-n / 100))


def searched(power, seed=0, first_n=360, replications=2000, target=0.9, largest_n=50_000):
    search = Search(Goal(target, 0.025, largest_n, replications), first_n)
    steps = search.steps()
    while True:
        try:
            wanted = next(steps)
        except StopIteration as end:
            return end.value, search.points
        for n, count in wanted.items():
            rejects = np.random.default_rng([seed, n]).random(count) < power(n)
            search.points[n] = Point(n, count, int(rejects.sum()))


def test_the_curve_is_the_probit_regression():
    points = [Point(400, 100, 71), Point(600, 900, 781), Point(750, 800, 748)]
    n, counts, rejected = np.array([point[:3] for point in points]).T
    design = np.column_stack([np.ones(3), np.sqrt(n)])

    def deviance(coefficients):
        return -stats.binom.logpmf(rejected, counts, ndtr(design @ coefficients)).sum()

    best = optimize.minimize(deviance, [0, 0.05], method="Nelder-Mead", options={"xatol": 1e-7}).x
    probit = design @ best
    information = counts * stats.norm.pdf(probit) ** 2 / (ndtr(probit) * ndtr(-probit))
    curve = PowerCurve.fit(points)
    assert curve.coefficients == pytest.approx(best, abs=1e-5)
    assert curve.covariance == pytest.approx(
        np.linalg.inv(design.T * information @ design), rel=1e-4
    )


@pytest.mark.parametrize(
    ("power", "options"),
    [
        (normal_test(671), {}),
        (normal_test(671), {"replications": 40_000, "first_n": 10}),
        (normal_test(40), {"first_n": 20_000, "target": 0.8}),
        (normal_test(5000), {"replications": 400}),
        (normal_test(300), {"target": 0.99}),
        (often_short, {}),
    ],
)
def test_the_interval_covers_the_true_size_and_trials_are_spent_near_it(power, options):
    target = options.get("target", 0.9)
    truth = next(n for n in range(10, 50_000) if power(n) >= target)
    covered, near = [], []
    for seed in range(50):
        answer, points = searched(power, seed, **options)
        assert answer.power >= target
        covered.append((answer.n_lower or 0) <= truth <= (answer.n_upper or np.inf))
        counts = {n: point.replications for n, point in points.items()}
        near.append(sum(counts[n] for n in counts if 0.6 < n / truth < 1.6) / sum(counts.values()))
    assert np.mean(covered) >= 0.86  # three standard errors below 0.95
    assert np.mean(near) > 0.7


@pytest.mark.parametrize("power", [lambda n: 0.025, lambda n: 0.87, normal_test(60_000)])
def test_a_target_beyond_reach_gives_no_size(power):
    for seed in range(20):
        answer, _ = searched(power, seed, replications=10_000)
        assert answer.n is None
        assert "Not reached" in answer.note or "too little" in answer.note


def test_a_huge_effect_gives_the_smallest_trial():
    assert searched(normal_test(4))[0][:3] == (10, 10, 10)
