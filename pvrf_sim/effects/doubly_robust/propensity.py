"""Each row's probability of the two contrasted arms: known, or estimated."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.dummy import DummyClassifier

from pvrf_sim.basics.clusters import cluster_sums
from pvrf_sim.basics.encoding import Coded
from pvrf_sim.basics.errors import InputError, Severity, WarningKind, listing
from pvrf_sim.basics.influence import effective_size
from pvrf_sim.effects.doubly_robust.balance import Balance, balance_table, warn_of_imbalance
from pvrf_sim.effects.doubly_robust.folds import Split
from pvrf_sim.effects.doubly_robust.logistic import logistic_probabilities
from pvrf_sim.effects.doubly_robust.overlap import warn_of_poor_overlap
from pvrf_sim.effects.doubly_robust.selection import selected_terms
from pvrf_sim.effects.doubly_robust.terms import Factor, MainEffects, Term
from pvrf_sim.effects.target_population import TargetPopulation
from pvrf_sim.effects.trial import Trial
from pvrf_sim.models.user_estimators import Features, fit_keyword, fit_with, seeded_clone

INCOMPLETE_CONFOUNDER = WarningKind("incomplete_confounder")
PROPENSITY_OF_OTHER_ARM = WarningKind("propensity_of_other_arm", Severity.SERIOUS)


class Weighting(NamedTuple):
    weights: np.ndarray
    """The inverse probability of each row's own arm, of shape (repeats, n); 0 in a third arm."""
    balance: Balance | None = None
    """The covariate balance after weighting, or None if all rows have the same propensity."""
    added: np.ndarray | None = None
    """The design matrix of the selected nonlinear terms and their main effects, or None."""


def weighting(
    propensity: Any,
    trial: Trial,
    population: TargetPopulation,
    values: np.ndarray,
    splits: list[Split],
) -> Weighting:
    """The inverse propensity weights, after checks of overlap and balance.

    ``values`` are the pseudo-values at the largest horizon. They are the outcome in the selection
    of nonlinear terms for the propensity model.
    """
    probabilities, main, terms = _probabilities(propensity, trial, population, values, splits)
    counted = trial.in_arm & (population.weights > 0)[:, None]
    if np.any(probabilities[:, counted] <= 0):
        raise InputError(
            "The propensity model gives a row probability 0 of its own arm, so its weight is "
            "infinite. Use a smoother classifier."
        )
    by_arm = np.divide(1, probabilities, out=np.zeros(probabilities.shape), where=counted)
    if propensity is None:
        for own, rows in zip(by_arm[0].T, counted.T, strict=True):
            own[rows] = _truncated(own[rows], population.weights[rows])
    # Each arm's weights are normalised (Hajek), since in-sample propensities make them too small,
    # and since under delayed entry an arm's size in the population is only estimated.
    if propensity is None or trial.outcome.entry is not None:
        by_arm /= np.average(by_arm, axis=1, weights=population.weights)[:, None]
    weights = np.broadcast_to(by_arm.sum(axis=2), (len(splits), len(values)))
    typical, combined = (
        probabilities.mean(axis=0),
        by_arm.mean(axis=0) * population.weights[:, None],
    )
    warn_of_poor_overlap(typical, trial, population.weights)
    if main is None:
        return Weighting(weights)
    table = balance_table(trial.covariates, main, population, weights.mean(axis=0))
    warn_of_imbalance(table)
    sizes = np.array([effective_size(each) for each in combined.T])
    balance = Balance(table, typical[:, 0], sizes, tuple(map(main.name, terms)))
    lines = sorted({(Factor(factor.column),) for term in terms for factor in term})
    return Weighting(weights, balance, main.matrix([*lines, *terms]) if terms else None)


def _probabilities(
    propensity: Any,
    trial: Trial,
    population: TargetPopulation,
    values: np.ndarray,
    splits: list[Split],
) -> tuple[np.ndarray, MainEffects | None, list[Term]]:
    """Each row's probabilities of the two arms, the model's main effects, and its added terms.

    The probabilities have shape (splits, n, 2), or (1, n, 2) without cross-fitting. The main
    effects are None where the probabilities do not depend on the covariates.
    """
    if propensity is not None and not hasattr(propensity, "fit"):
        known = _known(propensity, trial, population)
        varies = np.ptp(known[:, 0]) > 0 and trial.covariates.encoding.columns
        return known[None], MainEffects.of(trial.covariates) if varies else None, []
    is_classifier = hasattr(propensity, "predict_proba") and not isinstance(propensity, type)
    if propensity is not None and not is_classifier:
        raise InputError(f"propensity must be a classifier with predict_proba, not {propensity!r}.")
    if not trial.covariates.encoding.columns:
        shares = np.average(trial.in_arm, axis=0, weights=population.weights)
        return np.tile(shares, (1, len(values), 1)), None, []
    # A DummyClassifier ignores the covariates, so their balance is not checked.
    if isinstance(propensity, DummyClassifier):
        return _cross_fitted(propensity, trial, population, splits), None, []
    _warn_of_missing_values(trial.covariates)
    main = MainEffects.of(trial.covariates)
    if propensity is not None:
        return _cross_fitted(propensity, trial, population, splits), main, []
    # The default logistic model is not cross-fitted, since out-of-fold weights are noisier and
    # balance the arms less well.
    terms = selected_terms(main, values, population)
    matrix = np.column_stack([main.values, main.matrix(terms)])
    fitted = logistic_probabilities(matrix, trial.arms, population.weights, trial.outcome.clusters)
    return fitted[None, :, :2], main, terms


def _cross_fitted(
    classifier: Any, trial: Trial, population: TargetPopulation, splits: list[Split]
) -> np.ndarray:
    encoding, codes = trial.covariates
    if population.is_weighted and fit_keyword(classifier, "sample_weight") is None:
        raise InputError(
            f"The propensity model, {type(classifier).__name__}, takes no sample_weight, which "
            "sampling weights and delayed entry need."
        )
    held_out = np.empty((len(splits), len(codes), 2))
    for probabilities, split in zip(held_out, splits, strict=True):
        for train, test in split.folds:
            fitted = seeded_clone(classifier, split.seed)
            features = Features.fit(fitted, encoding, codes[train])
            weights = population.weights[train] if population.is_weighted else None
            fit_with(fitted, features.of(codes[train]), trial.arms[train], sample_weight=weights)
            probabilities[test] = fitted.predict_proba(features.of(codes[test]))[:, :2]
    return held_out


def _truncated(weights: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Truncates an arm's m weights so that none exceeds sqrt(m) times their truncated mean."""
    order = np.argsort(weights)
    ascending, shares = weights[order], counts[order] / counts.sum()
    most = np.sqrt(np.count_nonzero(counts))
    # For each possible threshold, this computes the weights' weighted sum up to it, and the share
    # of rows above it.
    kept, cut = np.cumsum(ascending * shares), np.maximum(1 - np.cumsum(shares), 0)
    last = np.flatnonzero(ascending <= most * (kept + cut * ascending))[-1]
    if last == len(order) - 1:
        return weights
    return np.minimum(weights, most * kept[last] / (1 - most * cut[last]))


def _warn_of_missing_values(covariates: Coded) -> None:
    if names := [column.name for column in covariates.encoding.columns if column.has_blanks]:
        INCOMPLETE_CONFOUNDER.warn(
            f"The propensity is estimated from covariates with missing values ({listing(names)}). "
            "Filling them is not valid for a confounder: what a missing value would have shown is "
            "not adjusted for, and can bias the contrast. If treatment was randomised, give its "
            "known propensity (--randomised in analyze)."
        )


def _known(propensity: Any, trial: Trial, population: TargetPopulation) -> np.ndarray:
    """Validates the user's known propensity, and returns each row's probability of each arm."""
    first = np.asarray(propensity)
    fits = first.dtype.kind == "f" and first.shape in ((), trial.arms.shape)
    if not fits or not np.all((first > 0) & (first < 1)):
        raise InputError(
            "propensity must be a classifier, or the probability of the first level: one number "
            "or one for each row, above 0 and below 1."
        )
    if np.any(trial.arms == 2):
        raise InputError(
            f"{trial.treatment!r} has more than two levels, so one probability does not give the "
            "other. Leave propensity out to estimate both, or keep only the two arms' rows."
        )
    first = np.broadcast_to(first, trial.arms.shape)
    # A user who gave the other arm's probability by mistake would get a biased estimate without
    # noticing, so the propensity is tested against the observed allocation.
    weights, share = population.weights, np.mean(population.weights * trial.in_arm[:, 0])
    spread = cluster_sums(weights * np.sqrt(first * (1 - first)), population.outcome.clusters)
    excess = weights @ (trial.in_arm[:, 0] - first) / np.linalg.norm(spread)
    # Under delayed entry the arms' shares need not be those of the randomisation.
    if abs(excess) > 5 and trial.outcome.entry is None:
        PROPENSITY_OF_OTHER_ARM.warn(
            f"propensity averages {first.mean():.2f}, but {share:.0%} of the "
            f"rows have the first level, {trial.levels[0]!r}, whose probability it should be."
        )
    return np.column_stack([first, 1 - first])
