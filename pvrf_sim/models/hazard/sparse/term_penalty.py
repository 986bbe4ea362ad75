"""The penalty that the stepwise search adds to -2 log-likelihood for a set of terms."""

from collections import Counter
from collections.abc import Sequence
from math import lgamma, log

from pvrf_sim.models.hazard.sparse.basis import Feature, HazardTerm


class TermPenalty:
    """A fixed penalty for each term, plus twice the log of the number of models of that size.

    The count first chooses the covariates, and then the terms of each kind among those covariates.
    So noise covariates make it harder for a new covariate to enter, but not for one in the model to
    get further terms.
    """

    def __init__(self, features: Sequence[Feature], n_intervals: int, penalty: float) -> None:
        self._features, self._n_cuts, self._penalty = features, n_intervals - 1, penalty
        self._plain = Counter(each.source for each in features if not each.is_curvature)
        self._curved = Counter(each.source for each in features if each.is_curvature)

    def of(self, terms: Sequence[HazardTerm]) -> float:
        used = {self._features[factor].source for term in terms for factor in term.factors}
        n_plain = sum(self._plain[source] for source in used)
        available = {
            "main": n_plain,
            "curvature": sum(self._curved[source] for source in used),
            "product": n_plain * (n_plain - 1) // 2,
            "step": n_plain * self._n_cuts,
        }
        kinds = Counter(term.kind(self._features) for term in terms)
        choices = _log_choices(len(self._plain), len(used))
        choices += sum(_log_choices(available[kind], count) for kind, count in kinds.items())
        return self._penalty * len(terms) + 2 * choices


def _log_choices(available: int, chosen: int) -> float:
    """The log of available ** chosen / chosen!, which approximates a binomial coefficient."""
    return chosen * log(available) - lgamma(chosen + 1) if chosen else 0.0
