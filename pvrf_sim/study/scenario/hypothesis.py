"""The config of a study's test: its hypothesis, significance level and alpha spending."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator
from scipy.special import exprel, ndtr, ndtri

from pvrf_sim.config.fields import Number, Section, Share, either

NamedSpending = Literal["obrien_fleming", "pocock"]


class HwangShihDeCani(Section):
    """Hwang, Shih and DeCani's family of alpha-spending functions."""

    hwang_shih_decani: Number = Field(ge=-40, le=40)
    """Gamma. The lower, the less is spent early: -4 is near O'Brien-Fleming, and 1 near Pocock."""


class HypothesisTest(Section):
    """The hypothesis of every method that has an ``interval`` or is a test."""

    alpha: Share = 0.05
    """The significance level, in total over all interim looks."""
    alternative: Literal["two_sided", "b_longer", "a_longer"] = "two_sided"
    """Which arm lives longer if the null hypothesis is false."""
    margin: Number = 0.0
    """With ``b_longer`` the null is RMST(B) − RMST(A) ≤ margin, so a non-inferiority margin is
    negative. ``a_longer`` mirrors it. It applies to the RMST difference alone: a method with
    another estimand has a ``margin`` of its own."""
    spending: Annotated[NamedSpending | HwangShihDeCani, either(NamedSpending, HwangShihDeCani)] = (
        "obrien_fleming"
    )
    """How looks share alpha: Lan and DeMets's ``obrien_fleming`` or ``pocock``, or
    ``{hwang_shih_decani: gamma}``."""

    @property
    def sides(self) -> int:
        return 2 if self.alternative == "two_sided" else 1

    @property
    def spending_name(self) -> str:
        if isinstance(self.spending, HwangShihDeCani):
            gamma = self.spending.hwang_shih_decani
            return f"Hwang, Shih and DeCani's function with gamma = {gamma:g}"
        kind = "Pocock" if self.spending == "pocock" else "O'Brien-Fleming"
        return f"Lan and DeMets's function of {kind} type"

    def spent(self, share: float) -> float:
        """The cumulative alpha, over both sides, spent by the information fraction ``share``."""
        spending: Any = self.spending
        if not 0 < share < 1:
            return self.alpha * (share > 0)
        if spending == "obrien_fleming":
            return float(
                2 * self.sides * ndtr(ndtri(self.alpha / self.sides / 2) / math.sqrt(share))
            )
        if spending == "pocock":
            return self.alpha * math.log1p((math.e - 1) * share)
        gamma = spending.hwang_shih_decani
        return float(self.alpha * share * exprel(-gamma * share) / exprel(-gamma))

    @model_validator(mode="after")
    def _check_margin(self) -> Self:
        if self.margin and self.alternative == "two_sided":
            raise ValueError("margin: needs 'alternative: b_longer' or 'alternative: a_longer'.")
        return self
