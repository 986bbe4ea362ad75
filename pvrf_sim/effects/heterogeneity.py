"""Does a model's ranking of individual contrasts hold on patients that it has not seen?"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import rankdata

from pvrf_sim.basics.clusters import cluster_sums
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.basics.parameters import whole_number
from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.effects.doubly_robust.fold_fits import FoldFits
from pvrf_sim.effects.doubly_robust.folds import Split, draw_splits
from pvrf_sim.effects.doubly_robust.formulas import N_FOLDS, ROUNDING
from pvrf_sim.effects.doubly_robust.scores import CrossFitting, Scores
from pvrf_sim.effects.trial import fitted_trial

# By default the walks add up to this many rows, and are at most so many.
_ROWS_WALKED, _MOST_WALKS = 2000, 10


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

    The folds are walked through in order. A copy of the model that is fitted to the earlier folds
    ranks the next one's patients, and the ranks are set against their doubly robust scores. No
    fold has a say in the ranking of an earlier one, so their evidence adds up as if they were
    independent, which that of cross-fitted folds does not.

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
        Repeats of the walk, and of the cross-fitting of the scores. None chooses by the sample's
        size. Averaging walks steadies the result, and makes the test conservative.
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
    warnings.warn(
        "The model gives every patient the same contrast, so it has no ranking to test. Use one "
        "that can find interactions, such as a forest.",
        DataWarning,
        stacklevel=2,
    )
    return Heterogeneity(0.0, 1.0)


def ranking_test(model: Any, scores: Scores, n_walks: int | None = None) -> Heterogeneity | None:
    """None where the model ranks nobody. The folds are drawn afresh, blind to the outcome."""
    fitting = scores.fitting
    trial, first = fitting.trial, fitting.splits[0]
    if n_walks is None:
        n_walks = min(math.ceil(_ROWS_WALKED / len(trial.arms)), _MOST_WALKS)
    n_walks, refits = whole_number("n_repeats", n_walks, 1), fitting.refits(model)
    splits = draw_splits(trial, len(first.folds), n_walks, named_seed(first.seed, "walks"))
    walks = np.column_stack([_walk(refits, split, scores) for split in splits])
    refits.report_failures()
    errors = cluster_sums(fitting.population.influence(walks), trial.outcome.clusters)
    spreads = np.linalg.norm(errors, axis=0)
    if not spreads.any():
        return None
    statistic = float(np.mean(walks.sum(axis=0) / np.where(spreads > 0, spreads, np.inf)))
    return Heterogeneity(statistic, float(ndtr(-statistic)))


def _walk(refits: FoldFits, split: Split, scores: Scores) -> np.ndarray:
    """A term for each row. Under the null, each has mean 0 given the earlier folds."""
    parts = [test for _, test in split.folds]
    steps = [(np.concatenate(parts[:k]), parts[k]) for k in range(1, len(parts))]
    first, second = refits.held_out([split._replace(folds=steps)])[0]
    contrasts = np.round((first - second)[:, 0] / (ROUNDING * scores.fitting.horizons))
    pooled, weights = scores.pooled[:, 0], scores.fitting.population.weights
    terms = np.zeros(len(pooled))
    for train, test in steps:
        rows = test[weights[test] > 0]
        if len(rows) and np.ptp(contrasts[rows]) > 0:
            pair = np.array([rankdata(contrasts[rows]) / len(rows), pooled[rows]])
            centred = pair - np.average(pair, axis=1, weights=weights[rows])[:, None]
            # A model that has seen more rows ranks better, and counts for more.
            terms[rows] = np.sqrt(len(train)) * weights[rows] * centred.prod(axis=0)
    return terms
