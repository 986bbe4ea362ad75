"""The test of whether a model's ranking of individual contrasts holds in new patients."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import rankdata

from pvrf_sim.basics.clusters import cluster_sums
from pvrf_sim.basics.errors import WarningKind
from pvrf_sim.basics.parameters import whole_number
from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.effects.doubly_robust.fold_fits import FoldFits
from pvrf_sim.effects.doubly_robust.folds import Split, draw_splits
from pvrf_sim.effects.doubly_robust.formulas import N_FOLDS, ROUNDING
from pvrf_sim.effects.doubly_robust.scores import CrossFitting, Scores
from pvrf_sim.effects.trial import fitted_trial

NO_RANKING = WarningKind("no_ranking_to_test")

# By default the heterogeneity test is repeated on new folds until n times the number of repeats
# reaches 2000, but at most 10 times.
_TOTAL_ROWS, _MOST_REPEATS = 2000, 10


class Heterogeneity(NamedTuple):
    statistic: float
    p_value: float


def heterogeneity_test(
    model: Any,
    X: Any,
    y: np.ndarray,
    treatment: Any = None,
    levels: Any = None,
    *,
    propensity: Any = None,
    censoring_model: str | None = None,
    n_folds: int = N_FOLDS,
    n_repeats: int | None = None,
    random_state: Any = None,
) -> Heterogeneity:
    """The evidence that patients with a larger predicted contrast have a larger true one.

    This is sequential validation. The folds are taken in order, and a copy of the model that is
    fitted to the earlier folds ranks the next one's patients. The ranks are then compared with
    their doubly robust scores. No fold affects the ranking of an earlier one, so the folds'
    statistics are uncorrelated under the null hypothesis, unlike those of cross-fitted folds.

    Parameters
    ----------
    model : estimator
        A model of the RMST at one horizon, fitted or not. It is not changed.
    X : table of shape (n, p)
        The covariates, with the treatment.
    y : structured array of shape (n,)
        From ``survival_outcome``.
    treatment : str or int
        The treatment's column: its name, or its position where X is an array.
    levels : pair
        The two arms.
    propensity, censoring_model, n_folds
        As in ``average_contrast``.
    n_repeats : int or None, default None
        Repeats of the validation, and of the scores' cross-fitting. None chooses by the sample's
        size. Averaging repeats steadies the result, and makes the test conservative.
    random_state : int, generator or None, default None
        Fixes the folds, and seeds any model that has no seed of its own.

    Returns
    -------
    named tuple
        The z ``statistic`` and its one-sided ``p_value``. They are 0 and 1, with a warning, for a
        model that gives every patient the same contrast.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model = pv.PseudoValueForest(tau=52, n_estimators=50, max_features=2)
    >>> statistic, p_value = pv.heterogeneity_test(model, X, y, "fin", (1, 0), random_state=0)
    """
    trial = fitted_trial(model, X, y, treatment, levels)
    options = (propensity, censoring_model, n_folds, n_repeats, random_state)
    scores = CrossFitting.of(model, trial, *options).scores(model)
    if test := ranking_test(model, scores, n_repeats):
        return test
    NO_RANKING.warn(
        "The model gives every patient the same contrast, so it has no ranking to test. Use one "
        "that can find interactions, such as a forest.",
    )
    return Heterogeneity(0.0, 1.0)


def ranking_test(model: Any, scores: Scores, n_repeats: int | None = None) -> Heterogeneity | None:
    """The heterogeneity test from doubly robust scores; None if predicted contrasts never vary.

    It draws new folds without regard to the outcome, since folds stratified by it are dependent.
    """
    fitting = scores.fitting
    trial, first = fitting.trial, fitting.splits[0]
    if n_repeats is None:
        n_repeats = min(math.ceil(_TOTAL_ROWS / len(trial.arms)), _MOST_REPEATS)
    n_repeats, fits = whole_number("n_repeats", n_repeats, 1), fitting.refits(model)
    splits = draw_splits(trial, len(first.folds), n_repeats, named_seed(first.seed, "walks"))
    terms = np.column_stack([_sequential_terms(fits, split, scores) for split in splits])
    fits.report_failures()
    errors = cluster_sums(fitting.population.influence(terms), trial.outcome.clusters)
    spreads = np.linalg.norm(errors, axis=0)
    if not spreads.any():
        return None
    statistic = float(np.mean(terms.sum(axis=0) / np.where(spreads > 0, spreads, np.inf)))
    return Heterogeneity(statistic, float(ndtr(-statistic)))


def _sequential_terms(fits: FoldFits, split: Split, scores: Scores) -> np.ndarray:
    """Each row's contribution to the covariance of the predicted ranks with the scores.

    Under the null hypothesis, each has a mean of 0 given the earlier folds.
    """
    parts = [test for _, test in split.folds]
    steps = [(np.concatenate(parts[:k]), parts[k]) for k in range(1, len(parts))]
    first, second = fits.held_out([split._replace(folds=steps)])[0]
    contrasts = np.round((first - second)[:, 0] / (ROUNDING * scores.fitting.horizons))
    pooled, weights = scores.pooled[:, 0], scores.fitting.population.weights
    terms = np.zeros(len(pooled))
    for train, test in steps:
        rows = test[weights[test] > 0]
        if len(rows) and np.ptp(contrasts[rows]) > 0:
            pair = np.array([rankdata(contrasts[rows]) / len(rows), pooled[rows]])
            centred = pair - np.average(pair, axis=1, weights=weights[rows])[:, None]
            # A fold is weighted by the root of its training size, since more data give a better
            # ranking.
            terms[rows] = np.sqrt(len(train)) * weights[rows] * centred.prod(axis=0)
    return terms
