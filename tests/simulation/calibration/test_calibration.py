import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from pvrf_sim import InputError
from pvrf_sim.simulation.calibration import calibrate
from pvrf_sim.simulation.calibration.expected_trial import expected_trial
from pvrf_sim.simulation.design import Tau
from pvrf_sim.simulation.generator import draw_batch, draw_sample
from pvrf_sim.simulation.nodes import N_NODES
from tests.simulation.designs import (
    RICH,
    ROOT,
    X_NORMAL,
    censored_share,
    finally_cut,
    large_sample,
    law,
    population_of,
    rich,
    shipped,
    trial,
)

PUBLISHED = pd.read_csv(ROOT / "scripts" / "paper" / "table_a2_published.csv")
CONSTANT = {"probability": 0.5, "effect": 0}


@pytest.mark.parametrize("scenario", [f"scenario{number}" for number in (1, 2, 3, 4)])
@pytest.mark.parametrize("position", range(3))
def test_the_papers_horizons_and_censoring_proportions(scenario, position):
    design = shipped(scenario)
    population = calibrate(design, design.settings[position])
    target = population.setting.censoring.proportion
    rows = PUBLISHED[(PUBLISHED["scenario"] == scenario) & (PUBLISHED["censoring"] == target)]
    quantiles, taus, _ = zip(*population.horizons, strict=True)
    assert list(quantiles) == list(rows["tau_quantile"])
    np.testing.assert_allclose(taus, rows["tau"], rtol=0.03)
    sample = draw_sample(population, 100_000, np.random.default_rng(position))
    assert 1 - sample.event.mean() == pytest.approx(target, abs=0.01)


def test_exponential_times_have_their_closed_forms():
    setting = {"censoring": {"proportion": 0.2}, "event": {"rate": 1e-3}}
    population = population_of(rich(effects={}, treatment=CONSTANT, settings=[setting]))
    assert population.censoring_rate == pytest.approx(0.25e-3, rel=1e-4)
    for quantile, tau, contrast in population.horizons:
        assert tau == pytest.approx(-np.log(1 - quantile) / 1.25e-3, rel=1e-4)
        assert contrast == 0


def test_the_true_contrast_is_arm_a_minus_arm_b_over_everyone():
    design = rich(
        effects={"x1": 0.6, "treatment*x1": -0.4},
        treatment={"effect": -1, "probability": 0.2, "confounding": {"x1": 2}},
        settings=[{"censoring": {"proportion": 0.3}}],
        tau={"values": [2]},
    )

    def mean_rmst(slope, effect):
        def weighted(x):
            rate = np.exp(slope * x + effect)
            return -np.expm1(-2 * rate) / rate * norm.pdf(x, scale=np.sqrt(2))

        return quad(weighted, -12, 12)[0]

    (horizon,) = population_of(design).horizons
    assert horizon[:2] == (None, 2)
    assert horizon.true_contrast == pytest.approx(mean_rmst(0.6, 0) - mean_rmst(0.2, -1), abs=1e-5)


def test_every_target_is_met_at_once():
    population = population_of(rich())
    sample = draw_sample(population, 500_000, np.random.default_rng(0))
    X, time, event = sample.X, sample.time, sample.event
    assert X["treatment"].mean() == pytest.approx(0.35, abs=0.003)
    assert 1 - event.mean() == pytest.approx(0.4, abs=0.003)
    assert np.mean(time <= population.transition) == pytest.approx(0.6, abs=0.003)
    for horizon in population.horizons:
        assert np.mean(time <= horizon.tau) == pytest.approx(horizon.quantile, abs=0.003)
    assert population.horizons[1].tau == pytest.approx(population.transition, rel=1e-9)
    assert pickle.loads(pickle.dumps(population)) == population
    assert json.loads(json.dumps(population.describe()))["transition"] == population.transition


TIMELINE = {"accrual": {"duration": 6, "rates": {0: 1, 2: 3}}, "cutoff": {"time": 5}}


@pytest.mark.parametrize(
    "setting",
    [
        TIMELINE,
        {"cutoff": {"time": 1.5}},
        {"event": law("gompertz", cure=0.3, effects_on="time")},
        {
            "censoring_b": law("uniform", low=0, high=2),
            "competing": law("lognormal", effects={"x": -1}),
        },
    ],
)
def test_a_proportion_and_the_quantiles_count_all_censoring(setting):
    censoring = {"proportion": 0.7, "shape": 1.5, "effects": {"x": 0.3}}
    setting = {"event": law("weibull"), "censoring": censoring} | setting
    design = trial(setting, covariates=X_NORMAL, effects={"x": 0.5}, tau={"quantiles": [0.4]})
    sample, population = large_sample(design), population_of(design)
    assert censored_share(sample) == pytest.approx(0.7, abs=0.004)
    assert np.mean(sample.time <= population.horizons[0].tau) == pytest.approx(0.4, abs=0.004)


def test_a_quantile_among_those_followed_to_the_cutoff_is_the_cutoff():
    design = trial({"event": {"median": 9}, "cutoff": {"time": 2}}, tau={"quantiles": [0.5]})
    assert population_of(design).horizons[0].tau == 2


def test_the_expected_trial_of_a_cutoff_by_events_is_that_of_a_large_trial():
    setting = TIMELINE | {"cutoff": {"events": 40_000}, "event": law("weibull")}
    setting |= {"competing": {"rate": 0.1}, "censoring": {"rate": 0.1}}
    design = trial(setting, n_train=200_000, tau={"quantiles": [0.8]})
    sample, population = large_sample(design), population_of(design)
    expected = expected_trial(population)
    assert expected.final.n_events == pytest.approx(40_000, rel=1e-6)
    assert expected.final.n_entered == pytest.approx(len(sample.time), rel=0.01)
    assert expected.censored == pytest.approx(censored_share(sample), abs=0.004)
    assert expected.followed[0] == pytest.approx(0.2, abs=1e-6)
    assert np.mean(sample.time > population.horizons[0].tau) == pytest.approx(0.2, abs=0.004)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"event": {"cure": 0.4}}, r"censoring.proportion: .* 0.4 of the subjects"),
        ({"event": {"median": 3}, "cutoff": {"time": 3}}, r"censoring.proportion: .* 0.5 of"),
        ({"censoring_b": {"rate": 1e-9}, "censoring": {"proportion": 0.6}}, "at most 0.5 of"),
    ],
)
def test_a_proportion_out_of_reach_is_refused_with_the_limit(setting, message):
    with pytest.raises(InputError, match=message):
        population_of(trial({"censoring": {"proportion": 0.3}} | setting))


def test_a_tail_too_long_for_a_float_is_refused():
    design = trial({"event": law("loglogistic")}, covariates=X_NORMAL, effects={"x": 3})
    with pytest.raises(InputError, match="event: with these effects, some times would be infinite"):
        population_of(design)


def test_a_proportion_of_zero_censors_nobody():
    setting = {"censoring": {"proportion": 0}, "transition": {"quantile": 0.5}}
    population = population_of(rich(settings=[setting]))
    sample = draw_sample(population, 100_000, np.random.default_rng(0))
    assert population.censoring_rate == 0
    assert sample.event.all()
    assert np.mean(sample.time <= population.transition) == pytest.approx(0.5, abs=0.006)


def test_other_horizons_noise_and_the_order_of_terms_change_no_digit():
    design = shipped("scenario4")
    noise = design.covariates[2].model_copy(update={"names": ("more", "noise")})
    changes = {
        "covariates": (noise, *design.covariates),
        "effects": dict(reversed(design.effects.items())),
        "tau": design.tau.model_copy(update={"quantiles": (0.7,)}),
    }
    first, second = population_of(design), population_of(design.model_copy(update=changes))
    assert second.horizons == (first.horizons[2],)
    assert second.censoring_rate == first.censoring_rate


def test_more_nodes_change_little():
    design = shipped("scenario4")
    design = design.model_copy(update={"tau": Tau(quantiles=(0.5, 0.9))})
    usual, finer = (
        np.array(calibrate(design, design.settings[0], n_nodes).horizons)
        for n_nodes in (N_NODES, 8 * N_NODES)
    )
    assert np.all(np.abs(usual - finer)[:, 1:] < 1e-3 * finer[:, [1]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"effects": {"log(x1)": 1}}, r"'log\(x1\)' is not finite"),
        ({"effects": {"age**2": 1}}, "effects: .*the log hazard reaches"),
        ({"treatment": RICH["treatment"] | {"confounding": {"age": 50}}}, "treatment.confounding"),
    ],
)
def test_a_design_that_cannot_be_drawn_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        population_of(rich(**changes))


def test_a_minimum_follow_up_has_rpacts_events_and_counts_in_a_proportion():
    """rpact plans 454 patients, at 15 a month, for 330.1 events after 18 months of follow-up."""
    setting = {"event": {"median": 14}, "accrual": {"per_time": 15}}
    setting |= {"cutoff": {"min_follow_up": 18}}
    keys = {"n_train": 454, "treatment": {"effect": "log(0.7)"}}
    date, n_events, _ = expected_trial(population_of(trial(setting, **keys))).final
    assert (date, n_events) == pytest.approx((48.2, 330.1), rel=1e-3)
    population = population_of(trial(setting | {"censoring": {"proportion": 0.4}}, **keys))
    trials = draw_batch(population, 454, np.random.default_rng(0).spawn(200))
    assert finally_cut(trials, population.setting).censored.mean() == pytest.approx(0.4, abs=0.005)


def test_the_later_of_events_and_follow_up_is_expected_later_than_either():
    """An independent simulator gave month 34.50 and 343.2 events, from 40,000 trials."""
    cutoff = {"events": 340, "min_follow_up": 14, "time": 36}
    setting = {"event": {"median": 12}, "accrual": {"duration": 20}, "cutoff": cutoff}
    design = trial(setting, n_train=500, treatment={"effect": "log(0.72)"})
    date, n_events, _ = expected_trial(population_of(design)).final
    assert (date, n_events) == pytest.approx((34.5, 343.2), rel=0.006)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"looks": [{"time": 4}], "follow_up": 3}, "would add nothing"),
        ({"looks": [{"time": 4}], "follow_up": 3, "cutoff": {"time": 5}}, "would add nothing"),
        ({"looks": [{"events": 99}], "follow_up": 3}, "more events than the 95 that are expected"),
        ({"looks": [{"events": 98}], "cutoff": {"time": 3}}, "List the looks in order"),
        ({"looks": [{"not_before": 4}], "cutoff": {"events": 90}}, "List the looks in order"),
    ],
)
def test_a_look_without_new_events_is_refused_with_its_cause(setting, message):
    with pytest.raises(InputError, match=message):
        population_of(trial(setting))
