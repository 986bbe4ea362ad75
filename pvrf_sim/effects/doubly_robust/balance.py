"""Covariate balance between the two arms, before and after inverse propensity weighting."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pvrf_sim.basics.clusters import cluster_sums
from pvrf_sim.basics.encoding import Coded
from pvrf_sim.basics.errors import Severity, WarningKind, listing
from pvrf_sim.basics.influence import effective_size
from pvrf_sim.effects.doubly_robust.terms import MainEffects
from pvrf_sim.effects.target_population import TargetPopulation

RESIDUAL_IMBALANCE = WarningKind("residual_imbalance", Severity.SERIOUS)

# A standardised difference below this is conventionally taken as balance.
NEGLIGIBLE = 0.1
# The family-wise error rate of the tests of covariate imbalance, by Bonferroni's correction.
_FALSE_ALARMS = 0.01
# In the test of imbalance, propensity weighting may inflate the variance of a covariate's mean by
# at most this factor.
_MAX_INFLATION = 1.5
# Limits for the balance check of squares and products: the most covariates used, the number of
# terms listed as the largest differences, and the number of terms computed at once.
_MAX_COLUMNS, _N_SHOWN, _BLOCK_SIZE = 60, 10, 100


class Balance(NamedTuple):
    table: pd.DataFrame
    """The standardised differences between the arms (first minus second), with a row per term.

    The columns are the term's ``kind``, the difference ``before`` and ``after`` weighting, and
    whether it is still ``imbalanced`` beyond chance. The terms are all covariates, and the squares
    and products that differ most.
    """
    propensity: np.ndarray
    """Each row's probability of the first arm."""
    effective_sizes: np.ndarray
    """Kish's effective sample size after weighting, for each of the two arms."""
    added_terms: tuple[str, ...]
    """The nonlinear terms and products that were added to the default propensity model."""


class _Arm(NamedTuple):
    """An arm's rows, with their weights before and after adjustment."""

    rows: np.ndarray
    before: np.ndarray
    after: np.ndarray
    clusters: np.ndarray | None

    def summary(self, columns: np.ndarray) -> np.ndarray:
        """Each column's mean before and after weighting, and three variances.

        They are the column's variance before weighting, the robust variance of the weighted mean,
        and the sum of squared weights, which turns a variance into that of the mean.
        """
        values = columns[self.rows]
        filled, values = ~np.isnan(values), np.nan_to_num(values)
        before, after = (_shares(weights, filled) for weights in (self.before, self.after))
        means = [np.sum(shares * values, axis=0) for shares in (before, after)]
        variance = np.sum(before * (values - means[0]) ** 2, axis=0)
        robust = np.sum(cluster_sums(after * (values - means[1]), self.clusters) ** 2, axis=0)
        squares = np.sum(after**2, axis=0)
        # A few extreme weights would inflate the variance so much that no imbalance is significant,
        # so the inflation is capped.
        allowed_share = _MAX_INFLATION * np.sum(before**2, axis=0) / np.maximum(squares, 1e-300)
        return np.array([*means, variance, *np.minimum(allowed_share, 1) * [robust, squares]])


def _shares(weights: np.ndarray, filled: np.ndarray) -> np.ndarray:
    return weights[:, None] * filled / np.maximum(weights @ filled, 1e-300)


def balance_table(
    covariates: Coded, main: MainEffects, population: TargetPopulation, weights: np.ndarray
) -> pd.DataFrame:
    """Standardised differences of the covariates, their squares and products between the arms.

    ``weights`` are the inverse propensity weights. They are multiplied by the population weights.
    """
    arms, clusters = [], population.outcome.clusters
    for rows in (np.flatnonzero(population.arms == arm) for arm in range(2)):
        before, own = population.weights[rows], None if clusters is None else clusters[rows]
        arms.append(_Arm(rows, before, before * weights[rows], own))
    names, columns = _covariate_columns(covariates)
    blocks = [_differences(columns, arms), *_second_order(main, arms, names)]
    before, after, chance = np.hstack(blocks)
    df = max(min(effective_size(cluster_sums(arm.before, arm.clusters)) for arm in arms) - 1, 1)
    critical = -stdtrit(df, _FALSE_ALARMS / 2 / len(names))
    imbalanced = np.abs(after) > np.maximum(NEGLIGIBLE, critical * chance)
    table = pd.DataFrame(
        {
            "kind": [kind for _, kind in names],
            "before": before,
            "after": after,
            "imbalanced": imbalanced,
        },
        index=pd.Index([name for name, _ in names], name="term"),
    )
    shown = np.arange(len(names)) < columns.shape[1]
    others = np.flatnonzero(~shown)
    for size in (np.abs(before), np.abs(after), np.abs(after) * imbalanced):
        largest = others[np.argsort(-size[others], kind="stable")[:_N_SHOWN]]
        shown[largest[size[largest] > 0]] = True
    return table[shown]


def warn_of_imbalance(table: pd.DataFrame) -> None:
    if table["imbalanced"].any():
        after = table["after"][table["imbalanced"]].abs().sort_values(ascending=False)
        RESIDUAL_IMBALANCE.warn(
            "Imbalance remains after weighting by the propensity: the arms differ by more than "
            f"chance in {listing((f'{name} ({size:.2f})' for name, size in after.items()), 4)}, "
            "in standard deviations. The contrast is biased unless the model of the RMST is right "
            "in these. Restrict the data to patients who could have had either treatment (--where "
            "in analyze), or try another propensity model in Python."
        )


def _covariate_columns(covariates: Coded) -> tuple[list[tuple[str, str]], np.ndarray]:
    """Names and values of the numeric covariates, and of indicators of levels and missingness."""
    found: list[tuple[str, np.ndarray]] = []
    for column, codes in zip(covariates.encoding.columns, covariates.codes.T, strict=True):
        missing = np.isnan(codes)
        if column.levels is None:
            found.append((str(column.name), codes))
        for code, level in list(enumerate(column.levels or ()))[len(column.levels or ()) == 2 :]:
            if level not in column.absent:
                found.append((f"{column.name}[{level}]", np.where(missing, np.nan, codes == code)))
        if missing.any():
            found.append((f"{column.name}[missing]", missing))
    columns = np.column_stack([values for _, values in found]).astype(float)
    return [(name, "covariate") for name, _ in found], columns


def _second_order(
    main: MainEffects, arms: list[_Arm], names: list[tuple[str, str]]
) -> Iterator[np.ndarray]:
    """Yields the standardised differences of the covariates' squares and products, in batches.

    The terms' names are appended to ``names``. With many covariates, only those in which the arms
    differ most are used.
    """
    first, second = (main.values[arm.rows].mean(axis=0) for arm in arms)
    columns = sorted(np.argsort(-np.abs(first - second), kind="stable")[:_MAX_COLUMNS].tolist())
    for kind, terms in (("square", main.squares(columns)), ("product", main.products(columns))):
        names += [(main.name(term), kind) for term in terms]
        for start in range(0, len(terms), _BLOCK_SIZE):
            yield _differences(main.matrix(terms[start : start + _BLOCK_SIZE]), arms)


def _differences(columns: np.ndarray, arms: list[_Arm]) -> np.ndarray:
    """Standardised differences before and after weighting, and the latter's standard error.

    All three are divided by the pooled standard deviation before weighting.
    """
    before, after, variances, robust, squares = np.stack([arm.summary(columns) for arm in arms], 1)
    pooled = variances.mean(axis=0)
    # The pooled variance sets a lower bound, since the robust variance is 0 in an arm in which a
    # rare level happens not to occur.
    chance = np.sqrt(np.maximum(robust, pooled * squares).sum(axis=0))
    gaps = np.array([before[0] - before[1], after[0] - after[1], chance])
    # A term that is constant within each arm has no pooled standard deviation, so it is
    # standardised by half the difference between the arms.
    is_flat = pooled <= 1e-24 * np.sum(before**2, axis=0)
    spread = np.where(is_flat, np.abs(gaps[0]) / 2, np.sqrt(pooled))
    varies = (spread > 1e-12 * np.abs(before).sum(axis=0)) & (squares > 0).all(axis=0)
    return np.divide(gaps, spread, out=np.zeros_like(gaps), where=varies)
