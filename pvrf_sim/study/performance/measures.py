"""The table of performance measures. A new measure is one entry in ``MEASURES``.

The summary's CSV, its tables and figures, the report and the reference page all read this table.
"""

import re
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pvrf_sim.study.performance.monte_carlo import GroupedFits, MonteCarloEstimate

NOMINAL_COVERAGE = 0.95


class Topic(Enum):
    """What a performance measure describes. The report has one table for each topic."""

    PREDICTIONS = auto()
    """The predicted RMSTs of the test set."""
    ESTIMATES = auto()
    """The estimates and intervals of a method's estimand."""
    PRECISION = auto()
    """Further properties of the estimates, such as the MSE, which are printed only on request."""
    TESTS = auto()
    COURSE = auto()
    """The trial's duration and numbers of events and patients when it stopped."""


class Measure(NamedTuple):
    """One column of the summary. Its Monte Carlo standard error is in ``<name>_mcse``."""

    name: str
    label: str
    """The measure's name on axes, in captions, and in the headers of custom tables."""
    meaning: str
    """The measure's definition, for the reference page and the report."""
    compute: Callable[[GroupedFits], MonteCarloEstimate] | None = None
    """Computes the measure and its MCSE; None for a column without an MCSE, such as a count."""
    topic: Topic | None = None
    heading: str = ""
    """A shorter name for the default tables, if the label is too long for them."""
    reference: float | str | None = None
    """The position of the reference line in figures: a number, or the name of a summary column."""
    is_share: bool = False
    from_zero: bool = False
    """Whether a figure's axis for this measure starts at 0."""
    has_unit: bool = True
    """Whether the measure has units, and so is not comparable between studies or estimands."""

    @property
    def is_of_estimand(self) -> bool:
        return self.topic in (Topic.ESTIMATES, Topic.PRECISION)

    @property
    def is_rejection_rate(self) -> bool:
        """Whether the measure is power under the alternative and type I error under the null."""
        return self.reference == "alpha"


def mean_of(column: str) -> Callable[[GroupedFits], MonteCarloEstimate]:
    return lambda fits: fits.mean(fits[column])


def share_of(column: str, among: str | None = None) -> Callable[[GroupedFits], MonteCarloEstimate]:
    """The proportion of ones in a 0/1 column, among the rows where ``among`` is not missing."""
    return lambda fits: fits.share(fits[column] == 1, fits[column] + fits[among or column])


def _coverage(fits: GroupedFits, target: np.ndarray) -> MonteCarloEstimate:
    lower, upper = fits["ate_lower"], fits["ate_upper"]
    return fits.share((lower <= target) & (target <= upper), among=lower + target)


def _model_se(fits: GroupedFits) -> MonteCarloEstimate:
    variance = fits.mean(fits["ate_se"] ** 2)
    return MonteCarloEstimate(np.sqrt(variance.value), variance.mcse / 2 / np.sqrt(variance.value))


def _model_se_error(fits: GroupedFits) -> MonteCarloEstimate:
    """The relative error of the model-based SE against the empirical SE, in percent.

    The MCSE is from the delta method, with the two standard errors taken as independent.
    """
    model, empirical = _model_se(fits), fits.sd(fits["ate"])
    ratio = model.value / np.where(empirical.value > 0, empirical.value, np.nan)
    relative_mcse = np.hypot(model.mcse / model.value, empirical.mcse / empirical.value)
    return MonteCarloEstimate(100 * (ratio - 1), 100 * ratio * relative_mcse)


_TABLE = (
    Measure(
        "rmse", "RMSE",
        "The root mean squared error of the predicted RMSTs of new patients, averaged over the "
        "replications.",
        mean_of("rmse"), Topic.PREDICTIONS, from_zero=True,
    ),
    Measure(
        "rmse_excess", "RMSE minus the best method's",
        "The mean paired difference from the method with the lowest RMSE.",
        lambda fits: fits.mean(fits["rmse"] - fits["rmse_of_best"]),
        Topic.PREDICTIONS, "minus best", reference=0.0,
    ),
    Measure(
        "rmse_delta", "RMSE_delta",
        "The root mean squared error of the predicted individual contrasts, averaged likewise.",
        mean_of("rmse_delta"), Topic.PREDICTIONS, from_zero=True,
    ),
    Measure(
        "rmse_delta_excess", "RMSE_delta minus the best method's",
        "The mean paired difference from the method with the lowest RMSE_delta.",
        lambda fits: fits.mean(fits["rmse_delta"] - fits["rmse_delta_of_best"]),
        Topic.PREDICTIONS, "minus best", reference=0.0,
    ),
    Measure(
        "ate", "Mean estimate", "The mean of the estimates.",
        mean_of("ate"), Topic.ESTIMATES, "mean", reference="ate_true",
    ),
    Measure(
        "ate_bias", "Bias", "The mean of the estimate minus the truth.",
        lambda fits: fits.mean(fits["ate"] - fits["ate_true"]),
        Topic.ESTIMATES, "bias", reference=0.0,
    ),
    Measure(
        "ate_sd", "Empirical SE", "The standard deviation of the estimates.",
        lambda fits: fits.sd(fits["ate"]), Topic.ESTIMATES, "empirical SE", from_zero=True,
    ),
    Measure(
        "coverage", "Coverage", "The share of 95% intervals that contain the truth.",
        lambda fits: _coverage(fits, fits["ate_true"]),
        Topic.ESTIMATES, "coverage", NOMINAL_COVERAGE, is_share=True, has_unit=False,
    ),
    Measure(
        "width", "Interval width", "The mean length of the 95% intervals.",
        lambda fits: fits.mean(fits["ate_upper"] - fits["ate_lower"]),
        Topic.ESTIMATES, "width", from_zero=True,
    ),
    Measure(
        "rejection", "Intervals without 0", "The share of 95% intervals that exclude 0.",
        lambda fits: fits.share(
            (fits["ate_lower"] > 0) | (fits["ate_upper"] < 0), among=fits["ate_lower"]
        ),
        Topic.ESTIMATES, "rejection", 1 - NOMINAL_COVERAGE,
        is_share=True, from_zero=True, has_unit=False,
    ),
    Measure(
        "ate_mse", "Mean squared error", "The mean squared difference of estimate and truth.",
        lambda fits: fits.mean((fits["ate"] - fits["ate_true"]) ** 2),
        Topic.PRECISION, from_zero=True,
    ),
    Measure(
        "model_se", "Model SE", "The root of the mean of the squared standard errors.",
        _model_se, Topic.PRECISION, from_zero=True,
    ),
    Measure(
        "model_se_error", "Error of the model SE (%)",
        "The model SE's excess over the empirical SE, in percent. It is negative where the "
        "standard errors are too small.",
        _model_se_error, Topic.PRECISION, reference=0.0, has_unit=False,
    ),
    Measure(
        "coverage_debiased", "Bias-eliminated coverage",
        "The share of 95% intervals that contain the mean estimate. Where only the plain coverage "
        "is too low, the cause is bias.",
        lambda fits: _coverage(fits, fits.mean(fits["ate"]).value[fits.group]),
        Topic.PRECISION, reference=NOMINAL_COVERAGE, is_share=True, has_unit=False,
    ),
    Measure(
        "power", "Power",
        "The share of trials that reject the null hypothesis. Where that hypothesis holds, it is "
        "the type I error. A trial whose follow-up ended before tau does not reject.",
        share_of("rejected"), Topic.TESTS, "power", "alpha",
        is_share=True, from_zero=True, has_unit=False,
    ),
    Measure(
        "power_if_estimable", "Power if estimable",
        "The share that reject, among the trials that were followed for long enough to be tested.",
        share_of("rejected", among="estimable"), Topic.TESTS, "if estimable", "alpha",
        is_share=True, from_zero=True, has_unit=False,
    ),
    Measure(
        "short", "Ended before tau",
        "The share of trials whose follow-up ended before tau, so that they have no estimate.",
        share_of("short"), Topic.TESTS, "ended before tau",
        is_share=True, from_zero=True, has_unit=False,
    ),
    Measure(
        "censored", "Censored share", "The mean share of patients who were censored.",
        mean_of("censored"), is_share=True, from_zero=True, has_unit=False,
    ),
    Measure(
        "cutoff_time", "Expected duration", "The mean date on which a trial stopped.",
        mean_of("cutoff_time"), Topic.COURSE, "duration", from_zero=True,
    ),
    Measure(
        "n_events", "Expected events", "The mean number of events by that date.",
        mean_of("n_events"), Topic.COURSE, "events", from_zero=True,
    ),
    Measure(
        "n_entered", "Expected patients", "The mean number of patients by that date.",
        mean_of("n_entered"), Topic.COURSE, "patients", from_zero=True,
    ),
)  # fmt: skip
MEASURES = {measure.name: measure for measure in _TABLE}

COUNTS = {
    each.name: each
    for each in (
        Measure("n", "Fits", "The fits that gave a result."),
        Measure("n_failed", "Failed fits", "The fits that failed. All measures leave them out."),
        Measure("n_warned", "Fits with a warning", "The fits that warned, and are used."),
        Measure("n_short", "Short trials", "The trials whose follow-up ended before tau."),
        Measure("n_tested", "Trials tested", "The denominator of the power."),
    )
}
DESCRIPTIONS = {
    each.name: each
    for each in (
        Measure("estimand", "Estimand", "The name of what the method estimates."),
        Measure("direction", "Direction", "How the arms enter the values, such as A minus B."),
        Measure("ate_true", "Truth", "The estimand's true value, if known.", topic=Topic.ESTIMATES),
        Measure("rmse_best", "Lowest RMSE", "The method with the lowest RMSE."),
        Measure("rmse_delta_best", "Lowest RMSE_delta", "The method with the lowest RMSE_delta."),
        Measure("test", "Test", "The name of the test, or `contrast` for that of an estimate."),
        Measure("alpha", "Level", "The test's level."),
        Measure("alternative", "Alternative", "The test's alternative."),
        Measure("margin", "Margin", "The margin that this method tests, for B against A."),
        Measure("null_hypothesis", "Null hypothesis", "What this method tests, in words."),
        Measure("null_holds", "Null holds", "Whether that is true in the design, if known."),
        Measure("n_analyses", "Analyses", "The number of analyses, in a trial with interim looks."),
        Measure("competing", "Competing events", "Whether the design has a competing event."),
    )
}
"""The summary's columns that say what was estimated and tested. They have no MCSE."""


class Stop(NamedTuple):
    """The probabilities of stopping at one analysis, for efficacy and for futility."""

    look: int
    is_final: bool
    efficacy: Measure
    futility: Measure


def stops(n_analyses: int) -> list[Stop]:
    """The stopping measures for each analysis of a group-sequential trial, the final one last."""
    found = []
    for look in range(1, n_analyses + 1):
        efficacy = _chance_to_stop(f"efficacy_at_{look}", f"Rejects at look {look}", look, True)
        if look < n_analyses:
            label = f"Stops for futility at look {look}"
            futility = _chance_to_stop(f"futility_at_{look}", label, look, False)
        else:
            futility = _chance_to_stop("not_rejected_at_end", "Ends unrejected", None, False)
        found.append(Stop(look, look == n_analyses, efficacy, futility))
    return found


def _chance_to_stop(name: str, label: str, look: int | None, rejects: bool) -> Measure:
    """The measure for the probability of stopping at a look, with or without rejecting.

    A ``look`` of None is the final analysis, whose number may differ between designs.
    """

    def compute(fits: GroupedFits) -> MonteCarloEstimate:
        last = fits["n_analyses"]
        number = last if look is None else look
        is_possible = number <= last if rejects or look is None else number < last
        stopped = (fits["look"] == number) & (fits["rejected"] == rejects)
        return fits.share(stopped, among=np.where(is_possible, fits["rejected"], np.nan))

    return Measure(name, label, "", compute, is_share=True, from_zero=True, has_unit=False)


def is_summary_column(name: str) -> bool:
    """Whether this name is reserved for a column of the summary, so that no factor may have it."""
    stem = name.removesuffix("_mcse")
    is_stop = re.fullmatch(r"(efficacy|futility)_at_\d+|not_rejected_at_end", stem)
    return bool(is_stop) or stem in MEASURES or name in COUNTS | DESCRIPTIONS
