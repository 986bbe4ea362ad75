"""The null hypothesis that one method tests, as a number and in words."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from pvrf_sim.effects.intervals import excess, p_value
from pvrf_sim.survival.estimands import Estimand

# A true value that is within this distance of the null value is taken to equal it.
_ROUNDING_ERROR = 1e-10


class Hypothesis(NamedTuple):
    """A null hypothesis and its alternative."""

    estimand: Estimand | None
    """None for a test that the arms have equal hazards, which estimates nothing."""
    alternative: str = "two_sided"
    null_value: float = 0.0
    """The estimand's value on the boundary of the null hypothesis, whatever ``report_as`` is."""

    @classmethod
    def with_margin(cls, estimand: Estimand, alternative: str, margin: float) -> Self:
        """The hypothesis for a margin as the config gives it.

        The margin is for B against A if the alternative is ``b_longer``, and otherwise for A
        against B.
        """
        is_stored_direction = estimand.is_b_against_a == (alternative == "b_longer")
        return cls(estimand, alternative, margin if is_stored_direction else 0 - margin)

    def p_value(self, estimate: Any, se: Any, df: Any = np.inf) -> Any:
        """The p-value of the Wald test."""
        return p_value(estimate - self.null_value, se, df, self.alternative)

    def is_true_at(self, true_value: float) -> bool:
        """Whether the null hypothesis holds in a population with this value of the estimand."""
        return bool(excess(true_value - self.null_value, self.alternative) <= _ROUNDING_ERROR)

    def words(self, report_as: str = "a_minus_b") -> str:
        """The null hypothesis as a clause: "the difference in RMST, B minus A, is at most -1"."""
        if self.estimand is None:
            return {
                "two_sided": "the arms have the same hazard at all times",
                "b_longer": "the hazard in B is at no time below that in A",
                "a_longer": "the hazard in A is at no time below that in B",
            }[self.alternative]
        sign = self.estimand.sign(report_as)
        if self.alternative == "two_sided":
            relation = "is"
        elif (self.alternative == "a_longer") == (sign > 0):
            relation = "is at most"
        else:
            relation = "is at least"
        shown = 0 + sign * self.null_value
        value = f"log({math.exp(shown):.4g})" if self.estimand.is_log and shown else f"{shown:g}"
        comma = "," if self.estimand.directions else ""
        return f"the {self.estimand.words(report_as)}{comma} {relation} {value}"
