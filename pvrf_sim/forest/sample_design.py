"""How sampling weights and clusters decide which rows a tree is grown on.

A tree draws whole clusters, and keeps each of their rows with a probability proportional to its
weight. The rows that it keeps are a sample of the population, so the tree itself is unweighted.
Weighted leaf means would not remove the bias: a leaf holds a few rows with similar responses, whose
mean hardly depends on their weights.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from pvrf_sim.basics.clusters import cluster_codes
from pvrf_sim.basics.errors import InputError, listing
from pvrf_sim.forest.kernels.sampling import SamplingFrame


class SampleDesign(NamedTuple):
    """The rows' sampling weights, scaled to a maximum of 1, and their clusters, numbered from 0.

    Without clusters, each row is a cluster of its own.
    """

    weights: np.ndarray
    clusters: np.ndarray
    is_weighted: bool

    @classmethod
    def of(cls, n_rows: int, weights: Any = None, clusters: Any = None) -> Self:
        if clusters is not None:
            _check_shape("clusters", clusters, n_rows)
        codes = np.arange(n_rows) if clusters is None else cluster_codes(clusters)
        scaled = None if weights is None else _scaled_weights(weights, n_rows)
        if scaled is None or scaled.min() > 1 - 1e-12:
            return cls(np.ones(n_rows), codes, is_weighted=False)
        return cls(scaled, codes, is_weighted=True)

    @property
    def n_clusters(self) -> int:
        return int(self.clusters.max()) + 1

    def frame(self, eligible: np.ndarray, n_sampled: int) -> SamplingFrame:
        """The sampling frame of trees that draw only from the ``eligible`` clusters.

        A tree draws the same share of those clusters as ``n_sampled`` is of all rows.
        """
        n_rows, sizes = len(self.clusters), np.bincount(self.clusters)
        n_drawn, chances = max(1, n_sampled * len(eligible) // n_rows), self.weights
        if self.is_weighted:
            weights = self.weights[np.isin(self.clusters, eligible)]
            chances = np.minimum(self.weights / _weight_cap(weights, n_drawn < len(eligible)), 1)
        return SamplingFrame(
            eligible=eligible.astype(np.int32),
            n_eligible=len(eligible),
            n_drawn=n_drawn,
            most_rows=int(np.sort(sizes[eligible])[-n_drawn:].sum()),
            is_plain=len(sizes) == n_rows and not self.is_weighted,
            members=np.argsort(self.clusters, kind="stable").astype(np.int32),
            member_starts=np.concatenate([[0], np.cumsum(sizes)]),
            chances=chances,
        )

    def calibration(self, response: np.ndarray, held_out: np.ndarray) -> tuple[float, float]:
        """The intercept and slope that calibrate held-out predictions to the weighted mean
        response.

        This corrects the bias from truncating the largest weights. All predictions are shrunk
        toward the smallest or the largest response, so none leaves the range of the responses.
        """
        counts = ~np.isnan(held_out) & (self.weights > 0)
        if not (self.is_weighted and counts.any()):
            return 0.0, 1.0
        weights, values = self.weights[counts], response[self.weights > 0]
        wanted, found = (np.average(v[counts], weights=weights) for v in (response, held_out))
        end = values.max() if wanted > found else values.min()
        share = min(abs((wanted - found) / (end - found)), 1.0) if end != found else 0.0
        return share * end, 1 - share


def _weight_cap(weights: np.ndarray, has_out_of_bag: bool) -> float:
    """The value at which sampling weights are truncated: the (sqrt(n) / 3)-th largest of them.

    Without truncation, one outlying weight would leave each tree only a handful of rows. The bias
    from truncation is corrected with out-of-bag rows, so if there are none, nothing is truncated.
    """
    positive = np.sort(weights[weights > 0])
    if len(positive) == 0:
        raise InputError("Too few rows have a positive weight to tune. Set max_features.")
    place = max(1, math.isqrt(len(positive)) // 3) if has_out_of_bag else 1
    return float(positive[-place])


def _scaled_weights(weights: Any, n_rows: int) -> np.ndarray:
    try:
        values = np.asarray(weights, dtype=float)
    except (ValueError, TypeError) as error:
        raise InputError(f"sample_weight must be numbers: {error}") from None
    _check_shape("sample_weight", values, n_rows)
    if len(bad := np.flatnonzero(~np.isfinite(values) | (values < 0))):
        raise InputError(
            f"sample_weight is negative, missing or infinite in row {listing(bad)} "
            "(counting from 0)."
        )
    if not values.any():
        raise InputError("Every sample_weight is zero. At least one must be positive.")
    return values / values.max()


def _check_shape(name: str, values: Any, n_rows: int) -> None:
    if (shape := np.shape(values)) != (n_rows,):
        raise InputError(
            f"{name} needs one value for each of the {n_rows} rows, but has shape {shape}."
        )
