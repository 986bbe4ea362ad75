"""The mean, spread and quartiles of values whose rows have weights."""

import numpy as np

_QUANTILES = {"min": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1}
STATISTICS = ("mean", "sd", *_QUANTILES)


def describe(values: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    """The weighted mean, standard deviation and quartiles of the values that are not missing."""
    known = ~np.isnan(values) & (weights > 0)
    if not known.any():
        return dict.fromkeys(STATISTICS, np.nan)
    order = np.lexsort((weights[known], values[known]))
    values, weights = values[known][order], weights[known][order]
    mean = np.average(values, weights=weights)
    sd = np.sqrt(np.cov(values, aweights=weights)) if len(values) > 1 else np.nan
    # Quantiles are interpolated between the midpoints of the values' cumulative weights.
    middles = np.cumsum(weights) - weights / 2
    places = middles[0] + np.ptp(middles) * np.array(list(_QUANTILES.values()))
    found = (mean, sd, *np.interp(places, middles, values))
    return dict(zip(STATISTICS, map(float, found), strict=True))
