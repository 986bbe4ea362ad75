"""The interface of a test that compares the arms of a whole batch of trials."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field

from pvrf_sim.basics.errors import DataWarning, WarningKind
from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.comparisons.null_hypothesis import Hypothesis
from pvrf_sim.config.fields import Section, refuse_repeats
from pvrf_sim.effects.intervals import confidence_limits
from pvrf_sim.survival.estimands import RMST_DIFFERENCE, Estimand
from pvrf_sim.survival.strata import MAX_STRATA

Covariates = Callable[[str], np.ndarray]
Notes = dict[int, list[DataWarning]]

NO_ESTIMATE = WarningKind("no_estimate")
"""The kind of warning that explains why a trial's data give no estimate."""


class KnownDesign(NamedTuple):
    """The facts of a study's design that a test may rely on, since they hold in every trial."""

    propensity_b: float | None
    """The probability of arm B, if it is known and the same for everyone."""
    levels: Mapping[str, int]
    """Each covariate's number of levels, or 0 for a numeric covariate."""
    is_plain: bool
    """True where the data have no missing values, entry times, weights or clusters."""

    def with_only(self, covariates: Sequence[str] | None) -> Self:
        """The design restricted to these covariates, or the whole design if they are None."""
        if covariates is None:
            return self
        levels = {name: count for name, count in self.levels.items() if name in covariates}
        return self._replace(levels=levels)


class Question(NamedTuple):
    """A test's inputs other than the data: the horizon, hypothesis, design and random seeds."""

    tau: float
    hypothesis: Hypothesis = Hypothesis(RMST_DIFFERENCE)
    design: KnownDesign | None = None
    seeds: Callable[[], Sequence[int]] = tuple
    """Returns one random seed for each trial. Only tests that draw random numbers call it."""


class Comparison(NamedTuple):
    """A method's result, with an entry for each trial. A positive estimate favours arm A.

    Confidence limits, p-values and information that are left as NaN are filled with Wald values by
    ``completed``.
    """

    estimate: np.ndarray
    """The estimand's estimate, or a test's score. It is NaN where follow-up ends before tau."""
    se: np.ndarray
    df: Any = np.inf
    notes: Mapping[int, Sequence[DataWarning]] = {}
    """Each trial's warnings, or its reason for having no estimate, keyed by the trial's index."""
    predict: Callable[[Covariates, int], Sequence[np.ndarray]] | None = None
    """A function that predicts each arm's RMST, given new subjects' covariates and their number.

    An arm's array has the shape (trials, subjects), or (trials, 1) if all subjects get the same
    prediction.
    """
    declined: Any = False
    """Marks the trials that the vectorised test skips, and the method's slower estimator fits."""
    lower: Any = np.nan
    upper: Any = np.nan
    p_value: Any = np.nan
    """The p-value for the hypothesis that the test was given."""
    information: Any = np.nan
    """The statistical information, from which the boundaries of interim looks are computed."""

    @classmethod
    def of_score(cls, score: np.ndarray, variance: np.ndarray, notes: Notes | None = None) -> Self:
        """The result of a score test, whose information is the variance of its score."""
        return cls(score, np.sqrt(variance), notes=notes or {}, information=variance)

    def completed(self, hypothesis: Hypothesis) -> Self:
        """A copy with the Wald limits, p-value and information wherever the method gave none."""
        lower, upper = confidence_limits(self.estimate, self.se, self.df)
        # A standard error of 0, as in a trial with no event before tau, gives a p-value of 1.
        p = np.where(self.se == 0, 1.0, hypothesis.p_value(self.estimate, self.se, self.df))
        derived = {
            "lower": lower,
            "upper": upper,
            "p_value": np.where(np.isnan(self.estimate), np.nan, p),
            "information": np.where(self.se > 0, self.se, np.nan) ** -2.0,
        }
        given = self._asdict()
        return self._replace(
            **{key: np.where(np.isnan(given[key]), derived[key], given[key]) for key in derived}
        )


class BatchTest(Section, ABC):
    """A method that compares the arms of many trials at once. Its fields are its ``params``."""

    takes: ClassVar[tuple[str, ...]] = ()
    """The outcome's features that the test supports: ``entry``, ``weights`` or ``clusters``."""
    takes_looks: ClassVar[bool] = True
    planning_replications: ClassVar[int] = 40_000
    """The smallest default number of replications for a sample-size search with this test."""

    @classmethod
    def estimates(cls, estimand: Estimand | None) -> bool:
        """Whether the test supports this estimand. None stands for a test without an estimate."""
        return estimand is None

    @classmethod
    def serves(
        cls, interval: str | None, options: Mapping[str, Any], design: KnownDesign | None
    ) -> bool:
        """Whether this test implements the requested interval and options in this design."""
        return True

    @property
    def stratified_by(self) -> tuple[str, ...]:
        return getattr(self, "strata", ())

    @property
    def title(self) -> str:
        """The test's name in summaries, which is shown only if it estimates nothing."""
        return type(self).__name__

    @abstractmethod
    def compare(self, data: TrialData, question: Question) -> Comparison:
        """Compares the arms. A trial's result must be the same, bit for bit, in any batch."""


def notes_where(*marked: tuple[np.ndarray, DataWarning]) -> Notes:
    """The warnings by trial index, from pairs of a mask of trials and their warning."""
    notes: Notes = {}
    for mask, warning in marked:
        for position in np.flatnonzero(mask).tolist():
            notes.setdefault(position, []).append(warning)
    return notes


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    refuse_repeats(names, "strata")
    return names


StrataNames = Annotated[tuple[str, ...], Field(max_length=MAX_STRATA), AfterValidator(_distinct)]
