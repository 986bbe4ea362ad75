"""The transformed covariates (features) from which the sparse hazard model builds its terms."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pvrf_sim.basics.encoding import EncodedColumn, Encoding, levels_by_frequency
from pvrf_sim.models.dummy_coding import varies

# A level of a category gets a term of its own only if it has at least 5 rows and is among the 100
# commonest.
MIN_LEVEL_ROWS = 5
MAX_LEVELS = 100


class Feature(NamedTuple):
    """One transformation of the covariate ``source``, from which model terms are built.

    ``transform`` is "linear", "square", "log", "level" (the dummy of one level), or "from" (the
    indicator of an ordinal level or any higher one).
    """

    name: str
    source: int
    transform: str
    constant: float = 0.0

    @property
    def is_curvature(self) -> bool:
        return self.transform in ("square", "log")

    def of(self, values: np.ndarray) -> np.ndarray:
        match self.transform:
            case "square":
                return (values - self.constant) ** 2
            case "log":
                return np.log(values + self.constant)
            case "level":
                return values == self.constant
            case "from":
                return values >= self.constant
        return values


class HazardTerm(NamedTuple):
    """A term of the log hazard: one feature, or its product with ``partner`` unless that is -1.

    The term acts from the time interval numbered ``start`` onward.
    """

    feature: int
    partner: int = -1
    start: int = 0

    @property
    def factors(self) -> list[int]:
        return [self.feature] if self.partner < 0 else [self.feature, self.partner]

    def kind(self, features: Sequence[Feature]) -> str:
        if self.start > 0:
            return "step"
        if self.partner >= 0:
            return "product"
        return "curvature" if features[self.feature].is_curvature else "main"


class Basis:
    """The transformed covariates that are not constant, standardised on the training data."""

    def __init__(self, encoding: Encoding, codes: np.ndarray) -> None:
        self._low, self._high = codes.min(axis=0), codes.max(axis=0)
        self.features = [
            feature
            for source, column in enumerate(encoding.columns)
            for feature in _features(column, source, codes[:, source])
            if varies(feature.of(codes[:, source]).astype(float))
        ]
        raw = self._raw(codes, range(len(self.features)))
        self.centre, self.scale = raw.mean(axis=1), raw.std(axis=1)

    def values(self, codes: np.ndarray, wanted: Sequence[int]) -> np.ndarray:
        """The standardised values of the features in ``wanted``, by (feature, subject)."""
        rows = list(wanted)
        return (self._raw(codes, rows) - self.centre[rows, None]) / self.scale[rows, None]

    def _raw(self, codes: np.ndarray, wanted: Sequence[int]) -> np.ndarray:
        raw = np.empty((len(wanted), len(codes)))
        for row, index in enumerate(wanted):
            j = self.features[index].source
            # Covariates are clipped to their training range, since squares and products extrapolate
            # badly.
            raw[row] = self.features[index].of(np.clip(codes[:, j], self._low[j], self._high[j]))
        return raw


def term_values(features: np.ndarray, terms: Sequence[HazardTerm]) -> np.ndarray:
    """The terms' values, of shape (terms, subjects), from the transformed covariates."""
    values = features[[term.feature for term in terms]]
    products = [row for row, term in enumerate(terms) if term.partner >= 0]
    values[products] *= features[[terms[row].partner for row in products]]
    return values


def _features(column: EncodedColumn, source: int, values: np.ndarray) -> Iterator[Feature]:
    if column.levels is not None:
        yield from _level_features(column, source, values)
        return
    yield Feature(str(column.name), source, "linear")
    distinct = np.unique(values)
    if len(distinct) > 2:
        yield Feature(f"{column.name}**2", source, "square", values.mean())
    # Counts and concentrations often act on the log scale, so a skewed, non-negative covariate also
    # gets a log term. If it has zeros, its smallest positive value is added first.
    if len(distinct) > 3 and distinct[0] >= 0 and distinct[-1] > 10 * distinct[1]:
        shift = 0 if distinct[0] > 0 else distinct[1]
        name = f"log({column.name} + {shift:g})" if shift else f"log({column.name})"
        yield Feature(name, source, "log", shift)


def _level_features(column: EncodedColumn, source: int, values: np.ndarray) -> Iterator[Feature]:
    levels = column.levels or ()
    counts = np.bincount(values.astype(int))
    present = np.flatnonzero(counts)
    if len(present) == 2:
        yield Feature(f"{column.name}[{levels[present[1]]}]", source, "level", present[1])
    elif column.ordered:
        yield Feature(str(column.name), source, "linear")
        for code in present[1 :: 1 + len(present) // MAX_LEVELS]:
            yield Feature(f"{column.name}[>= {levels[code]}]", source, "from", code)
    else:
        common = levels_by_frequency(values)[:MAX_LEVELS]
        for code in common[counts[common] >= MIN_LEVEL_ROWS]:
            yield Feature(f"{column.name}[{levels[code]}]", source, "level", code)
