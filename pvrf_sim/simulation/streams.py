"""The uniform numbers of a batch of samples, each sample from a generator of its own."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

# Substreams lie far apart in a generator's sequence, so adding a covariate, a competing event or
# blanks to a design changes none of its other draws. A generator for each would take longer to
# seed than a small trial takes to draw.
MAIN, ENTRY, COMPETING, FIRST_FREE = range(4)
_PERIOD = 2**128
# The period over the golden ratio, as in numpy's `jumped`. Powers of 2 give related numbers.
_SUBSTREAM_LENGTH = 0x9E3779B97F4A7C15F39CC0605CEDC835


class Streams:
    def __init__(self, generators: Sequence[np.random.Generator], n: int) -> None:
        self.generators, self.n = generators, n
        self._used: Counter[int] = Counter()
        self._position = 0

    def uniforms(self, count: int, substream: int = MAIN) -> np.ndarray:
        """The substream's next numbers, by (sample, count, subject)."""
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
