"""Uniform random numbers for a batch of samples, with one random number generator per sample."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

# The substreams of random numbers. They lie far apart in a generator's sequence, so adding accrual,
# a competing event or missing values to a design changes none of its other draws. A separate
# generator for each would take longer to seed than a small trial takes to draw.
MAIN, ENTRY, COMPETING, FIRST_FREE = range(4)
_PERIOD = 2**128
# The substreams are spaced by the period divided by the golden ratio, as in numpy's `jumped`. A
# power of 2 would give correlated streams.
_SUBSTREAM_LENGTH = 0x9E3779B97F4A7C15F39CC0605CEDC835


class Streams:
    """Uniform numbers for n subjects from each of several generators, in separate substreams."""

    def __init__(self, generators: Sequence[np.random.Generator], n: int) -> None:
        self.generators, self.n = generators, n
        self._used: Counter[int] = Counter()
        self._position = 0

    def uniforms(self, count: int, substream: int = MAIN) -> np.ndarray:
        """The next ``count`` numbers per subject, of the shape (sample, count, subject)."""
        start = substream * _SUBSTREAM_LENGTH + self._used[substream]
        leap = (start - self._position) % _PERIOD
        values = np.empty((len(self.generators), count, self.n))
        for generator, block in zip(self.generators, values, strict=True):
            if leap:
                bits: Any = generator.bit_generator
                bits.advance(leap)
            generator.random(out=block)
        self._used[substream] += count * self.n
        self._position = start + count * self.n
        # An exact 0 has no logarithm and no normal quantile.
        return np.maximum(values, 2.0**-54, out=values)
