"""Censoring that depends on covariates: a test for it, and pseudo-values that allow for it."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import bdtrc, chdtrc

from pvrf_sim.basics.encoding import Coded, Encoding
from pvrf_sim.basics.errors import FitError, InputError, WarningKind
from pvrf_sim.basics.influence import design_effect
from pvrf_sim.models.association import Dependence, association_test
from pvrf_sim.models.hazard.curves import bounded_exp
from pvrf_sim.models.hazard.partial_likelihood import CoxFit, Stratum, fit_cox, fit_strata
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.survival.entry import as_population
from pvrf_sim.survival.horizon import single_horizon
from pvrf_sim.survival.outcome import Outcome, followed_until, read_outcome
from pvrf_sim.survival.pseudo import jackknife

LARGE_CENSORING_WEIGHT = WarningKind("large_censoring_weight")

_GRID_INTERVALS = 100
_ROWS_PER_BLOCK = 4096
# The joint likelihood-ratio test of dependent censoring includes only covariates with at most 8
# terms, and is used only if there are at least 5 censored subjects per term.
_MAX_JOINT_TERMS, _CENSORED_PER_TERM = 8, 5
# A censoring weight above a million is refused, since one subject would then determine the
# estimate.
_LOG_LARGEST_WEIGHT = np.log(1e6)


def check_censoring_model(censoring_model: Any) -> None:
    if censoring_model not in (None, "cox"):
        raise InputError(f"censoring_model must be None or 'cox', not {censoring_model!r}.")


def responses(
    censoring_model: str | None,
    encoding: Encoding,
    codes: np.ndarray,
    outcome: Outcome,
    horizons: np.ndarray,
    arms: np.ndarray | None = None,
) -> np.ndarray:
    """Pseudo-values of min(T, tau) for each row and horizon, of shape (n, k).

    With ``censoring_model``, they are augmented inverse-probability-weighted values. Censoring may
    differ between the ``arms``. With delayed entry or sampling weights, they must be averaged with
    ``population_weights``.
    """
    check_censoring_model(censoring_model)
    groups = _rows_by_arm(arms, len(codes))
    if censoring_model is None:
        values = np.empty((len(codes), len(horizons)))
        for rows in groups:
            values[rows] = jackknife(outcome.rows(rows), horizons)
        return values
    matrix = LinearDesign.fit(encoding, codes, warn=False, commonest_first=True).matrix(codes)
    outcome = as_population(outcome)
    marks = [each & outcome.is_used for each in outcome.causes]
    causes = [
        fit_cox(matrix, outcome.time, each, weights=outcome.weights_if_any)
        for each in marks
        if marks[0].any() and each.any()
    ]
    return np.column_stack(
        [_augmented_values(matrix, outcome, causes, groups, tau) for tau in horizons]
    )


def censoring_dependence(
    X: Any, y: np.ndarray, tau: float, arms: np.ndarray | None = None
) -> Dependence:
    """Tests whether censoring before tau depends on the covariates, in a Cox model.

    With ``arms`` the model is stratified by arm, so a difference between arms does not count. The
    likelihood-ratio test rejects too often if there are few censored subjects per term. So a
    covariate with many levels gets its own score test, as does every covariate if there are many.
    The result is the most significant test, with Sidak's correction for the number of tests.
    """
    encoding = Encoding.fit(X)
    codes = encoding.codes(X)
    leaving = _censoring_outcome(read_outcome(y).with_merged_ties(), single_horizon(tau))
    if not leaving.event.any():
        return Dependence(0.0, 0, 1.0)
    groups = _with_censoring(_rows_by_arm(arms, len(codes)), leaving)
    n_terms = np.array(
        [1 if column.levels is None else len(column.levels) - 1 for column in encoding.columns]
    )
    is_joint = n_terms <= _MAX_JOINT_TERMS
    if n_terms[is_joint].sum() > leaving.event.sum() / _CENSORED_PER_TERM:
        is_joint[:] = False
    tests = _score_tests(_some_columns(encoding, codes, ~is_joint), leaving, groups)
    if is_joint.any():
        tests.append(
            _likelihood_ratio_test(_some_columns(encoding, codes, is_joint), leaving, groups)
        )
    tests = [test for test in tests if test.df] or [Dependence(0.0, 0, 1.0)]
    best = min(tests, key=lambda test: test.p_value)
    return best._replace(p_value=float(bdtrc(0, len(tests), best.p_value)))


def strongest_predictor_of_censoring(
    X: Any, y: np.ndarray, tau: float, arms: np.ndarray | None = None
) -> Any:
    """The name of the covariate most significantly associated with censoring, by score tests."""
    encoding = Encoding.fit(X)
    leaving = _censoring_outcome(read_outcome(y).with_merged_ties(), single_horizon(tau))
    groups = _with_censoring(_rows_by_arm(arms, len(y)), leaving)
    tests = _score_tests(Coded(encoding, encoding.codes(X)), leaving, groups)
    return encoding.names[np.argmin([test.p_value for test in tests])]


def _some_columns(encoding: Encoding, codes: np.ndarray, chosen: np.ndarray) -> Coded:
    columns = tuple(compress(encoding.columns, chosen))
    return Coded(replace(encoding, columns=columns), codes[:, chosen])


def _likelihood_ratio_test(
    covariates: Coded, leaving: Outcome, groups: list[np.ndarray]
) -> Dependence:
    matrix = LinearDesign.fit(*covariates, warn=False).matrix(covariates.codes)
    strata = _strata(matrix, leaving, groups)
    fit = fit_strata(strata)
    statistic = fit.likelihood_ratio / _design_effect(strata, fit)
    return Dependence(statistic, fit.df, float(chdtrc(fit.df, statistic)) if fit.df else 1.0)


def _score_tests(covariates: Coded, leaving: Outcome, groups: list[np.ndarray]) -> list[Dependence]:
    """For each covariate, the test of its association with the martingale residuals."""
    residuals, weights = np.zeros(len(leaving.time)), leaving.relative_weights
    for rows in groups:
        residuals[rows] = _martingale_residuals(leaving.rows(rows), weights[rows])
    return [
        association_test(residuals, codes, column.levels is not None, weights, leaving.clusters)
        for column, codes in zip(covariates.encoding.columns, covariates.codes.T, strict=True)
    ]


def _martingale_residuals(outcome: Outcome, weights: np.ndarray) -> np.ndarray:
    """Each row's event indicator minus the Nelson-Aalen cumulative hazard while at risk."""
    times, place = np.unique(outcome.time[outcome.event], return_inverse=True)
    last = np.searchsorted(times, outcome.time, "right")
    first = np.zeros_like(last)
    if outcome.entry is not None:
        first = np.minimum(
            np.searchsorted(times, outcome.entry, "right") * (outcome.entry > 0), last
        )
    changes = np.bincount(first, weights, len(times) + 1) - np.bincount(
        last, weights, len(times) + 1
    )
    jumps = np.bincount(place, weights[outcome.event]) / np.cumsum(changes)[:-1]
    hazard = np.append(0, np.cumsum(jumps))
    return outcome.event - (hazard[last] - hazard[first])


def _design_effect(strata: list[Stratum], fit: CoxFit) -> float:
    """Rao and Scott's correction of the likelihood ratio, for weights and clusters."""
    weights, clusters = (
        None if parts[0] is None else np.concatenate(parts)
        for parts in zip(*((each.weights, each.clusters) for each in strata), strict=True)
    )
    if weights is None and clusters is None:
        return 1.0
    scores = np.vstack([each.scores(fit.coefficients)[:, fit.usable] for each in strata])
    return design_effect(scores, weights, clusters)


def _rows_by_arm(arms: np.ndarray | None, n_rows: int) -> list[np.ndarray]:
    if arms is None:
        return [np.arange(n_rows)]
    return [np.flatnonzero(arms == arm) for arm in np.unique(arms)]


def _with_censoring(groups: list[np.ndarray], leaving: Outcome) -> list[np.ndarray]:
    """The arms in which someone is censored. The others have no censoring hazard to fit."""
    return [rows for rows in groups if leaving.event[rows].any()]


def _strata(matrix: np.ndarray, leaving: Outcome, groups: list[np.ndarray]) -> list[Stratum]:
    parts = ((matrix[rows], leaving.rows(rows)) for rows in groups)
    return [Stratum(terms, o.time, o.event, o.entry, o.weights, o.clusters) for terms, o in parts]


def _censoring_outcome(outcome: Outcome, tau: float) -> Outcome:
    """The outcome with censoring before tau as its event. At tied times, true events come first."""
    until = np.where(outcome.ended, np.nextafter(outcome.time, -np.inf), outcome.time)
    censored = ~outcome.ended & ~followed_until(outcome.time, tau) & outcome.is_used
    return outcome._replace(time=until, event=censored, weights=outcome.weights_if_any)


def _augmented_values(
    matrix: np.ndarray, outcome: Outcome, causes: list[CoxFit], groups: list[np.ndarray], tau: float
) -> np.ndarray:
    """Augmented inverse-probability-of-censoring-weighted values of min(T, tau).

    Let W(t) = 1 / P(uncensored at t | X) and Q(t) = E[min(T, tau) | T > t, X]. A subject whose
    follow-up ends at u gets V W(u) minus the integral of Q dW over (0, u], where V is min(T, tau)
    if that is observed and Q(u) otherwise. The conditional mean is unbiased for any Q, so
    approximating Q costs only precision.
    """
    leaving = _censoring_outcome(outcome, tau)._replace(clusters=None)
    until, censored = leaving.time, leaving.event
    time, restricted = outcome.time, outcome.restricted(tau)
    if not censored.any():
        return restricted
    if not causes:
        return np.full(len(time), tau)
    groups = [rows[outcome.is_used[rows]] for rows in _with_censoring(groups, leaving)]
    dropout = fit_strata(_strata(matrix, leaving, groups))
    inner = np.quantile(
        time[outcome.is_used & (time < tau)], np.linspace(0, 1, _GRID_INTERVALS + 1)[1:-1]
    )
    grid = np.unique([0, *inner, tau])
    predictor, exposure = matrix @ dropout.coefficients, np.full(len(time), -np.inf)
    blocks = []
    for rows, baseline in zip(groups, dropout.baselines, strict=True):
        exposure[rows], on_grid = (
            baseline.log_hazard(until[rows]),
            baseline.log_hazard(grid, "left"),
        )
        starts = range(0, len(rows), _ROWS_PER_BLOCK)
        blocks += [(rows[start : start + _ROWS_PER_BLOCK], on_grid) for start in starts]
    _check_weights(bounded_exp(predictor + exposure), tau)

    values = restricted.copy()
    for rows, on_grid in blocks:
        expected = _expected_given_survival(causes, matrix[rows], grid)
        weight = np.exp(
            bounded_exp(predictor[rows, None] + np.minimum(on_grid, exposure[rows, None]))
        )
        interval = np.searchsorted(grid[1:-1], time[rows], "right")
        imputed = expected[np.arange(len(interval)), interval]
        seen = np.where(censored[rows], imputed, restricted[rows])
        values[rows] = seen * weight[:, -1] - np.sum(expected * np.diff(weight), axis=1)
    return values


def _expected_given_survival(
    causes: list[CoxFit], matrix: np.ndarray, grid: np.ndarray
) -> np.ndarray:
    """E[min(T, tau) | T > t, X] for each row and interval of the grid, with events mid-interval."""
    added = [
        np.diff(bounded_exp((matrix @ fit.coefficients)[:, None] + log_hazard))
        for fit in causes
        for log_hazard in [fit.baselines[0].log_hazard(grid, "left")]
    ]
    total, tau = np.sum(added, axis=0), grid[-1]
    competing = np.sum(added[1:], axis=0) / np.maximum(total, np.finfo(float).tiny)
    middle = (grid[:-1] + grid[1:]) / 2
    survives, if_it_ends = np.exp(-total), middle + competing * (tau - middle)
    expected, later = np.empty_like(survives), np.full(len(matrix), tau)
    for j in reversed(range(len(middle))):
        gain = later - if_it_ends[:, j]
        expected[:, j] = if_it_ends[:, j] + np.sqrt(survives[:, j]) * gain
        later = if_it_ends[:, j] + survives[:, j] * gain
    return expected


def _check_weights(log_weights: np.ndarray, tau: float) -> None:
    """Refuses or warns of an extreme inverse probability of censoring weight."""
    if log_weights.max() > _LOG_LARGEST_WEIGHT:
        raise FitError(
            f"The censoring model gives row {log_weights.argmax()} (counting from 0) almost no "
            "chance of being followed as long as it was, so its weight is over a million. Put a "
            "skewed covariate on the log scale, or choose a shorter horizon."
        )
    largest = np.exp(log_weights.max())
    if largest > max(20, len(log_weights) / 10):
        LARGE_CENSORING_WEIGHT.warn(
            f"A subject has a censoring weight of {largest:.0f} among {len(log_weights)}: few "
            f"like it are followed until tau = {tau:g}. No weight was trimmed. "
            "Consider a shorter horizon."
        )
