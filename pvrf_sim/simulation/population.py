"""A design and one of its settings, with everything that calibration solves for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.simulation.design import TREATMENT, Design, Setting
from pvrf_sim.simulation.hazard import Weibull
from pvrf_sim.terms import parse_term


class Horizon(NamedTuple):
    """A tau, the quantile that set it (if one did), and the mean RMST in arm A minus arm B."""

    quantile: float | None
    tau: float
    true_contrast: float


@dataclass(frozen=True)
class Population:
    """All that is needed to draw data and to compute their truth."""

    design: Design
    setting: Setting
    treatment_intercept: float
    censoring_rate: float
    transition: float | None
    horizons: tuple[Horizon, ...]

    def describe(self) -> dict[str, Any]:
        """The calibrated values, as JSON can hold them."""
        return {
            "setting": self.setting.label,
            "censoring": self.setting.censoring.proportion,
            "censoring_rate": self.censoring_rate,
            "treatment_intercept": self.treatment_intercept,
            "transition": self.transition,
            "horizons": [horizon._asdict() for horizon in self.horizons],
        }


def linear_predictor(
    effects: Mapping[str, float], columns: Mapping[str, Any], n_rows: int
) -> np.ndarray:
    total = np.zeros(n_rows)
    # Sorted, so that reordering the lines of a config changes no digit.
    for text, effect in sorted(effects.items()):
        if effect != 0:
            total += effect * parse_term(text).evaluate(columns)
    return total


def event_times(
    design: Design, setting: Setting, transition: float | None, columns: Mapping[str, Any]
) -> Weibull:
    """The distribution of each row's event time, in the arm that its treatment column gives."""
    arm = np.asarray(columns[TREATMENT], dtype=float)
    before, after = design.treatment.effect, design.treatment.effect_after_transition
    predictor = linear_predictor(design.effects, columns, len(arm)) + before * arm
    jump = arm * (0 if after is None else after - before)
    return Weibull(np.log(setting.event.rate) + predictor, setting.event.shape, transition, jump)
