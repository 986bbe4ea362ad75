"""The estimator: select terms, shrink them, and integrate the survival curve."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exprel

from pvrf_sim.errors import DataWarning, InputError
from pvrf_sim.models.base import SurvivalCurveModel
from pvrf_sim.models.hazard.sparse.basis import Basis, Term
from pvrf_sim.models.hazard.sparse.likelihood import FollowUp
from pvrf_sim.models.hazard.sparse.price import Price
from pvrf_sim.models.hazard.sparse.screening import Screen
from pvrf_sim.models.hazard.sparse.search import Search
from pvrf_sim.parameters import whole_number

_EVENTS_PER_INTERVAL = 10


class SparseHazardRMST(SurvivalCurveModel):
    """E[min(T, tau) | X] from a piecewise-exponential hazard whose terms the data select.

    The candidates are main effects, products of two, squares, logarithms, and changes in a main
    effect at a point in time. Time is cut into at most ``max_intervals`` intervals with equally
    many events. A term must lower -2 log-likelihood by ``penalty``, and by more where it had many
    rivals; at most ``max_terms`` are kept. Nothing is random.

    ``terms_`` lists the chosen terms, their kind, the time after which they act, and their shrunk
    log hazard ratios. The factors of a product, and the base of a square, are centred.
    """

    _basis: Basis
    _terms: tuple[Term, ...]
    _coefficients: np.ndarray
    _starts: np.ndarray
    _log_baseline: np.ndarray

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

    def _fit(self, codes: np.ndarray, time: np.ndarray, event: np.ndarray) -> None:
        if not time.any():
            raise InputError("Every time is 0, so there is no follow-up to model.")
        n_intervals = np.clip(event.sum() // _EVENTS_PER_INTERVAL, 1, self.max_intervals)
        follow_up = FollowUp.split(time, event, n_intervals)
        self._basis = Basis(self.encoding_, codes)
        price = Price(self._basis.features, len(follow_up.starts), self.penalty)
        search = Search(Screen(self._basis, codes, follow_up), follow_up, price)
        model = search.run(self.max_terms)
        fit = search.shrunk(model).fit
        self._terms, self._coefficients = model.terms, fit.coefficients
        self._starts, self._log_baseline = follow_up.starts, fit.log_baseline
        self.terms_ = self._table()
        if len(model.terms) == self.max_terms:
            message = f"The search stopped at max_terms = {self.max_terms}; more may fit better."
            warnings.warn(message, DataWarning, stacklevel=2)

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        widths = np.diff(self._starts[self._starts < tau], append=tau)
        area, spent, predictor = np.zeros((3, len(codes)))
        for interval, width in enumerate(widths):
            for term, coefficient in zip(self._terms, self._coefficients, strict=True):
                if term.start == interval:
                    predictor += coefficient * self._basis.values(codes, term.factors).prod(axis=0)
            hazard = width * np.exp(np.minimum(self._log_baseline[interval] + predictor, 300))
            area += np.exp(-spent) * width * exprel(-hazard)
            spent += hazard
        return area

    def _table(self) -> pd.DataFrame:
        """The terms in the covariates' own units, in the order in which they entered."""
        scales = [self._basis.scale[term.factors].prod() for term in self._terms]
        columns = {
            "term": [self._name(term) for term in self._terms],
            "kind": [term.kind(self._basis.features) for term in self._terms],
            "after": self._starts[[term.start for term in self._terms]],
            "coefficient": self._coefficients / scales,
        }
        return pd.DataFrame(columns)

    def _name(self, term: Term) -> str:
        return "*".join(self._basis.features[factor].name for factor in term.factors)
