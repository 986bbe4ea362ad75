"""The Kaplan-Meier curve of one sample, the area under it, and the difference of two such areas.

With competing events the curve is 1 - F, for the Aalen-Johansen cumulative incidence F.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pvrf_sim.basics.clusters import cluster_sums, count_clusters, warn_of_few_clusters
from pvrf_sim.basics.influence import cluster_errors, se_and_df
from pvrf_sim.survival.batched import ArmCounts, ArmCurves, risk_sets
from pvrf_sim.survival.entry_assumptions import warn_of_informative_entry
from pvrf_sim.survival.horizon import checked_horizons, single_horizon
from pvrf_sim.survival.outcome import Outcome, warn_of_no_time_at_risk


class KaplanMeierCurve(NamedTuple):
    """The curve at each distinct observed time, whether of an event or of a censoring.

    ``survival`` holds from that time on. ``at_risk`` and ``events`` count subjects, and
    ``weight_at_risk`` sums their relative weights.
    """

    times: np.ndarray
    at_risk: np.ndarray
    events: np.ndarray
    survival: np.ndarray
    weight_at_risk: np.ndarray


class RestrictedMean(NamedTuple):
    estimate: float
    se: float


class Influence(NamedTuple):
    """An estimate, with each row's influence value, from which its standard error follows."""

    estimate: float
    values: np.ndarray

    def se(self, clusters: np.ndarray | None) -> float:
        """The robust standard error, with no small-sample correction; NaN for one cluster."""
        if clusters is not None and count_clusters(clusters[self.values != 0]) == 1:
            return np.nan
        return float(np.sqrt(np.sum(cluster_sums(self.values, clusters) ** 2)))


def kaplan_meier(outcome: Outcome) -> KaplanMeierCurve:
    times, counts = _risk_sets(outcome)
    first, heads = counts.subjects.is_first, counts.unweighted()
    return KaplanMeierCurve(
        times[first],
        heads.at_risk[first].astype(int),
        heads.events[first].astype(int),
        ArmCurves(times, counts).survival[first],
        counts.at_risk[first],
    )


def rmst_influence(outcome: Outcome, tau: float, rows: np.ndarray | None = None) -> Influence:
    """The Kaplan-Meier RMST of the subset ``rows`` (default: all), with influence values.

    Tau is not checked against follow-up: the curve is held level wherever nobody is at risk.
    """
    curves = ArmCurves(*_risk_sets(outcome, rows))
    estimate, _ = curves.estimate(tau, hold_level=True)
    return Influence(float(estimate[0]), curves.influence(tau)[0])


def infinitesimal_pseudo_values(outcome: Outcome, horizons: np.ndarray) -> np.ndarray:
    """The infinitesimal jackknife's pseudo-values of the RMST, by (row, horizon)."""
    curves = ArmCurves(*_risk_sets(outcome))
    means = [curves.estimate(tau, hold_level=True)[0][0] for tau in horizons]
    slopes = np.column_stack([curves.influence_per_weight(tau)[0] for tau in horizons])
    return means + len(outcome.time) * slopes


def difference_error(
    influence: np.ndarray, outcome: Outcome, first: np.ndarray, second: np.ndarray
) -> tuple[float, float]:
    """The standard error and degrees of freedom of a contrast between two sets of rows.

    A cluster may have rows in both. Only clusters get a correction for small samples.
    """
    if (clusters := outcome.clusters) is None:
        return float(np.linalg.norm(influence)), np.inf
    arms = np.array([first, second]) & outcome.is_used
    if min(count_clusters(clusters[rows]) for rows in arms) < 2:
        return np.nan, np.nan
    one, other = (cluster_errors((influence * rows)[:, None], rows, clusters) for rows in arms)
    sizes = arms.any(axis=0) * outcome.relative_weights
    se, df = se_and_df(one + other, sizes, np.where(first, 0, 1), clusters)
    return se.item(), df.item()


def restricted_mean(
    time: ArrayLike,
    event: ArrayLike,
    tau: float,
    competing: ArrayLike | None = None,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
) -> RestrictedMean:
    """The RMST, E min(T, tau), as the area under the Kaplan-Meier curve.

    Parameters
    ----------
    time, event : arrays of shape (n,)
        As in ``survival_outcome``.
    tau : float
        The horizon.
    competing : array of shape (n,), optional
        Marks competing events. The estimate is then tau minus the Aalen-Johansen restricted mean
        time lost to the event of interest.
    entry, weights, clusters : arrays of shape (n,), optional
        Times of delayed entry, sampling weights and cluster labels, as in ``survival_outcome``.

    Returns
    -------
    named tuple
        ``estimate`` and its standard error ``se``. That is the infinitesimal jackknife's, summed by
        cluster, and for plain data it equals Greenwood's, which R's ``survfit`` prints.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> estimate, se = pv.restricted_mean([2, 4, 6, 8], [1, 0, 1, 0], tau=8)
    >>> round(estimate, 2), round(se, 2)
    (5.75, 1.21)
    """
    outcome = Outcome.of(time, event, competing, entry, weights, clusters)
    warn_of_no_time_at_risk(outcome)
    warn_of_few_clusters(outcome.clusters)
    return checked_mean(outcome, single_horizon(tau))


def checked_mean(outcome: Outcome, tau: float) -> RestrictedMean:
    """The Kaplan-Meier RMST and its standard error, after checking tau against follow-up."""
    checked_horizons(outcome, tau)
    warn_of_informative_entry(outcome, tau)
    influence = rmst_influence(outcome, tau)
    return RestrictedMean(influence.estimate, influence.se(outcome.clusters))


def _risk_sets(outcome: Outcome, rows: np.ndarray | None = None) -> tuple[np.ndarray, ArmCounts]:
    sets = risk_sets(
        outcome.time[None],
        outcome.event[None],
        None if rows is None else ~rows[None],
        outcome.competing[None] if outcome.has_competing else None,
        entry=None if outcome.entry is None else outcome.entry[None],
        weights=None if outcome.weights is None else outcome.relative_weights[None],
    )
    return sets.times, sets.arms[0]
