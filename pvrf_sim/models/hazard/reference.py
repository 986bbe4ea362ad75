"""The benchmark Cox model of the forest paper, given the true terms and times of change."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.encoding import EncodedColumn, Encoding
from pvrf_sim.basics.errors import InputError, WarningKind, suggestion
from pvrf_sim.config.terms import parse_term
from pvrf_sim.models.base import SurvivalCurveModel
from pvrf_sim.models.hazard.cox import coefficient_table, warn_of_infinite
from pvrf_sim.models.hazard.curves import bounded_exp, step_area
from pvrf_sim.models.hazard.partial_likelihood import Stratum, fit_strata
from pvrf_sim.models.imputation import Imputation
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.survival.outcome import TIE_TOLERANCE, Outcome, refuse_rows

PERIOD_WITHOUT_EVENTS = WarningKind("period_without_events")


class _Period(NamedTuple):
    """The subjects still at risk at ``start``, and their outcome censored at ``end``."""

    events_from: float
    """The period's nominal start. It is later than ``start`` if event-free periods were merged in.
    """
    start: float
    end: float
    rows: np.ndarray
    time: np.ndarray
    event: np.ndarray


class ReferenceCoxRMST(SurvivalCurveModel):
    """E[min(T, tau) | X] from a Cox model on given terms, such as ``x1*x3``, and the treatment.

    With a ``transition``, or several, the treatment has a coefficient for each period between them.
    ``terms`` may be a mapping that gives each term its own times of change, in the same way.
    Ties follow Efron, as in R. ``coefficients_`` holds the log hazard ratios and their errors.
    """

    takes_competing = False

    def __init__(
        self,
        tau: Any,
        terms: Sequence[str] | Mapping[str, Sequence[float]] = (),
        treatment: str = "treatment",
        transition: float | Sequence[float] | None = None,
    ) -> None:
        self.tau = tau
        self.terms = terms
        self.treatment = treatment
        self.transition = transition

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        self._check_columns()
        self._imputation = Imputation.fit(self.encoding_, codes)
        periods = _split_follow_up(outcome.time, outcome.event, self._all_changes())
        self._spans = [(period.events_from, period.start, period.end) for period in periods]
        tables = [self._terms_in(period.events_from, codes[period.rows]) for period in periods]
        terms = [np.column_stack(list(table.values())) for table in tables]
        encoding = Encoding(tuple(map(EncodedColumn, tables[0])), named=True)
        self._design = LinearDesign.fit(encoding, np.vstack(terms))
        # Everyone enters a period at its start, so treating the periods as strata gives the same
        # risk sets as data in counting-process (start, stop] form.
        strata = [
            Stratum(self._design.matrix(values), period.time, period.event)
            for values, period in zip(terms, periods, strict=True)
        ]
        self._cox = fit_strata(strata)
        self.coefficients_ = coefficient_table(self._design, self._cox)
        warn_of_infinite(self._design.names, self._cox.unbounded)

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        area, alive = np.zeros(len(codes)), np.ones(len(codes))
        for (period, start, end), baseline in zip(self._spans, self._cox.baselines, strict=True):
            if start < tau:
                terms = np.column_stack(list(self._terms_in(period, codes).values()))
                predictor = self._design.predictor(terms, self._cox.coefficients)
                area += alive * step_area(predictor, baseline, start, min(end, tau))
                alive *= np.exp(-bounded_exp(predictor + baseline.log_hazard(np.array(end))))
        return area

    def _terms_in(self, period: float, codes: np.ndarray) -> dict[str, np.ndarray]:
        """The design matrix's columns, by name, in the period that starts at time ``period``."""
        arms = codes[:, self.encoding_.names.index(self.treatment)]
        refuse_rows(np.isnan(arms), f"Column {self.treatment!r} is missing")
        encoding, filled = self._imputation.encoding, self._imputation.apply(codes)
        numbers = dict(zip(encoding.names, filled.T, strict=True))
        levels = {column.name: column.levels for column in encoding.columns}
        terms: dict[str, np.ndarray] = {}
        for term in map(parse_term, self.terms):
            labels = {
                name: np.array(levels[name], dtype=object)[numbers[name].astype(int)]
                for name, _ in term.levels
            }
            changes = self.terms[term.text] if isinstance(self.terms, Mapping) else ()
            terms |= self._by_period(term.text, term.evaluate(numbers | labels), changes, period)
        terms |= {name: numbers[name] for name in encoding.names[codes.shape[1] :]}
        return terms | self._by_period(self.treatment, arms, _times(self.transition), period)

    def _by_period(
        self, name: str, values: np.ndarray, changes: Sequence[float], period: float
    ) -> dict[str, np.ndarray]:
        """Splits a term with a time-varying coefficient into a column for each of its periods.

        Periods without events get no column. All columns are 0 except the one that covers
        ``period``.
        """
        labels, current = _labels([0.0, *changes, np.inf]), bisect_right(changes, period)
        with_events = dict.fromkeys(bisect_right(changes, span[0]) for span in self._spans)
        return {f"{name}{labels[own]}": values * (own == current) for own in with_events}

    def _all_changes(self) -> list[float]:
        """The times at which the treatment's coefficient or any term's changes."""
        of_terms = self.terms.values() if isinstance(self.terms, Mapping) else ()
        return sorted({time for each in (self.transition, *of_terms) for time in _times(each)})

    def _check_columns(self) -> None:
        levels = {column.name: column.levels or () for column in self.encoding_.columns}
        terms = [parse_term(text) for text in self.terms]
        for name in (self.treatment, *(name for term in terms for name in term.names)):
            if name not in levels:
                raise InputError(f"X has no column {name!r}. {suggestion(name, levels)}")
        for name in (self.treatment, *(name for term in terms for name in term.numeric)):
            if len(levels[name]) > 2:
                raise InputError(f"Column {name!r} has over two levels, so it is no number.")
        for name, level in (pair for term in terms for pair in term.levels):
            if level not in levels[name]:
                raise InputError(f"Column {name!r} has no level {level!r}.")


def _times(transition: Any) -> list[float]:
    """The validated list of times at which a coefficient changes, from one, several or None."""
    times = np.ravel([] if transition is None else transition).tolist()
    if not np.all(np.diff([0.0, *times, np.inf]) > 0):
        raise InputError(f"transition must be a positive time, or rising ones, not {transition!r}.")
    return times


def _split_follow_up(time: np.ndarray, event: np.ndarray, changes: list[float]) -> list[_Period]:
    """Splits follow-up at the ``changes``, and returns the periods that have events.

    An event exactly at a change belongs to the earlier period.
    """
    bounds = [0.0, *changes, np.inf]
    periods: list[_Period] = []
    for label, (start, end) in zip(_labels(bounds), pairwise(bounds), strict=True):
        rows = time > (start * (1 + TIE_TOLERANCE) if start else -1)
        within = event[rows] & (time[rows] <= end * (1 + TIE_TOLERANCE))
        if within.any():
            # Any event-free periods just before this one are merged into it, since survival is
            # constant in them.
            begins = periods[-1].end if periods else 0.0
            periods.append(_Period(start, begins, end, rows, np.minimum(time[rows], end), within))
        else:
            message = f"There is no event{label}, so the hazard there is estimated as 0."
            PERIOD_WITHOUT_EVENTS.warn(message, about=label.strip())
    return [*periods[:-1], periods[-1]._replace(end=np.inf)]


def _labels(bounds: list[float]) -> list[str]:
    if len(bounds) == 2:
        return [""]
    if len(bounds) == 3:
        return [" up to the transition", " after the transition"]
    return [f" in ({start:.12g}, {end:.12g}]" for start, end in pairwise(bounds)]
