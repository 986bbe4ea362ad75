"""Blanks for the models that cannot split on them: a fill, and an indicator where they are many."""

from dataclasses import dataclass, replace

import numpy as np

from pvrf_sim.basics.encoding import Column, Encoding

# With fewer blank rows, or fewer filled ones, an indicator's coefficient is mostly noise.
MIN_BLANKS = 10


@dataclass(frozen=True)
class Fill:
    """Learnt from the training rows alone. ``encoding`` describes what ``apply`` gives."""

    values: np.ndarray
    indicated: np.ndarray
    encoding: Encoding

    @classmethod
    def fit(cls, encoding: Encoding, codes: np.ndarray) -> "Fill":
        """The median of a number, and the commonest level of a category."""
        blank = np.isnan(codes)
        values = _medians(codes, blank)
        for j, column in enumerate(encoding.columns):
            if column.levels:
                values[j] = np.bincount(codes[~blank[:, j], j].astype(int), minlength=1).argmax()
        counts = blank.sum(axis=0)
        many = np.flatnonzero(np.minimum(counts, len(codes) - counts) >= MIN_BLANKS)
        # Columns that are blank together share the indicator of the first.
        indicated = sorted({blank[:, j].tobytes(): j for j in many[::-1]}.values())
        columns = [
            replace(column, levels=column.levels or None, has_blanks=False)
            for column in encoding.columns
        ]
        columns += [Column(f"{columns[j].name}[missing]", span=(0.0, 1.0)) for j in indicated]
        return cls(values, np.array(indicated, dtype=int), Encoding(tuple(columns), encoding.named))

    def apply(self, codes: np.ndarray) -> np.ndarray:
        """The filled columns, and then the indicators."""
        blank = np.isnan(codes)
        return np.hstack([np.where(blank, self.values, codes), blank[:, self.indicated]])


def _medians(codes: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """The lower of the two middle values, which a 0/1 column can hold; 0 where all are blank."""
    middle = np.maximum(len(codes) - blank.sum(axis=0) - 1, 0) // 2
    return np.nan_to_num(np.sort(codes, axis=0)[middle, np.arange(codes.shape[1])])
