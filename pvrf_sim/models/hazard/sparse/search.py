"""Stepwise selection of terms, and the shrinkage of those that were chosen."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pvrf_sim.models.hazard.sparse.basis import HazardTerm, term_values
from pvrf_sim.models.hazard.sparse.likelihood import (
    Columns,
    PenalisedFit,
    SplitFollowUp,
    fit_terms,
    information,
    moments,
    own_information,
)
from pvrf_sim.models.hazard.sparse.screening import Screen, largest
from pvrf_sim.models.hazard.sparse.term_penalty import TermPenalty

# The precision of the normal prior on each log hazard ratio per standard deviation. The prior is
# weak, but keeps the coefficients finite.
_PRECISION = 1.0
# During the search, a gain in log-likelihood below this counts as none.
_TOLERANCE = 0.02
# At each step of the stepwise search, up to 20 additions and 20 swaps of terms are ranked by their
# approximate gain in likelihood, and at most the best 3 are fitted.
_MOVES_COMPARED = 20
_MOVES_FITTED = 3
_SHRINKAGE_ROUNDS = 5


class Model(NamedTuple):
    terms: tuple[HazardTerm, ...]
    maximum: PenalisedFit


class _Move(NamedTuple):
    """A model with one term added, dropped or swapped, as a quadratic approximation predicts it.

    ``gain`` is the predicted fall in -2 log-likelihood.
    """

    terms: tuple[HazardTerm, ...]
    coefficients: np.ndarray
    gain: float


class StepwiseSearch:
    """Adds, drops or swaps a term, for as long as that lowers -2 log-likelihood plus a penalty."""

    def __init__(self, screen: Screen, follow_up: SplitFollowUp, penalty: TermPenalty) -> None:
        self._screen, self._follow_up, self._penalty = screen, follow_up, penalty

    def run(self, max_terms: int) -> Model:
        model = self._fitted((), np.zeros(0))
        while better := (
            self._improved(model, _drops(model))
            or self._improved(model, self._entries(model, max_terms))
        ):
            model = better
        return model

    def shrunk(self, model: Model) -> PenalisedFit:
        """Gives each coefficient the ridge penalty that the marginal likelihood favours.

        A clear effect is left almost as it is, and a doubtful one is pulled toward 0.
        """
        maximum, columns = model.maximum, model.maximum.moments.columns
        precision = np.full(len(model.terms), _PRECISION)
        for _ in range(_SHRINKAGE_ROUNDS):
            coefficients = maximum.fit.coefficients
            determined = np.maximum(1 - precision * np.diag(maximum.covariance), 1e-6)
            precision = np.maximum(determined / (coefficients**2 + 1e-12), _PRECISION / 10)
            maximum = fit_terms(self._follow_up, columns, coefficients, precision)
        return maximum

    def _improved(self, model: Model, moves: Iterable[_Move]) -> Model | None:
        """Fits the most promising changes of terms, and returns the first better model, or None.

        A model is better if its penalised deviance is lower.
        """
        current = self._penalty.of(model.terms)
        penalised = [(self._penalty.of(move.terms) - current + _TOLERANCE, move) for move in moves]
        for cost, move in sorted(penalised, key=lambda pair: pair[0] - pair[1].gain)[
            :_MOVES_FITTED
        ]:
            if move.gain > cost:
                other = self._fitted(move.terms, move.coefficients)
                if 2 * (other.maximum.fit.log_likelihood - model.maximum.fit.log_likelihood) > cost:
                    return other
        return None

    def _entries(self, model: Model, max_terms: int) -> Iterator[_Move]:
        """The candidate models that add a new term, or swap it for a term in the model."""
        fit, inside, covariance = model.maximum
        candidates = self._screen.shortlist(model.terms, fit)
        outside = moments(self._follow_up, self._columns(candidates), fit)
        between = information(outside, inside)
        regression = between @ covariance
        variance = own_information(outside) - np.sum(regression * between, axis=1) + _PRECISION
        score = outside.score - regression @ (inside.score - _PRECISION * fit.coefficients)
        estimates, gains = score / variance, score**2 / variance
        adjusted = fit.coefficients - estimates[:, None] * regression

        def addition(j: int) -> _Move:
            return _Move(
                (*model.terms, candidates[j]), np.append(adjusted[j], estimates[j]), gains[j]
            )

        if len(model.terms) < max_terms:
            yield from map(addition, largest(gains, _MOVES_COMPARED))
        # Swaps are needed because a term selected early is often a proxy for a correlated, better
        # one.
        variances = np.diag(covariance) + regression**2 / variance[:, None]
        for swap in largest(gains[:, None] - adjusted**2 / variances, _MOVES_COMPARED):
            j, leaving = divmod(swap, len(model.terms))
            shift = regression[j, leaving] / variance[j]
            joint = np.append(covariance[leaving] + shift * regression[j], -shift)
            yield _without(addition(j), leaving, joint)

    def _fitted(self, terms: tuple[HazardTerm, ...], start: np.ndarray) -> Model:
        columns, precision = self._columns(terms), np.full(len(terms), _PRECISION)
        return Model(terms, fit_terms(self._follow_up, columns, start, precision, _TOLERANCE))

    def _columns(self, terms: Sequence[HazardTerm]) -> Columns:
        starts = np.array([term.start for term in terms], dtype=int)
        return Columns(term_values(self._screen.features, terms), starts)


def _drops(model: Model) -> Iterator[_Move]:
    staying = _Move(model.terms, model.maximum.fit.coefficients, 0.0)
    for leaving, covariances in enumerate(model.maximum.covariance):
        yield _without(staying, leaving, covariances)


def _without(move: _Move, leaving: int, covariances: np.ndarray) -> _Move:
    """Drops term number ``leaving`` from a candidate model, by the quadratic approximation.

    ``covariances`` holds the covariance of that term's coefficient with every coefficient.
    """
    ratio = move.coefficients[leaving] / covariances[leaving]
    return _Move(
        move.terms[:leaving] + move.terms[leaving + 1 :],
        np.delete(move.coefficients - ratio * covariances, leaving),
        move.gain - ratio * move.coefficients[leaving],
    )
