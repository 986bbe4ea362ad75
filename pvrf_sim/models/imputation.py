"""Single imputation and missingness indicators, for models that cannot take missing values."""

from dataclasses import dataclass, replace

import numpy as np

from pvrf_sim.basics.encoding import EncodedColumn, Encoding, levels_by_frequency

# A covariate gets a missingness indicator only if at least this many rows lack it, and as many have
# it. Otherwise the indicator's coefficient would be mostly noise.
_FEWEST_FOR_INDICATOR = 10


@dataclass(frozen=True)
class Imputation:
    """The values that replace missing ones, learnt from the training rows alone.

    ``indicated`` lists the columns that get a missingness indicator. ``encoding`` describes the
    columns that ``apply`` returns.
    """

    values: np.ndarray
    indicated: np.ndarray
    unseen: dict[int, np.ndarray]
    """For each column, the levels in no training row, which are treated as the commonest level."""
    encoding: Encoding

    @classmethod
    def fit(cls, encoding: Encoding, codes: np.ndarray, has_reference: bool = True) -> "Imputation":
        """Learns the median of each numeric covariate, and the commonest level of each category.

        ``has_reference`` is False for a model that gives every level of a category its own term.
        Such a model needs no replacement for a level that is in no training row.
        """
        is_missing = np.isnan(codes)
        values, unseen = _medians(codes, is_missing), {}
        for j, column in enumerate(encoding.columns):
            if column.levels and len(present := levels_by_frequency(codes[:, j])):
                values[j] = present[0]
                acts_as_reference = not column.ordered and (has_reference or len(present) < 3)
                if acts_as_reference and len(present) < len(column.levels):
                    unseen[j] = np.setdiff1d(np.arange(len(column.levels)), present)
        indicated = _indicated(is_missing) if is_missing.any() else []
        columns = [
            replace(column, levels=column.levels or None, has_blanks=False)
            if column.has_blanks
            else column
            for column in encoding.columns
        ]
        columns += [
            EncodedColumn(f"{columns[j].name}[missing]", span=(0.0, 1.0)) for j in indicated
        ]
        filled = Encoding(tuple(columns), encoding.named)
        return cls(values, np.array(indicated, dtype=int), unseen, filled)

    def apply(self, codes: np.ndarray) -> np.ndarray:
        """The covariates with missing values imputed, followed by the missingness indicators."""
        is_missing, filled = np.isnan(codes), codes.astype(float)
        if is_missing.any():
            np.copyto(filled, self.values, where=is_missing)
        for j, levels in self.unseen.items():
            filled[np.isin(filled[:, j], levels), j] = self.values[j]
        return np.hstack([filled, is_missing[:, self.indicated]]) if len(self.indicated) else filled


def _indicated(is_missing: np.ndarray) -> list[int]:
    """The columns that get a missingness indicator, one for each distinct missingness pattern."""
    counts = is_missing.sum(axis=0)
    many = np.flatnonzero(np.minimum(counts, len(is_missing) - counts) >= _FEWEST_FOR_INDICATOR)
    return sorted({is_missing[:, j].tobytes(): j for j in many[::-1]}.values())


def _medians(codes: np.ndarray, is_missing: np.ndarray) -> np.ndarray:
    """Each column's lower median, so that a 0/1 column gets 0 or 1; 0 if it is wholly missing."""
    ascending = np.sort(codes, axis=0)
    if not is_missing.any():
        return ascending[(len(codes) - 1) // 2].astype(float)
    middle = np.maximum(len(codes) - is_missing.sum(axis=0) - 1, 0) // 2
    return np.nan_to_num(ascending[middle, np.arange(codes.shape[1])])
