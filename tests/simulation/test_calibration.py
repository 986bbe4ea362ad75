import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from pvrf_sim import InputError
from pvrf_sim.simulation.calibration import calibrate
from pvrf_sim.simulation.generator import draw_sample
from pvrf_sim.simulation.quadrature import N_NODES
from tests.simulation.designs import RICH, ROOT, population_of, rich, shipped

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
    X, time, event = draw_sample(population, 500_000, np.random.default_rng(0))
    assert X["treatment"].mean() == pytest.approx(0.35, abs=0.003)
    assert 1 - event.mean() == pytest.approx(0.4, abs=0.003)
    assert np.mean(time <= population.transition) == pytest.approx(0.6, abs=0.003)
    for horizon in population.horizons:
        assert np.mean(time <= horizon.tau) == pytest.approx(horizon.quantile, abs=0.003)
    assert population.horizons[1].tau == pytest.approx(population.transition, rel=1e-9)
    assert pickle.loads(pickle.dumps(population)) == population
    assert json.loads(json.dumps(population.describe()))["transition"] == population.transition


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
