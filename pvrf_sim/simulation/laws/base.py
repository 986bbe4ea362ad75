"""The base classes for the distribution ("law") of a time, and the config keys that all share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pvrf_sim.config.fields import HazardEffects, Section, ShareOrZero
from pvrf_sim.simulation.predictors import change_times

# Exponents are capped at this value. Its exponential is still a finite float, yet large enough as a
# cumulative hazard to give a survival of 0.
LOG_HUGE = 700.0


def finite_exp(exponent: Any) -> np.ndarray:
    """The exponential function, capped just below overflow."""
    return np.exp(np.minimum(exponent, LOG_HUGE))


class BaselineCurve(ABC):
    """A baseline survival curve, S(t) = exp(-exp(log_scale) * cumulative_hazard(t)).

    A law defines the two abstract methods. They may return infinity, and numpy's floating-point
    warnings are off while they run. A law overrides the other methods if its hazard has jumps, or
    its restricted mean has a closed form.
    """

    @abstractmethod
    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        """The time at which the cumulative hazard reaches ``hazard``; infinity if never."""

    @property
    def log_scale(self) -> float:
        return 0.0

    @property
    def kinks(self) -> tuple[float, ...]:
        """The times at which the hazard jumps."""
        return ()

    @property
    def ends(self) -> bool:
        """Whether the curve falls to 0, so that everyone's time is finite."""
        return True

    def log_hazard(self, log_time: Any) -> np.ndarray:
        """The log cumulative hazard at a log time, which stays precise under extreme effects."""
        with np.errstate(all="ignore"):
            return np.log(self.cumulative_hazard(finite_exp(log_time)))

    def log_time(self, log_hazard: Any) -> np.ndarray:
        """The log of the time at which the log cumulative hazard reaches this value."""
        with np.errstate(all="ignore"):
            return np.log(self.time_at(finite_exp(log_hazard)))

    def log_gain(self, start: float, end: Any) -> np.ndarray:
        """The log of the cumulative hazard that is gained between two times."""
        with np.errstate(all="ignore"):
            gain = self.cumulative_hazard(end) - self.cumulative_hazard(np.asarray(start))
            return np.log(np.fmax(gain, 0))

    def residual_mean(self, log_rate: np.ndarray, start: float, end: float) -> np.ndarray | None:
        """The restricted mean residual life from ``start`` to ``end``; None without a closed form.

        ``log_rate`` has each subject's log multiplier of the cumulative hazard, and replaces
        ``log_scale``.
        """
        return None


class Law(Section, BaselineCurve):
    """The distribution of a time, by its survival curve S(t)."""

    distribution: str
    """The name of the law, from those below. By default ``weibull``."""
    cure: ShareOrZero = 0.0
    """The cure fraction, who never have this event: 0.3 turns S into 0.3 + 0.7 S."""
    effects_on: Literal["hazard", "time"] = "hazard"
    """How the sum η of a subject's effects acts: S(t)^exp(η), or S(t · exp(η)). A positive effect
    shortens the time in both. An effect that changes over time needs ``hazard``."""
    effects: HazardEffects = Field(default_factory=dict)
    """For drop-out and competing events: their own terms, of which ``treatment`` may be one. They
    may change over time, as the top-level ``effects`` may."""

    @model_validator(mode="after")
    def _check_changing_effects(self) -> Self:
        if self.effects_on == "time" and change_times(self.effects):
            raise ValueError("effects_on: an effect that changes needs 'hazard'.")
        return self

    @property
    def never_happens(self) -> bool:
        """Whether the hazard is 0 throughout, as it may be at the first level of a factor."""
        return False

    @property
    def curve(self) -> BaselineCurve:
        """The baseline survival curve, including any cure fraction."""
        return Cured(self, self.cure) if self.cure else self


@dataclass(frozen=True)
class Cured(BaselineCurve):
    """The mixture cure model, whose survival curve is share + (1 - share) S(t)."""

    uncured: BaselineCurve
    share: float

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        hazard = finite_exp(self.uncured.log_scale + self.uncured.log_hazard(np.log(time)))
        lost = (1 - self.share) * -np.expm1(-hazard)
        left = self.share + (1 - self.share) * np.exp(-hazard)
        return np.where(lost < 0.5, -np.log1p(-lost), -np.log(left))

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        lost = -np.expm1(-hazard) / (1 - self.share)
        log_hazard = np.log(-np.log1p(-lost)) - self.uncured.log_scale
        return np.where(lost < 1, np.exp(self.uncured.log_time(log_hazard)), np.inf)

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.uncured.kinks

    @property
    def ends(self) -> bool:
        return False
