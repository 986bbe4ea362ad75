"""Tracks the best splits that the approximate search has found, in eight parallel searches."""

from typing import NamedTuple

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.machine.lanes import N_LANES, Lanes, in_all_lanes, store_lanes, where
from pvrf_sim.forest.kernels.machine.scalars import larger, smaller
from pvrf_sim.forest.kernels.scratch import Scratch
from pvrf_sim.forest.kernels.screen.rounding import NO_GAIN


class BestCuts(NamedTuple):
    """The best split and the two largest approximate gains so far, in eight parallel searches.

    A numeric split is identified by the covariate's rank just below the threshold, and a
    categorical split by the sum of its left child's packed residuals.
    """

    best: Lanes
    second: Lanes
    cuts: Lanes


@step
def no_cuts_yet() -> BestCuts:
    return BestCuts(in_all_lanes(NO_GAIN), in_all_lanes(NO_GAIN), in_all_lanes(0))


@step
def with_cuts(best_cuts: BestCuts, gains: Lanes, cuts: Lanes) -> BestCuts:
    """Updates the running best splits with one more split and its gain in each of 8 searches."""
    second = larger(smaller(gains, best_cuts.best), best_cuts.second)
    cuts = where(gains > best_cuts.best, cuts, best_cuts.cuts)
    return BestCuts(larger(gains, best_cuts.best), second, cuts)


@step
def record(best_cuts: BestCuts, owners: Lanes, n_recorded: int, scratch: Scratch) -> int:
    """Appends the best splits of eight searches to ``scratch``, and returns the new total count.

    ``owners`` gives the candidate covariate of each search, counting from 1, or 0 for none.
    """
    store_lanes(scratch.best_gains, n_recorded, where(owners > 0, best_cuts.best, NO_GAIN))
    store_lanes(scratch.second_gains, n_recorded, where(owners > 0, best_cuts.second, NO_GAIN))
    store_lanes(scratch.best_cuts, n_recorded, best_cuts.cuts)
    store_lanes(scratch.owners, n_recorded, owners)
    return n_recorded + N_LANES
