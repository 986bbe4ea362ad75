"""The sparse hazard estimator, which selects terms, shrinks them, and integrates the curve."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim.basics.errors import InputError, Severity, WarningKind
from pvrf_sim.basics.influence import design_effect
from pvrf_sim.basics.parameters import whole_number
from pvrf_sim.models.base import SurvivalCurveModel
from pvrf_sim.models.hazard.curves import time_lost
from pvrf_sim.models.hazard.sparse.basis import Basis, HazardTerm
from pvrf_sim.models.hazard.sparse.likelihood import SplitFollowUp
from pvrf_sim.models.hazard.sparse.screening import Screen
from pvrf_sim.models.hazard.sparse.search import StepwiseSearch
from pvrf_sim.models.hazard.sparse.term_penalty import TermPenalty
from pvrf_sim.models.hazard.sparse.time_scale import (
    ContinuousTime,
    TimeScale,
    VisitTime,
    has_many_ties,
    strays_from_steps,
)
from pvrf_sim.models.imputation import Imputation
from pvrf_sim.survival.outcome import Outcome

MAX_TERMS_REACHED = WarningKind("max_terms_reached", Severity.NOTICE)

_EVENTS_PER_INTERVAL = 10
# With fewer events than this, the time intervals are wide, so the piecewise-constant hazard is
# checked against the Kaplan-Meier curve.
_FEW_EVENTS = 100


class _Hazard(NamedTuple):
    """The fitted hazard of one kind of event, in the intervals that begin at ``starts``."""

    scale: TimeScale
    starts: np.ndarray
    terms: tuple[HazardTerm, ...]
    coefficients: np.ndarray
    log_baseline: np.ndarray

    def log_rates(self, basis: Basis, codes: np.ndarray) -> np.ndarray:
        """The log hazard of each row in each time interval, by (row, interval)."""
        changes = np.zeros((len(self.starts), len(codes)))
        for term, coefficient in zip(self.terms, self.coefficients, strict=True):
            changes[term.start] += coefficient * basis.values(codes, term.factors).prod(axis=0)
        return np.cumsum(changes, axis=0).T + self.log_baseline

    def pieces(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each segment of time ending at ``ends``, its hazard interval and its log length.

        Lengths are on the model's time scale, on which the hazard is constant within an interval.
        """
        lengths = np.diff(self.scale.elapsed(ends), prepend=0)
        log_lengths = np.log(lengths, out=np.full(len(ends), -np.inf), where=lengths > 0)
        return np.searchsorted(self.starts[1:], ends), log_lengths


class SparseHazardRMST(SurvivalCurveModel):
    """E[min(T, tau) | X] from a piecewise-exponential hazard whose terms the data select.

    The candidates are main effects, products of two, squares, logarithms, and changes in a main
    effect at a point in time. Time is cut into at most ``max_intervals`` intervals with equally
    many events. A term must lower -2 log-likelihood by ``penalty``, and by more where it had many
    rivals; at most ``max_terms`` are kept. Nothing is random.

    Where many event times are tied, as at visits, the hazard acts at those times alone. So it does
    where few events give intervals too wide to follow the curve. Competing events get a model of
    their own.

    Parameters
    ----------
    tau : float or sequence of float
        The horizons.
    penalty : float, default 2.0
        The least that a term must lower -2 log-likelihood by.
    max_intervals : int, default 24
        The most intervals of time.
    max_terms : int, default 60
        The most terms.

    Attributes
    ----------
    terms_ : data frame
        The terms chosen for the event of interest: their kind, the time after which they act, and
        their shrunk log hazard ratios. The factors of a product, and the base of a square, are
        centred.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model = pv.SparseHazardRMST(tau=52).fit(X, y)
    >>> model.terms_["term"].tolist()
    ['prio', 'age']
    """

    takes_entry = takes_weights = takes_clusters = True

    def __init__(
        self, tau: Any, *, penalty: float = 2.0, max_intervals: int = 24, max_terms: int = 60
    ) -> None:
        self.tau = tau
        self.penalty = penalty
        self.max_intervals = max_intervals
        self.max_terms = max_terms

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        if not (isinstance(self.penalty, Real) and 0 <= self.penalty < np.inf):
            raise InputError(f"penalty must be a number of 0 or more, not {self.penalty!r}.")
        whole_number("max_terms", self.max_terms, 1)
        whole_number("max_intervals", self.max_intervals, 1)

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        time = outcome.time
        if not time.any():
            raise InputError("Every time is 0, so there is no follow-up to model.")
        self._imputation = Imputation.fit(self.encoding_, codes, has_reference=False)
        codes = self._imputation.apply(codes)
        self._basis = Basis(self._imputation.encoding, codes)
        no_others = outcome._replace(competing=np.zeros_like(outcome.event))
        causes = [no_others._replace(event=event) for event in outcome.causes]
        at_visits = any(has_many_ties(time[c.event]) or self._is_coarse(c) for c in causes)
        self._visits = np.unique(time[outcome.ended]) if at_visits else None
        self._hazards = [self._select(codes, cause) for cause in causes]
        self.terms_ = self._table(self._hazards[0])

    def _split(self, scale: TimeScale, outcome: Outcome) -> SplitFollowUp:
        n_intervals = np.clip(outcome.event.sum() // _EVENTS_PER_INTERVAL, 1, self.max_intervals)
        return SplitFollowUp.split(scale, outcome, n_intervals)

    def _is_coarse(self, outcome: Outcome) -> bool:
        """Whether there are so few events that a constant hazard in each interval fits badly."""
        if outcome.event.sum() >= _FEW_EVENTS:
            return False
        follow_up = self._split(ContinuousTime(), outcome)
        return strays_from_steps(follow_up.starts, follow_up.rates(), outcome)

    def _select(self, codes: np.ndarray, outcome: Outcome) -> _Hazard:
        scale = ContinuousTime() if self._visits is None else VisitTime(outcome)
        follow_up = self._split(scale, outcome)
        if outcome.weights is not None or outcome.clusters is not None:
            features = self._basis.values(codes, range(len(self._basis.features)))
            scores = (features * follow_up.residuals()).T
            effect = design_effect(scores, outcome.weights_if_any, outcome.clusters)
            follow_up = follow_up.divided(effect)
        penalty = TermPenalty(self._basis.features, len(follow_up.starts), self.penalty)
        search = StepwiseSearch(Screen(self._basis, codes, follow_up), follow_up, penalty)
        model = search.run(self.max_terms)
        fit = search.shrunk(model).fit
        if len(model.terms) == self.max_terms:
            message = f"The search stopped at max_terms = {self.max_terms}; more may fit better."
            MAX_TERMS_REACHED.warn(message)
        return _Hazard(scale, follow_up.starts, model.terms, fit.coefficients, fit.log_baseline)

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        if self._visits is None:
            starts = np.unique(np.concatenate([hazard.starts for hazard in self._hazards]))
            starts = starts[starts < tau]
            ends = np.append(starts[1:], tau)
        else:
            starts = ends = self._visits[self._visits < tau]
        codes = self._imputation.apply(codes)
        causes = [
            (hazard.log_rates(self._basis, codes), *hazard.pieces(ends)) for hazard in self._hazards
        ]

        def log_hazards(rows: slice) -> list[np.ndarray]:
            return [rates[rows].take(interval, 1) + length for rates, interval, length in causes]

        return tau - time_lost(log_hazards, len(codes), starts, ends, tau)

    def _table(self, hazard: _Hazard) -> pd.DataFrame:
        """The chosen terms in order of selection, with coefficients in the data's units."""
        scales = [self._basis.scale[term.factors].prod() for term in hazard.terms]
        columns = {
            "term": [self._name(term) for term in hazard.terms],
            "kind": [term.kind(self._basis.features) for term in hazard.terms],
            "after": hazard.starts[[term.start for term in hazard.terms]],
            "coefficient": hazard.coefficients / scales,
        }
        return pd.DataFrame(columns)

    def _name(self, term: HazardTerm) -> str:
        return "*".join(self._basis.features[factor].name for factor in term.factors)
