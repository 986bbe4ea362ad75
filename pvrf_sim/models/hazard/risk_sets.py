"""Sums over Efron's risk sets. Each has its own scale, so no predictor can overflow them.

Rows ``bounds[k]`` to ``bounds[k + 1]`` leave between the k-th event time and the next, and the
first ``deaths[k]`` of them are that time's events. Tied events leave gradually.
"""

import numpy as np

from pvrf_sim.basics.compilation import kernel


@kernel
def sum_risk_sets(
    matrix: np.ndarray,
    predictor: np.ndarray,
    bounds: np.ndarray,
    deaths: np.ndarray,
    log_totals: np.ndarray,
    means: np.ndarray,
) -> None:
    """For each event, the log of the risk that it meets, and the columns' risk-weighted means."""
    n_columns = matrix.shape[1]
    peak, total, sums = -np.inf, 0.0, np.zeros(n_columns)
    tied_sums, place = np.empty(n_columns), len(log_totals)
    for k in range(len(deaths) - 1, -1, -1):
        first, end = bounds[k], bounds[k + 1]
        highest = peak
        for row in range(first, end):
            highest = max(highest, predictor[row])
        shrink, peak, tied = np.exp(peak - highest), highest, 0.0
        total *= shrink
        for j in range(n_columns):
            sums[j], tied_sums[j] = sums[j] * shrink, 0.0
        for row in range(first, end):
            risk, died = np.exp(predictor[row] - peak), row < first + deaths[k]
            tied, total = tied + risk * died, total + risk * (not died)
            target = tied_sums if died else sums
            for j in range(n_columns):
                target[j] += risk * matrix[row, j]
        for staying in range(1, deaths[k] + 1):
            place, share = place - 1, staying / deaths[k]
            met = total + share * tied
            log_totals[place] = peak + np.log(met)
            for j in range(n_columns):
                means[place, j] = (sums[j] + share * tied_sums[j]) / met
        total += tied
        for j in range(n_columns):
            sums[j] += tied_sums[j]


@kernel
def expect_events(
    predictor: np.ndarray,
    bounds: np.ndarray,
    deaths: np.ndarray,
    event_weights: np.ndarray,
    log_totals: np.ndarray,
    expected: np.ndarray,
) -> None:
    """Each row's expected number of events. One of several tied events meets part of a step."""
    hazard, scale, place = 0.0, log_totals[0], 0
    for k in range(len(deaths)):
        hazard *= np.exp(log_totals[place] - scale)
        scale, of_events = log_totals[place], hazard
        for staying in range(deaths[k], 0, -1):
            step = event_weights[place] * np.exp(scale - log_totals[place])
            hazard, of_events = hazard + step, of_events + step * staying / deaths[k]
            place += 1
        for row in range(bounds[k], bounds[k + 1]):
            met = of_events if row < bounds[k] + deaths[k] else hazard
            expected[row] = np.exp(predictor[row] - scale) * met
