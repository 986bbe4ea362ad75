"""Designs that the tests of the generator share."""

from pathlib import Path

import numpy as np
import yaml
from scipy import stats

from pvrf_sim.simulation.calibration import calibrate
from pvrf_sim.simulation.cutting import analysis_dates, cut_finally
from pvrf_sim.simulation.design import Design
from pvrf_sim.simulation.generator import draw_sample
from pvrf_sim.study.scenario.schema import ScenarioConfig

ROOT = Path(__file__).parents[2]

# Every feature at once: confounding, dependent censoring, a modifier and a solved transition.
RICH = {
    "n_train": 100,
    "covariates": [
        {"names": ["x1", "x2"], "distribution": "normal", "covariance": [[2, -0.6], [-0.6, 1]]},
        {"names": ["sex"], "distribution": "bernoulli", "probability": 0.3},
        {"names": ["age"], "distribution": "uniform", "low": 40, "high": 80},
    ],
    "effects": {"x2": 0.5, "(x1 > 0)*sex": -0.7, "age": 0.02, "treatment*x2": 0.4},
    "treatment": {
        "probability": 0.35,
        "effect": -1,
        "effect_after_transition": 0.8,
        "confounding": {"x2": 0.8, "sex": -0.5},
    },
    "settings": [
        {
            "censoring": {"proportion": 0.4, "shape": 0.8, "effects": {"x1": 0.5, "treatment": 1}},
            "event": {"rate": 0.2, "shape": 1.6},
            "transition": {"quantile": 0.6},
        }
    ],
    "tau": {"quantiles": [0.3, 0.6, 0.85]},
}


def _piecewise(time):
    return np.exp(-0.4 * np.minimum(time, 1) - 0.15 * np.maximum(time - 2.5, 0))


# Each law's keys, and its survival curve from elsewhere.
LAWS = {
    "weibull": (
        {"median": 2, "shape": 0.7},
        stats.weibull_min(0.7, scale=2 / np.log(2) ** (1 / 0.7)).sf,
    ),
    "piecewise": ({"hazards": {0: 0.4, 1: 0, 2.5: 0.15}}, _piecewise),
    "lognormal": ({"meanlog": 0.8, "sdlog": 0.6}, stats.lognorm(0.6, scale=np.exp(0.8)).sf),
    "loglogistic": ({"median": 2, "shape": 2.5}, stats.fisk(2.5, scale=2).sf),
    "gompertz": ({"rate": 0.1, "shape": 0.4}, stats.gompertz(0.1 / 0.4, scale=1 / 0.4).sf),
    "uniform": ({"low": 0.5, "high": 3.5}, stats.uniform(0.5, 3).sf),
}
X_NORMAL = [{"names": ["x"], "distribution": "normal"}]


def law(name, **more):
    return {"distribution": name, **LAWS[name][0], **more}


def checked(**keys):
    design = ScenarioConfig(name="test", seed=0, replications=1, methods=["logrank"], **keys)
    return Design(**{key: getattr(design, key) for key in keys})


def finally_cut(batch, setting):
    return cut_finally(batch, setting, analysis_dates(batch, setting)[-1])


def at_the_end(cell, replications):
    return finally_cut(cell.draw_batch(replications), cell.setting)


def censored_share(sample):
    return 1 - np.mean(sample.event | (False if sample.competing is None else sample.competing))


def trial(setting=None, **changes):
    """A plain two-arm trial."""
    return checked(
        **{"n_train": 100, "settings": [setting or {}], "tau": {"values": [3]}} | changes
    )


def large_sample(design, n=200_000):
    return draw_sample(population_of(design), n, np.random.default_rng(0))


def shipped(name):
    config = yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text())
    return Design(**{key: config[key] for key in Design.model_fields if key in config})


def rich(**changes):
    return checked(**(RICH | changes))


def population_of(design):
    return calibrate(design, design.settings[0])
