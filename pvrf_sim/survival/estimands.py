"""The quantities that a comparison of two arms can estimate, in a study and in an analysis.

Every estimand is 0 where the arms are alike, and positive where arm A does better.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

Pair = tuple[float, float]


class TrueValues(Protocol):
    """What a simulated population knows of its arms. None stands for a value that is unknown."""

    def true_arm_rmsts(self, tau: float) -> Pair | None:
        """The population's mean RMST in arm A and in arm B."""

    def true_arm_survivals(self, tau: float) -> Pair | None:
        """The probability of no event of interest by tau, in arm A and in arm B."""

    def true_log_hazard_ratio(self) -> float | None:
        """The log hazard ratio of B over A given the covariates, if one number describes it."""


class Scale(NamedTuple):
    """How one value for each arm becomes a contrast: ``link(in_a) - link(in_b)``."""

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
    """What a config and the result column ``estimand`` call it."""
    noun: str
    """Its name in a sentence, such as "difference in RMST"."""
    truth: Callable[[Any, float], float | None] = lambda population, tau: None
    """Its true value in a population at a horizon, or None where the design does not give it."""
    has_horizon: bool = True
    directions: tuple[str, str] | None = None
    """How the arms enter it as it is stored, and with ``report_as: b_minus_a``, if it has arms."""
    arm_value: str | None = None
    """``rmst`` or ``survival``, if it contrasts one such value of each arm."""
    scale: Scale = DIFFERENCE
    """The scale on which the arms are contrasted."""

    @property
    def is_log(self) -> bool:
        return self.scale is LOG_RATIO

    @property
    def is_b_against_a(self) -> bool:
        """Whether it is stored as B against A, as the hazard ratio is, since a hazard is a harm."""
        return self.directions is not None and self.directions[0].startswith("B")

    def sign(self, report_as: str) -> int:
        """-1 if ``report_as`` reverses the stored values wherever they are shown, and else 1."""
        is_reversible = self.directions is not None and len(set(self.directions)) == 2
        return -1 if is_reversible and report_as == "b_minus_a" else 1

    def words(self, report_as: str = "a_minus_b") -> str:
        """Its name with the direction in which it is shown: "difference in RMST, A minus B"."""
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
    """A built-in estimand, or else the user's own, whose truth the study's config supplies."""
    return ESTIMANDS.get(name) or Estimand(name, f"estimand {name}")
