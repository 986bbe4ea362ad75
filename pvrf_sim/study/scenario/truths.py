"""The true value of each estimand of a study, in one population and at each of its horizons."""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pvrf_sim.basics.errors import InputError, reason_for
from pvrf_sim.config.user_code import import_object
from pvrf_sim.simulation.population import Population
from pvrf_sim.study.scenario.schema import ScenarioConfig
from pvrf_sim.survival.estimands import ESTIMANDS, RMST_DIFFERENCE

Truths = dict[str, tuple[float | None, ...]]
"""Maps an estimand's name to its true value at each horizon, or to None where that is unknown."""


def true_values(population: Population, config: ScenarioConfig, folder: Path) -> Truths:
    """The true values of the methods' estimands, except the RMST difference (in ``Horizon``)."""
    names = dict.fromkeys(method.estimand for method in config.methods)
    subjects = cache(population.subjects)

    def truth(name: str, tau: float) -> float | None:
        if name in ESTIMANDS:
            return ESTIMANDS[name].truth(population, tau)
        given = config.estimands[name].truth
        if not isinstance(given, str):
            return given
        return _call_truth(name, import_object(given, folder), subjects(tau).copy(), tau)

    return {
        name: tuple(truth(name, horizon.tau) for horizon in population.horizons)
        for name in names
        if name is not None and name != RMST_DIFFERENCE.name
    }


def _call_truth(name: str, function: Callable[..., Any], subjects: Any, tau: float) -> float | None:
    where = f"estimands.{name}.truth"
    try:
        value = function(subjects, tau)
    except (Exception, SystemExit) as error:
        raise InputError(f"{where}: at tau = {tau:g}, it raised {reason_for(error)}") from error
    if value is None:
        return None
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not math.isfinite(value):
        raise InputError(
            f"{where}: must return one finite number, or None where the truth is not known, but "
            f"at tau = {tau:g} it returned {value!r:.60}."
        )
    return float(value)
