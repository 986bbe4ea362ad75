"""Calibration: solves for the parameters that a config specifies through a target value.

These are the censoring rate, the intercepts of logistic models, and times given as quantiles. Every
population mean is taken over one fixed set of subjects, so no value depends on a seed.
"""

from pvrf_sim.simulation.calibration.expected_trial import with_looks_planned
from pvrf_sim.simulation.calibration.pilot import piloted_population
from pvrf_sim.simulation.calibration.solving import solved_population
from pvrf_sim.simulation.design import Design
from pvrf_sim.simulation.nodes import N_NODES
from pvrf_sim.simulation.population import Population
from pvrf_sim.simulation.setting import Setting


def calibrate(design: Design, setting: Setting, n_nodes: int = N_NODES) -> Population:
    """The population that meets the setting's targets, such as its censoring proportion."""
    if design.generator:
        return with_looks_planned(piloted_population(design, setting))
    return with_looks_planned(solved_population(design, setting, n_nodes))
