"""The quantities that a comparison of two arms can estimate, in a study and in an analysis.

Every estimand is 0 where the arms are alike, and positive where arm A does better.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

Pair = tuple[float, float]


class TrueValues(Protocol):
    """The true values of a simulated population. A method returns None if a value is unknown."""

    def true_arm_rmsts(self, tau: float) -> Pair | None:
        """The population's mean RMST in arm A and in arm B."""

    def true_arm_survivals(self, tau: float) -> Pair | None:
        """The probability of no event of interest by tau, in arm A and in arm B."""

    def true_log_hazard_ratio(self) -> float | None:
        """The log hazard ratio of B over A given the covariates, if one number describes it."""


class Scale(NamedTuple):
    """The scale on which two arms are contrasted, as ``link(in_a) - link(in_b)``."""

    link: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    """The derivative of the link, by which the delta method scales an arm's standard error."""

    def contrast(self, in_a: Any, in_b: Any) -> Any:
        return self.link(in_a) - self.link(in_b)


DIFFERENCE = Scale(np.positive, np.ones_like)
LOG_RATIO = Scale(np.log, np.reciprocal)


class Estimand(NamedTuple):
    """A quantity to estimate. The result columns ``ate`` and ``ate_true`` hold its values."""

    name: str
    """The estimand's name in a config and in the result column ``estimand``."""
    noun: str
    """The estimand's name in a sentence, such as "difference in RMST"."""
    truth: Callable[[Any, float], float | None] = lambda population, tau: None
    """Computes the true value from a population and tau, or gives None if it is unknown."""
    has_horizon: bool = True
    directions: tuple[str, str] | None = None
    """The contrast's direction in words ("A minus B"): by default, and under ``b_minus_a``."""
    arm_value: str | None = None
    """The quantity that is compared between the arms: ``rmst``, ``survival``, or None if neither.
    """
    scale: Scale = DIFFERENCE
    """The scale on which the arms are contrasted."""

    @property
    def is_log(self) -> bool:
        return self.scale is LOG_RATIO

    @property
    def is_b_against_a(self) -> bool:
        """Whether the estimand is stored as B against A, as the hazard ratio is."""
        return self.directions is not None and self.directions[0].startswith("B")

    def sign(self, report_as: str) -> int:
        """The factor for reporting values: -1 if ``report_as`` reverses the contrast, else 1."""
        is_reversible = self.directions is not None and len(set(self.directions)) == 2
        return -1 if is_reversible and report_as == "b_minus_a" else 1

    def words(self, report_as: str = "a_minus_b") -> str:
        """The estimand and its reported direction, such as "difference in RMST, A minus B"."""
        if self.directions is None:
            return self.noun
        return f"{self.noun}, {self.directions[report_as == 'b_minus_a']}"


def contrast_of_arms(name: str, noun: str, arm_value: str, scale: Scale) -> Estimand:
    """The estimand that contrasts the arms' ``rmst`` or ``survival`` on this scale."""

    def truth(population: TrueValues, tau: float) -> float | None:
        in_arms = (
            population.true_arm_rmsts if arm_value == "rmst" else population.true_arm_survivals
        )
        values = in_arms(tau)
        return None if values is None else float(scale.contrast(*values))

    joint = "over" if scale is LOG_RATIO else "minus"
    return Estimand(name, noun, truth, True, (f"A {joint} B", f"B {joint} A"), arm_value, scale)


RMST_DIFFERENCE = contrast_of_arms("rmst_difference", "difference in RMST", "rmst", DIFFERENCE)
LOG_RMST_RATIO = contrast_of_arms("log_rmst_ratio", "log RMST ratio", "rmst", LOG_RATIO)
SURVIVAL_DIFFERENCE = contrast_of_arms(
    "survival_difference", "difference in survival at tau", "survival", DIFFERENCE
)
LOG_HAZARD_RATIO = Estimand(
    "log_hazard_ratio",
    "log hazard ratio",
    lambda population, tau: population.true_log_hazard_ratio(),
    has_horizon=False,
    directions=("B over A", "B over A"),
    scale=LOG_RATIO,
)

ESTIMANDS = {
    each.name: each
    for each in (RMST_DIFFERENCE, LOG_RMST_RATIO, SURVIVAL_DIFFERENCE, LOG_HAZARD_RATIO)
}


def estimand_named(name: str) -> Estimand:
    """The built-in estimand of this name, or else a user-defined one without a true value."""
    return ESTIMANDS.get(name) or Estimand(name, f"estimand {name}")
