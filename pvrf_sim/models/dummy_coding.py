"""Encoded covariates as the numeric terms of a regression, with dummies for categories."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.encoding import Encoding

_AS_NUMBER = -1


class DummyCoding(NamedTuple):
    """Maps covariates to the columns of a design matrix, with dummies for categorical ones.

    Column j is the dummy of level ``levels[j]`` of covariate ``sources[j]``, or that covariate
    itself if it is numeric.
    """

    sources: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, dummies: Iterable[Iterable[int] | None]) -> "DummyCoding":
        """Builds the coding from each covariate's levels that get a dummy (None if numeric)."""
        terms = [
            (source, level)
            for source, levels in enumerate(dummies)
            for level in ([_AS_NUMBER] if levels is None else levels)
        ]
        return cls(*np.array(terms, dtype=int).reshape(-1, 2).T)

    def only(self, kept: Any) -> "DummyCoding":
        return DummyCoding(self.sources[kept], self.levels[kept])

    def names(self, encoding: Encoding) -> list[str]:
        """The terms' names, such as ``age`` for a numeric one and ``stage[II]`` for a dummy."""
        columns = (encoding.columns[source] for source in self.sources)
        return [
            f"{column.name}[{column.levels[level]}]"
            if column.levels and level >= 0
            else str(column.name)
            for column, level in zip(columns, self.levels, strict=True)
        ]

    def matrix(self, codes: np.ndarray) -> np.ndarray:
        """The design matrix, with a column for each term and NaN where a covariate is missing."""
        # numpy works on a narrow matrix several times as fast when it is stored by column.
        values, is_dummy = codes.T[self.sources].T, self.levels != _AS_NUMBER
        if not is_dummy.any():
            return values
        return np.where(is_dummy & ~np.isnan(values), values == self.levels, values)


def varies(matrix: np.ndarray) -> np.ndarray:
    """Marks the columns whose values differ by more than floating-point rounding error."""
    highest = matrix.max(axis=0)
    return highest - matrix.min(axis=0) > 1e-14 * np.abs(highest)
