"""Keeps the best cut and the two best gains that the approximate search has met in each lane."""

from typing import NamedTuple

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.machine.lanes import N_LANES, Lanes, in_all_lanes, store_lanes, where
from pvrf_sim.forest.kernels.machine.scalars import larger, smaller
from pvrf_sim.forest.kernels.scratch import Scratch
from pvrf_sim.forest.kernels.screen.rounding import NO_GAIN


class BestCuts(NamedTuple):
    """For each vector lane, the best and second best approximate gains so far, and the best cut.

    A cut on a number is given by the rank just below it, and a cut on a category by the sum of its
    left child's packed residuals.
    """

    best: Lanes
    second: Lanes
    cuts: Lanes


@step
def no_cuts_yet() -> BestCuts:
    return BestCuts(in_all_lanes(NO_GAIN), in_all_lanes(NO_GAIN), in_all_lanes(0))


@step
def with_cuts(best_cuts: BestCuts, gains: Lanes, cuts: Lanes) -> BestCuts:
    """``best_cuts``, updated with one more cut and its gain in each lane."""
    second = larger(smaller(gains, best_cuts.best), best_cuts.second)
    cuts = where(gains > best_cuts.best, cuts, best_cuts.cuts)
    return BestCuts(larger(gains, best_cuts.best), second, cuts)


@step
def record(best_cuts: BestCuts, owners: Lanes, n_recorded: int, scratch: Scratch) -> int:
    """Appends each lane's best cut to the lists in ``scratch``, and returns their new length.

    ``owners`` says which candidate covariate each lane searched, counting from 1, or 0 for none.
    """
    store_lanes(scratch.best_gains, n_recorded, where(owners > 0, best_cuts.best, NO_GAIN))
    store_lanes(scratch.second_gains, n_recorded, where(owners > 0, best_cuts.second, NO_GAIN))
    store_lanes(scratch.best_cuts, n_recorded, best_cuts.cuts)
    store_lanes(scratch.owners, n_recorded, owners)
    return n_recorded + N_LANES
