"""The pseudo-values and the Cox model."""

from functools import partial

import numpy as np

from pvrf_sim import CoxRMST, pseudo_values
from scripts.benchmark.forests import scenario4_sample
from scripts.benchmark.peers import Rows, beside, fastest, in_r, shown


def a_million_pseudo_values() -> Rows:
    """The second cell is over the first, and the third over the second."""
    rng = np.random.default_rng(0)
    time, ending = rng.exponential(size=10**6), rng.random(10**6)
    event, competing = ending < 0.5, ending > 0.75
    sort = fastest(lambda: np.argsort(time))
    plain = fastest(lambda: pseudo_values(time, event, 1))
    with_competing = fastest(lambda: pseudo_values(time, event, 1, competing))
    return [
        {
            "argsort": shown(sort, " s"),
            "pseudo_values, over argsort": beside(plain, sort),
            "with competing events, over ordinary ones": beside(with_competing, plain),
        }
    ]


def cox_fits() -> Rows:
    rows, previous = [], None
    for n in (1000, 10_000, 100_000):
        sample, tau = scenario4_sample(n)
        ours = fastest(partial(CoxRMST(tau).fit, sample.X, sample.y), 20 if n == 1000 else 5)
        table = sample.X.assign(time=sample.time, event=1 * sample.event)
        [theirs] = in_r("cox", table, n_results=1)
        rows.append(
            {
                "n": f"{n:,}",
                "CoxRMST fit": shown(ours, " s"),
                "over the row above": shown(ours / previous, "×") if previous else "",
                "coxph": beside(theirs, ours),
            }
        )
        previous = ours
    return rows
