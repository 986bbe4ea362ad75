"""The interface of a test that compares the arms of a whole batch of trials."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.config.fields import Section, refuse_repeats
from pvrf_sim.survival.strata import MAX_STRATA

Covariates = Callable[[str], np.ndarray]


class Question(NamedTuple):
    """What a test is told beside the data."""

    tau: float
    alternative: str = "two_sided"
    design: "KnownDesign | None" = None
    seeds: Callable[[], Sequence[int]] = tuple
    """Gives one for each trial."""


class KnownDesign(NamedTuple):
    """What a study knows of all its trials."""

    propensity_b: float | None
    """The chance of arm B, if it is known and the same for everyone."""
    levels: Mapping[str, int]
    """Each covariate's number of levels, or 0 for a number."""
    is_plain: bool
    """Whether there are no blanks, and no entry times, weights or clusters."""


class Comparison(NamedTuple):
    """An entry for each trial. A positive estimate speaks for arm A."""

    estimate: np.ndarray
    """The contrast, or a test's score. It is NaN where follow-up ends before tau."""
    se: np.ndarray
    df: Any = np.inf
    notes: Mapping[int, Sequence[str]] = {}
    """Warnings, or why there is no estimate, by the trial's position."""
    predict: Callable[[Covariates, int], Sequence[np.ndarray]] | None = None
    """Each arm's RMST for so many new subjects: by (trial, subject), or (trial, 1) if alike."""
    declined: Any = False
    """Marks trials that the method's estimator must fit instead, to say what is wrong with them."""


class BatchTest(Section, ABC):
    """Its fields are the method's ``params``."""

    is_contrast: ClassVar[bool] = True
    """Otherwise the estimate is a score over all of follow-up, and there is no tau or margin."""
    takes: ClassVar[tuple[str, ...]] = ()
    """Which of the outcome's ``entry``, ``weights`` and ``clusters`` it allows for."""
    takes_looks: ClassVar[bool] = True
    planning_replications: ClassVar[int] = 40_000
    """The fewest that a search for a sample size spends by default."""

    @classmethod
    def serves(
        cls, interval: str | None, options: Mapping[str, Any], design: KnownDesign | None
    ) -> bool:
        """Whether it stands in for the method's estimator, given its interval and all options."""
        return True

    @property
    def stratified_by(self) -> tuple[str, ...]:
        return getattr(self, "strata", ())

    @property
    def title(self) -> str:
        """What a summary calls a test that is no contrast."""
        return type(self).__name__

    @abstractmethod
    def compare(self, data: TrialData, question: Question) -> Comparison:
        """A trial's result has the same bits in any batch."""


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    refuse_repeats(names, "strata")
    return names


StrataNames = Annotated[tuple[str, ...], Field(max_length=MAX_STRATA), AfterValidator(_distinct)]
