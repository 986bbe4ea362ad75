"""The true value of each estimand, against closed forms and against counts in large samples."""

import numpy as np
import pytest
from scipy.special import expit

from pvrf_sim.survival.estimands import ESTIMANDS
from tests.simulation.designs import LAWS, large_sample, law, population_of, rich, trial

MARKER = [{"names": ["x"], "distribution": "bernoulli", "probability": 0.25}]


@pytest.mark.parametrize("tau", [3, 1.7])
@pytest.mark.parametrize("other", [0, 0.3])
def test_exponential_times_have_their_closed_forms(tau, other):
    setting = {"event": {"rate": 0.4}} | ({"competing": {"rate": other}} if other else {})
    keys = {"covariates": MARKER, "effects": {"x": "log(2)"}, "treatment": {"effect": "log(0.5)"}}
    population = population_of(trial(setting, **keys))
    rates = 0.4 * np.array([[1, 2], [0.5, 1]])
    total = rates + other
    survival = (1 + rates / total * np.expm1(-total * tau)) @ [0.75, 0.25]
    rmst = (tau - rates / total * (tau + np.expm1(-total * tau) / total)) @ [0.75, 0.25]
    expected = {
        "rmst_difference": rmst[0] - rmst[1],
        "log_rmst_ratio": np.log(rmst[0] / rmst[1]),
        "survival_difference": survival[0] - survival[1],
        "log_hazard_ratio": np.log(0.5),
    }
    found = {name: ESTIMANDS[name].truth(population, tau) for name in expected}
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(
    ("more", "competing"),
    [
        ({}, None),
        ({"cure": 0.2}, law("lognormal", effects={"x": 1})),
        ({"effects_on": "time"}, None),
    ],
)
def test_each_arms_truths_equal_the_means_of_uncensored_times(name, more, competing):
    setting = {"event": law(name, **more), "competing": competing, "follow_up": 3}
    effect = -0.5 if "effects_on" in more else {0: 0.3, 1.2: -0.8}
    keys = {"covariates": MARKER, "effects": {"x": 0.7}, "treatment": {"effect": effect}}
    design = trial(setting, **keys)
    population, sample = population_of(design), large_sample(design, 100_000)
    truths = population.true_arm_rmsts(3), population.true_arm_survivals(3)
    observed = np.where(sample.event, sample.time, 3), ~sample.event
    for true_pair, values in zip(truths, observed, strict=True):
        for arm, truth in enumerate(true_pair):
            in_arm = values[sample.columns["treatment"] == arm]
            assert truth == pytest.approx(in_arm.mean(), abs=4 * in_arm.std() / len(in_arm) ** 0.5)


@pytest.mark.parametrize(
    ("setting", "keys", "expected"),
    [
        ({}, {}, 0),
        ({"event": {"cure": 0.3}, "follow_up": 3}, {"treatment": {"effect": {0: -1, 2: -1}}}, -1),
        ({}, {"treatment": {"effect": -1}, "effects": {"x": 1, "treatment*x": 0}}, -1),
        ({}, {"treatment": {"effect": -1}, "effects": {"treatment*x": 0.1}}, None),
        ({}, {"treatment": {"effect": {2: -1}}}, None),
        ({"transition": 1}, {"treatment": {"effect_after_transition": 1}}, None),
        ({"event": {"effects_on": "time"}}, {"treatment": {"effect": -1}}, None),
        ({"event": {"effects_on": "time"}}, {}, 0),
        ({"event_b": {"rate": 1, "shape": 2}}, {}, None),
    ],
)
def test_the_log_hazard_ratio_is_known_only_where_one_number_describes_it(setting, keys, expected):
    population = population_of(trial(setting, covariates=MARKER, **keys))
    assert population.true_log_hazard_ratio() == expected


def test_the_subjects_of_a_truth_function_represent_the_population():
    population = population_of(rich())
    _, tau, contrast = population.horizons[0]
    subjects = population.subjects(tau)
    assert list(subjects) == ["x1", "x2", "sex", "age", "treatment", "rmst_a", "rmst_b"]
    assert len(subjects) >= 200_000
    assert (subjects["rmst_a"] - subjects["rmst_b"]).mean() == pytest.approx(
        contrast, abs=1e-4 * tau
    )
    chances = expit(population.treatment_intercept + 0.8 * subjects["x2"] - 0.5 * subjects["sex"])
    residuals = (subjects["treatment"] - chances).groupby([subjects["x2"] > 0, subjects["sex"]])
    assert residuals.mean().abs().max() < 0.002


def test_a_design_without_covariates_has_subjects_too():
    subjects = population_of(trial(treatment={"probability": 0.25})).subjects(3)
    assert subjects.mean().tolist() == pytest.approx([0.25, 1 - np.exp(-3), 1 - np.exp(-3)])
