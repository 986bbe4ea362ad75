"""A score test that residuals do not depend on one covariate, valid for any number of levels."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtrc
from scipy.stats import rankdata


class Dependence(NamedTuple):
    """The result of a chi-squared test of association."""

    statistic: float
    df: float
    p_value: float


def association_test(
    residuals: np.ndarray,
    codes: np.ndarray,
    is_category: bool,
    weights: np.ndarray,
    clusters: np.ndarray | None,
) -> Dependence:
    """Tests whether the residuals' mean depends on a covariate, among rows where it is observed.

    A numeric covariate is tested by its ranks. For a categorical one, the statistic is the
    between-level sum of squares. Its null mean and variance are those under random signs of the
    clusters' residuals, and a scaled chi-squared distribution is matched to them (Satterthwaite).
    Unlike a likelihood-ratio test, this needs no minimum of rows or events in each level.
    """
    known = ~np.isnan(codes) & (weights > 0)
    if len(np.unique(codes[known])) < 2:
        return Dependence(0.0, 0, 1.0)
    codes, weights = codes[known], weights[known]
    units = np.arange(len(codes)) if clusters is None else clusters[known]
    centred = residuals[known] - np.average(residuals[known], weights=weights)
    scores = weights * centred
    levels = np.unique(codes, return_inverse=True)[1]
    if is_category and levels.max() > 1:
        scores = scores / np.sqrt(np.bincount(levels, weights**2))[levels]
        return _between_levels(csr_array((scores, (units, levels))))
    ranks = rankdata(codes).astype(float)
    ranks -= np.average(ranks, weights=weights)
    sums = np.bincount(units, scores * ranks)
    # The larger of the robust and the pooled variance is used, since the robust one is far too
    # small if a rare level happens to have no event.
    pooled = np.average(centred**2, weights=weights) * np.sum((weights * ranks) ** 2)
    if (variance := max(sums @ sums, pooled)) <= 0:
        return Dependence(0.0, 0, 1.0)
    statistic = float(sums.sum() ** 2 / variance)
    return Dependence(statistic, 1, float(chdtrc(1, statistic)))


def _between_levels(sums: csr_array) -> Dependence:
    """Tests for a difference in mean residual between the levels of a categorical covariate.

    ``sums`` has the sum of the standardised residuals for each cluster (row) and level (column).
    """
    own = (sums * sums).sum(axis=1)
    gram = sums.T @ sums
    squares = (gram * gram).sum()
    variance = 2 * (squares - own @ own)
    # The null variance is 0 if no two clusters share a level, and there is then nothing to test.
    if variance <= 1e-12 * squares:
        return Dependence(0.0, 0, 1.0)
    z = (np.sum(sums.sum(axis=0) ** 2) - own.sum()) / np.sqrt(variance)
    df = float(own.sum() ** 2 / squares)
    statistic = max(float(df + z * np.sqrt(2 * df)), 0.0)
    return Dependence(statistic, df, float(chdtrc(df, statistic)))
