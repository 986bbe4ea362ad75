"""Each subject's own distribution of a time: a law, with the effects that act on it.

Rates and times are handled as logarithms, so that extreme linear predictors keep their digits.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from pvrf_sim.simulation.design import TREATMENT, Design
from pvrf_sim.simulation.laws.base import Curve, Law, capped_exp
from pvrf_sim.simulation.laws.weibull import CensoringShare
from pvrf_sim.simulation.predictors import linear_predictor
from pvrf_sim.simulation.setting import Setting


class Times(NamedTuple):
    """One cumulative hazard a row: exp(log_rate) times the curve's own at t exp(log_speed).

    From each of ``changes`` (a time and a jump) on, the hazard is exp(jump) times as high as that.
    """

    curve: Curve
    log_rate: np.ndarray
    log_speed: np.ndarray | None = None
    changes: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, law: Law, predictor: np.ndarray, changes: tuple[Any, ...] = ()) -> Self:
        curve = law.curve
        if law.effects_on == "time":
            return cls(curve, np.full(predictor.shape, curve.log_scale), predictor)
        return cls(curve, curve.log_scale + predictor, None, changes)

    def take(self, rows: Any) -> Self:
        log_speed = None if self.log_speed is None else self.log_speed[rows]
        return self._replace(log_rate=self.log_rate[rows], log_speed=log_speed)

    @property
    def kinks(self) -> list[Any]:
        """The times at which each row's hazard jumps."""
        time_factor = 1 if self.log_speed is None else np.exp(-self.log_speed)
        return [kink * time_factor for kink in self.curve.kinks] + [
            start for start, _ in self.changes
        ]

    def log_hazard(self, log_time: Any) -> np.ndarray:
        """The log of the cumulative hazard, up to the first change."""
        on_curve = log_time if self.log_speed is None else log_time + self.log_speed
        return self.log_rate + self.curve.log_hazard(on_curve)

    def cumulative_hazard(self, time: Any) -> np.ndarray:
        ends = [*(start for start, _ in self.changes), np.inf]
        with np.errstate(divide="ignore"):
            total = capped_exp(self.log_hazard(np.log(np.minimum(time, ends[0]))))
        for (start, jump), end in zip(self.changes, ends[1:], strict=True):
            if np.any(time > start):
                total = total + self._gain(jump, start, np.clip(time, start, end))
        return total

    def log_time(self, exposure: np.ndarray) -> np.ndarray:
        """The log of the time at which each row's cumulative hazard reaches its ``exposure``."""
        on_curve = np.log(exposure) - self.log_rate
        log_rate = np.broadcast_to(self.log_rate, on_curve.shape)
        for (start, jump), reached in zip(self.changes, self._hazards_at_changes(), strict=True):
            left = exposure - reached
            later = left > 0
            log_gain = np.log(left[later]) - (log_rate[later] + jump)
            on_curve[later] = np.logaddexp(self.curve.log_hazard(np.log(start)), log_gain)
        log_time = self.curve.log_time(on_curve)
        return log_time if self.log_speed is None else log_time - self.log_speed

    def restricted_mean(self, tau: float) -> np.ndarray | None:
        """The integral of each row's survival curve from 0 to tau, if it has a closed form."""
        if self.log_speed is not None:
            return None
        periods = [(0.0, 0.0), *(change for change in self.changes if change[0] < tau), (tau, 0.0)]
        area = np.zeros_like(self.log_rate)
        reached = [np.zeros_like(area), *self._hazards_at_changes()]
        for ((start, jump), (end, _)), hazard in zip(pairwise(periods), reached, strict=False):
            lived = self.curve.residual_mean(self.log_rate + jump, start, end)
            if lived is None:
                return None
            area += np.exp(-hazard) * lived
        return area

    def _gain(self, jump: float, start: float, end: Any) -> np.ndarray:
        return capped_exp(self.log_rate + jump + self.curve.log_gain(start, end))

    def _hazards_at_changes(self) -> list[np.ndarray]:
        reached = [self.cumulative_hazard(start) for start, _ in self.changes[:1]]
        for (start, jump), (end, _) in pairwise(self.changes):
            reached.append(reached[-1] + self._gain(jump, start, np.asarray(end)))
        return reached


class Predictors(NamedTuple):
    """The linear predictors of subjects who are all in one arm, but for the treatment's effect."""

    event: np.ndarray
    competing: np.ndarray
    drop_out: np.ndarray


class Risks(NamedTuple):
    """All that can happen to subjects who are all in one arm."""

    event: Times
    competing: Times | None
    drop_out: Times | None

    def log_times(
        self, exposure: np.ndarray, competing_exposure: Any = None
    ) -> tuple[np.ndarray, Any]:
        """The log time of whichever event is first, and whether that is the competing one."""
        log_time = self.event.log_time(exposure)
        if self.competing is None:
            return log_time, np.False_
        other = self.competing.log_time(competing_exposure)
        return np.minimum(log_time, other), other < log_time


class Arm(NamedTuple):
    """One arm of a setting: ``number`` is 0 for A and 1 for B."""

    design: Design
    setting: Setting
    number: int

    @property
    def solves_drop_out(self) -> bool:
        return isinstance(self.setting.drop_out_law(self.number), CensoringShare)

    @property
    def effects(self) -> list[Mapping[str, float]]:
        """The terms of each of ``Predictors``."""
        laws = self.setting.competing, self.setting.drop_out_law(self.number)
        return [self.design.effects, *(law.effects if law else {} for law in laws)]

    def predictors(self, columns: Mapping[str, Any], n_rows: int) -> Predictors:
        in_arm = {**columns, TREATMENT: np.full(n_rows, float(self.number))}
        return Predictors(*(linear_predictor(each, in_arm, n_rows) for each in self.effects))

    def risks(self, predictors: Predictors, transition: float | None, log_rate: float) -> Risks:
        """``log_rate`` is that of a drop-out which is given by its proportion."""
        setting, arm = self.setting, self.number
        periods = {0.0: 0.0} if setting.event_b else self.design.treatment.periods(transition)
        (_, first), *later = periods.items()
        changes = tuple((start, arm * (effect - first)) for start, effect in later)
        event = Times.of(setting.event_law(arm), predictors.event + first * arm, changes)
        competing = Times.of(setting.competing, predictors.competing) if setting.competing else None
        law, shift = setting.drop_out_law(arm), log_rate if self.solves_drop_out else 0.0
        if law is None or shift == -np.inf:
            return Risks(event, competing, None)
        return Risks(event, competing, Times.of(law, shift + predictors.drop_out))
