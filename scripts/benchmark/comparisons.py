"""What the hazard ratio and the permutation test cost, beside the tests that they extend."""

from functools import partial

import numpy as np

from pvrf_sim.comparisons.base import BatchTest, Question
from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.comparisons.hazard_ratio import HazardRatio
from pvrf_sim.comparisons.kaplan_meier import KaplanMeier
from pvrf_sim.comparisons.logrank import LogRank
from pvrf_sim.comparisons.null_hypothesis import Hypothesis
from pvrf_sim.comparisons.permutation import PermutationTest
from pvrf_sim.survival.estimands import LOG_HAZARD_RATIO, RMST_DIFFERENCE, Estimand
from scripts.benchmark.peers import Rows, fastest, shown

_N_TRIALS = 200
_PAIRS = [
    (900, LOG_HAZARD_RATIO, HazardRatio(), LogRank()),
    (30, RMST_DIFFERENCE, PermutationTest(), KaplanMeier()),
]


def comparison_costs() -> Rows:
    """The time of the comparison alone, without drawing the trials or storing their rows."""
    rows: Rows = []
    for n, estimand, test, peer in _PAIRS:
        ours, theirs = (_milliseconds(each, estimand, n) for each in (test, peer))
        row = {"test": type(test).__name__, "n": n, "a trial": shown(ours, " ms")}
        row |= {"peer": type(peer).__name__, "its time": shown(theirs, " ms")}
        rows.append(row | {"ratio": shown(ours / theirs, "×")})
    return rows


def _milliseconds(test: BatchTest, estimand: Estimand, n: int) -> float:
    time = np.random.default_rng(1).exponential(size=(_N_TRIALS, n))
    arm = np.tile(np.arange(n, dtype=np.int8) % 2, (_N_TRIALS, 1))
    question = Question(0.8, Hypothesis(estimand), seeds=partial(range, _N_TRIALS))
    # The data cache their risk sets, so each repeat gets data of its own.
    data = partial(TrialData, np.minimum(time, 1.2), time < 1.2, None, arm, {}.__getitem__)
    return 1000 * fastest(lambda: test.compare(data(), question)) / _N_TRIALS
