"""What the screen keeps of the cuts that pass through a lane: the best, and the second's gain."""

from typing import NamedTuple

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.data import Scratch
from pvrf_sim.forest.kernels.machine.lanes import N_LANES, Lanes, in_all_lanes, store_lanes, where
from pvrf_sim.forest.kernels.machine.scalars import larger, smaller
from pvrf_sim.forest.kernels.screen.terms import NO_GAIN


class Leaders(NamedTuple):
    best: Lanes
    second: Lanes
    cuts: Lanes  # a number's by the rank that it follows, a category's by its left side's sum


@step
def no_leaders() -> Leaders:
    return Leaders(in_all_lanes(NO_GAIN), in_all_lanes(NO_GAIN), in_all_lanes(0))


@step
def with_cuts(leaders: Leaders, gains: Lanes, cuts: Lanes) -> Leaders:
    second = larger(smaller(gains, leaders.best), leaders.second)
    cuts = where(gains > leaders.best, cuts, leaders.cuts)
    return Leaders(larger(gains, leaders.best), second, cuts)


@step
def record(leaders: Leaders, owners: Lanes, n_recorded: int, scratch: Scratch) -> int:
    """A lane's *owner* is its candidate, counting from 1, or 0 if it has none."""
    store_lanes(scratch.best_gains, n_recorded, where(owners > 0, leaders.best, NO_GAIN))
    store_lanes(scratch.second_gains, n_recorded, where(owners > 0, leaders.second, NO_GAIN))
    store_lanes(scratch.best_cuts, n_recorded, leaders.cuts)
    store_lanes(scratch.owners, n_recorded, owners)
    return n_recorded + N_LANES
