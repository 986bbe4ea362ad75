"""Blanks for the models that cannot split on them: a fill, and an indicator where they are many."""

from dataclasses import dataclass, replace

import numpy as np

from pvrf_sim.basics.encoding import EncodedColumn, Encoding, levels_by_frequency

# With fewer blank rows, or fewer filled ones, an indicator's coefficient is mostly noise.
MIN_BLANKS = 10


@dataclass(frozen=True)
class Imputation:
    """Learnt from the training rows alone. ``encoding`` describes what ``apply`` gives."""

    values: np.ndarray
    indicated: np.ndarray
    unseen: dict[int, np.ndarray]
    """By column, levels that no training row has. They count as the commonest, not the first."""
    encoding: Encoding

    @classmethod
    def fit(cls, encoding: Encoding, codes: np.ndarray, has_reference: bool = True) -> "Imputation":
        """The median of a number, and the commonest level of a category.

        Without ``has_reference``, the model has a term for each of three or more levels.
        """
        blank = np.isnan(codes)
        values, unseen = _medians(codes, blank), {}
        for j, column in enumerate(encoding.columns):
            if column.levels and len(present := levels_by_frequency(codes[:, j])):
                values[j] = present[0]
                passes_for_reference = not column.ordered and (has_reference or len(present) < 3)
                if passes_for_reference and len(present) < len(column.levels):
                    unseen[j] = np.setdiff1d(np.arange(len(column.levels)), present)
        indicated = _indicated(blank) if blank.any() else []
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
        """The filled columns, and then the indicators."""
        blank, filled = np.isnan(codes), codes.astype(float)
        if blank.any():
            np.copyto(filled, self.values, where=blank)
        for j, levels in self.unseen.items():
            filled[np.isin(filled[:, j], levels), j] = self.values[j]
        return np.hstack([filled, blank[:, self.indicated]]) if len(self.indicated) else filled


def _indicated(blank: np.ndarray) -> list[int]:
    """Columns that are blank together share the indicator of the first."""
    counts = blank.sum(axis=0)
    many = np.flatnonzero(np.minimum(counts, len(blank) - counts) >= MIN_BLANKS)
    return sorted({blank[:, j].tobytes(): j for j in many[::-1]}.values())


def _medians(codes: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """The lower of the two middle values, which a 0/1 column can hold; 0 where all are blank."""
    ascending = np.sort(codes, axis=0)
    if not blank.any():
        return ascending[(len(codes) - 1) // 2].astype(float)
    middle = np.maximum(len(codes) - blank.sum(axis=0) - 1, 0) // 2
    return np.nan_to_num(ascending[middle, np.arange(codes.shape[1])])
