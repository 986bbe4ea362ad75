"""Each subject's distribution of a time: a baseline distribution with the effects that act on it.

Rates and times are handled as logarithms, so that extreme linear predictors lose no precision.
"""

from bisect import bisect_right
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from pvrf_sim.config.fields import Effect
from pvrf_sim.simulation.design import TREATMENT, Design
from pvrf_sim.simulation.laws.base import BaselineCurve, Law, finite_exp
from pvrf_sim.simulation.laws.weibull import CensoringShare
from pvrf_sim.simulation.predictors import change_times, effect_at, predictor_by_period
from pvrf_sim.simulation.setting import Setting


class Times(NamedTuple):
    """Each subject's cumulative hazard, exp(log_rate) H0(t exp(log_speed)), with H0 from ``curve``.

    ``log_rate`` holds effects on the hazard, and ``log_speed`` those on the time scale. Each of
    ``changes`` is a time and a jump: from then until the next change, the hazard is multiplied by
    exp(jump). A jump is one number, or has one for each subject.
    """

    curve: BaselineCurve
    log_rate: np.ndarray
    log_speed: np.ndarray | None = None
    changes: tuple[tuple[float, Any], ...] = ()

    def take(self, rows: Any) -> Self:
        log_speed = None if self.log_speed is None else self.log_speed[rows]
        changes = tuple((at, jump[rows] if np.ndim(jump) else jump) for at, jump in self.changes)
        return self._replace(log_rate=self.log_rate[rows], log_speed=log_speed, changes=changes)

    @property
    def kinks(self) -> list[Any]:
        """The times at which each row's hazard jumps."""
        time_factor = 1 if self.log_speed is None else np.exp(-self.log_speed)
        return [kink * time_factor for kink in self.curve.kinks] + [
            start for start, _ in self.changes
        ]

    def log_hazard(self, log_time: Any) -> np.ndarray:
        """The log of each subject's cumulative hazard, at a time given by its logarithm."""
        if not self.changes:
            return self._log_hazard_without_changes(log_time)
        with np.errstate(divide="ignore"):
            return np.log(self.cumulative_hazard(finite_exp(log_time)))

    def cumulative_hazard(self, time: Any) -> np.ndarray:
        ends = [*(start for start, _ in self.changes), np.inf]
        with np.errstate(divide="ignore"):
            total = finite_exp(self._log_hazard_without_changes(np.log(np.minimum(time, ends[0]))))
        for (start, jump), end in zip(self.changes, ends[1:], strict=True):
            if np.any(time > start):
                total = total + self._gain(jump, start, np.clip(time, start, end))
        return total

    def log_time(self, threshold: np.ndarray) -> np.ndarray:
        """The log of the time at which each row's cumulative hazard reaches its ``threshold``."""
        on_curve = np.log(threshold) - self.log_rate
        for (start, jump), reached in zip(self.changes, self._hazards_at_changes(), strict=True):
            left = threshold - reached
            later = left > 0
            log_rate = np.broadcast_to(self.log_rate + jump, on_curve.shape)
            log_gain = np.log(left[later]) - log_rate[later]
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

    def _log_hazard_without_changes(self, log_time: Any) -> np.ndarray:
        on_curve = log_time if self.log_speed is None else log_time + self.log_speed
        return self.log_rate + self.curve.log_hazard(on_curve)

    def _gain(self, jump: Any, start: float, end: Any) -> np.ndarray:
        """The cumulative hazard gained between two times, with ``jump`` added to the log hazard."""
        return finite_exp(self.log_rate + jump + self.curve.log_gain(start, end))

    def _hazards_at_changes(self) -> list[np.ndarray]:
        reached = [self.cumulative_hazard(start) for start, _ in self.changes[:1]]
        for (start, jump), (end, _) in pairwise(self.changes):
            reached.append(reached[-1] + self._gain(jump, start, np.asarray(end)))
        return reached


class Predictors(NamedTuple):
    """The linear predictors of subjects who are all in one arm, without ``treatment.effect``.

    Each has the shape (period, subject), with one period unless some effects change over time.
    """

    event: np.ndarray
    competing: np.ndarray
    drop_out: np.ndarray


class Risks(NamedTuple):
    """The distributions of the event, competing event and drop-out times of subjects in one arm."""

    event: Times
    competing: Times | None
    drop_out: Times | None

    def log_times(
        self, threshold: np.ndarray, competing_threshold: Any = None
    ) -> tuple[np.ndarray, Any]:
        """The log time of the first event of either kind, and whether it is a competing one."""
        log_time = self.event.log_time(threshold)
        if self.competing is None:
            return log_time, np.False_
        other = self.competing.log_time(competing_threshold)
        return np.minimum(log_time, other), other < log_time


class Arm(NamedTuple):
    """One arm of a setting: ``number`` is 0 for A and 1 for B."""

    design: Design
    setting: Setting
    number: int

    @property
    def solves_drop_out(self) -> bool:
        """Whether this arm's drop-out rate is calibrated to a censoring proportion."""
        return isinstance(self.setting.drop_out_law(self.number), CensoringShare)

    @property
    def effects(self) -> list[Mapping[str, Effect]]:
        """The terms that act on the event, the competing event and drop-out, in that order."""
        laws = self.setting.competing, self.setting.drop_out_law(self.number)
        return [self.design.effects, *(law.effects if law else {} for law in laws)]

    def predictors(self, columns: Mapping[str, Any], n_rows: int) -> Predictors:
        in_arm = {**columns, TREATMENT: np.full(n_rows, float(self.number))}
        return Predictors(*(predictor_by_period(each, in_arm, n_rows) for each in self.effects))

    def treatment_effect(self, transition: float | None) -> dict[float, float]:
        """The treatment's term in this arm's log hazard, keyed by each period's start time."""
        periods = {0.0: 0.0} if self.setting.event_b else self.design.treatment.periods(transition)
        return {start: self.number * effect for start, effect in periods.items()}

    def risks(self, predictors: Predictors, transition: float | None, log_rate: float) -> Risks:
        """The distributions of the times of subjects with these linear predictors.

        ``log_rate`` is the calibrated log rate of drop-out, and is used only if the setting gives a
        censoring proportion.
        """
        setting, arm = self.setting, self.number
        effect = self.treatment_effect(transition)
        event = _times(setting.event_law(arm), self.design.effects, predictors.event, effect)
        competing, drop_out = None, None
        if (law := setting.competing) and not law.never_happens:
            competing = _times(law, law.effects, predictors.competing, {0.0: 0.0})
        shift = log_rate if self.solves_drop_out else 0.0
        if (law := setting.drop_out_law(arm)) and not law.never_happens and shift > -np.inf:
            drop_out = _times(law, law.effects, predictors.drop_out, {0.0: shift})
        return Risks(event, competing, drop_out)


def _times(
    law: Law, effects: Mapping[str, Effect], predictor: np.ndarray, offset: dict[float, float]
) -> Times:
    """The subjects' time distributions under the baseline ``law`` and the linear ``predictor``.

    ``offset`` maps each period's start time to a value that is added to every subject's predictor.
    """
    starts, changes = change_times(effects), []
    for start in sorted({*starts, *offset} - {0.0}):
        jump = effect_at(offset, start) - offset[0.0]
        if period := bisect_right(starts, start):
            jump = jump + (predictor[period] - predictor[0])
        changes.append((start, jump))
    curve, first = law.curve, predictor[0] + offset[0.0]
    if law.effects_on == "time":
        return Times(curve, np.full(first.shape, curve.log_scale), first)
    return Times(curve, curve.log_scale + first, None, tuple(changes))
