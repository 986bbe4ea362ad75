"""The paper's benchmark: a Cox model that is told the true terms and the transition."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.encoding import Encoding
from pvrf_sim.errors import DataWarning, InputError, suggestion
from pvrf_sim.models.base import SurvivalCurveModel
from pvrf_sim.models.hazard.cox import cox_coefficients, efron_increments, warn_of_infinite
from pvrf_sim.models.hazard.step_curve import step_area
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.survival.outcome import TIE_TOLERANCE
from pvrf_sim.terms import parse_term


class _Period(NamedTuple):
    """The follow-up in (start, end]: who enters it, and their outcome by its end."""

    label: str
    start: float
    end: float
    rows: np.ndarray
    time: np.ndarray
    event: np.ndarray


class ReferenceCoxRMST(SurvivalCurveModel):
    """E[min(T, tau) | X] from a Cox model on given terms, such as ``x1*x3``, and the treatment.

    With a ``transition`` the treatment has one coefficient up to that time and another after it.
    Ties follow Efron, as in R. ``coefficients_`` holds the log hazard ratios and their errors.
    """

    def __init__(
        self,
        tau: Any,
        terms: Sequence[str] = (),
        treatment: str = "treatment",
        transition: float | None = None,
    ) -> None:
        self.tau = tau
        self.terms = terms
        self.treatment = treatment
        self.transition = transition

    def _fit(self, codes: np.ndarray, time: np.ndarray, event: np.ndarray) -> None:
        self._check_columns()
        periods = _split_follow_up(time, event, self.transition)
        self._spans = [(period.label, period.start, period.end) for period in periods]
        tables = [self._terms_in(period.label, codes[period.rows]) for period in periods]
        stacked = pd.concat(tables)
        self._design = LinearDesign.fit(Encoding.fit(stacked), stacked.to_numpy())
        matrices = [self._design.matrix(table.to_numpy()) for table in tables]
        self._coefficients, covariance = _fit_periods(matrices, periods)
        self.coefficients_ = self._design.table(self._coefficients, covariance)
        warn_of_infinite(self._design.names, covariance)
        self._steps = [
            efron_increments(period.time, period.event, np.exp(matrix @ self._coefficients))
            for period, matrix in zip(periods, matrices, strict=True)
        ]

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        area, alive = np.zeros(len(codes)), np.ones(len(codes))
        for (label, start, end), (times, steps) in zip(self._spans, self._steps, strict=True):
            if start < tau:
                terms = self._terms_in(label, codes).to_numpy()
                risk = np.exp(np.minimum(self._design.predictor(terms, self._coefficients), 600))
                area += alive * step_area(risk, times, np.cumsum(steps), start, min(end, tau))
                alive *= np.exp(-risk * steps.sum())
        return area

    def _terms_in(self, period: str, codes: np.ndarray) -> pd.DataFrame:
        columns = dict(zip(self.encoding_.names, codes.T, strict=True))
        terms = {text: parse_term(text).evaluate(columns) for text in self.terms}
        for label, _, _ in self._spans:
            terms[f"{self.treatment}{label}"] = columns[self.treatment] * (label == period)
        return pd.DataFrame(terms)

    def _check_columns(self) -> None:
        levels = {column.name: column.levels or () for column in self.encoding_.columns}
        for name in (self.treatment, *(n for text in self.terms for n in parse_term(text).names)):
            if name not in levels:
                raise InputError(f"X has no column {name!r}. {suggestion(name, levels)}")
            if len(levels[name]) > 2:
                raise InputError(f"Column {name!r} has over two levels, so it cannot be a term.")


def _split_follow_up(
    time: np.ndarray, event: np.ndarray, transition: float | None
) -> list[_Period]:
    """The periods that have events. An event at the transition belongs to the earlier one."""
    everyone = np.full(len(time), True)
    if transition is None:
        return [_Period("", 0, np.inf, everyone, time, event)]
    if not transition > 0:
        raise InputError(f"transition must be a positive time, not {transition!r}.")
    later = time > transition * (1 + TIE_TOLERANCE)
    cut_short = np.minimum(time, transition)
    before = _Period(" up to the transition", 0, transition, everyone, cut_short, event & ~later)
    after = _Period(" after the transition", transition, np.inf, later, time[later], event[later])
    for empty, other in ((before, after), (after, before)):
        if not empty.event.any():
            message = f"There is no event{empty.label}, so the hazard there is estimated as 0."
            warnings.warn(message, DataWarning, stacklevel=2)
            return [other._replace(start=0, end=np.inf)]
    return [before, after]


def _fit_periods(
    matrices: list[np.ndarray], periods: list[_Period]
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and their covariance; a term that no risk set varies in gets 0.

    Everyone enters a period at its start, so the periods as strata have the risk sets of
    (start, stop] data, and CoxPHFitter can stand in for the slower CoxTimeVaryingFitter.
    """
    at_risk = [m[p.time >= p.time[p.event].min()] for m, p in zip(matrices, periods, strict=True)]
    outcome = {
        "duration_col": np.concatenate([period.time for period in periods]),
        "event_col": np.concatenate([period.event for period in periods]),
        "strata": np.repeat(np.arange(len(periods)), [len(matrix) for matrix in matrices]),
    }
    return cox_coefficients(np.vstack(matrices), outcome, at_risk)
