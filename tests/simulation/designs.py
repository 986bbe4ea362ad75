"""Designs that the tests of the generator share."""

from pathlib import Path

import yaml

from pvrf_sim.simulation.calibration import calibrate
from pvrf_sim.simulation.design import Design

ROOT = Path(__file__).parents[2]

# Every feature at once: confounding, dependent censoring, a modifier and a solved transition.
RICH = {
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


def shipped(name):
    config = yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text())
    return Design(**{key: config[key] for key in Design.model_fields})


def rich(**changes):
    return Design(**(RICH | changes))


def population_of(design):
    return calibrate(design, design.settings[0])
