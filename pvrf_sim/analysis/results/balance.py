"""The covariate balance and the overlap of the propensities, as summary.json holds them."""

from typing import Any

import numpy as np

from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.effects.doubly_robust.balance import Balance

# The bins of the propensities' histogram.
_EDGES = np.arange(41) / 40


def balance_summary(balance: Balance | None, cohort: Cohort) -> dict[str, Any] | None:
    if balance is None or cohort.contrast is None:
        return None
    arms = {arm: cohort.arms[arm] for arm in cohort.contrast}
    propensities = {arm: balance.propensity[rows] for arm, rows in arms.items()}
    sums = {
        arm: np.histogram(propensities[arm], _EDGES, weights=cohort.population.weights[rows])[0]
        for arm, rows in arms.items()
    }
    return {
        "terms": balance.table.to_dict("index"),
        "effective_size": dict(zip(arms, balance.effective_sizes, strict=True)),
        "added_terms": list(balance.added_terms),
        "overlap": {
            "propensity_of": cohort.contrast[0],
            "range": {arm: [each.min(), each.max()] for arm, each in propensities.items()},
            "edges": _EDGES.tolist(),
            "shares": {arm: (each / each.sum()).tolist() for arm, each in sums.items()},
        },
    }
