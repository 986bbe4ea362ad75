"""Runs the approximate search on each of a node's candidate covariates, by the cheapest method.

Costs are empirical. Their unit is the time that ``screen_by_rank`` takes for one row or one rank.
"""

import numpy as np

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import BINARY, CATEGORY, Covariates
from pvrf_sim.forest.kernels.data import Node
from pvrf_sim.forest.kernels.machine.lanes import (
    N_LANES,
    as_bits,
    counting_from,
    in_all_lanes,
    load_lanes,
    store_lanes,
    where,
)
from pvrf_sim.forest.kernels.machine.sorting import MOST_ROWS_TO_SORT, n_merges
from pvrf_sim.forest.kernels.scratch import MOST_LEVELS_TO_SCREEN, Scratch
from pvrf_sim.forest.kernels.screen.best_cuts import BestCuts, record
from pvrf_sim.forest.kernels.screen.categories import screen_levels
from pvrf_sim.forest.kernels.screen.numbers import (
    screen_binaries,
    screen_by_rank,
    screen_by_sorting,
)
from pvrf_sim.forest.kernels.screen.rounding import MOST_ERROR, Rounding


@step
def suits_screen(data: Covariates, mtry: int, node: Node) -> bool:
    """Whether the approximate split search is valid for a node, and likely to be the faster one.

    It is not valid in a very large node, or for categorical covariates under a minimum leaf size.
    It is slower than the exact search with few candidates that have many distinct values.
    """
    fits = data.suits_screen & (node.size << data.low_bits < MOST_ERROR)
    is_limited = data.any_category & (node.min_leaf > 1)
    searching = mtry * (3 * node.size + 50)
    sorting = _cost_of_sorting(node.size) * max(1, mtry * data.share_numeric / N_LANES) + 120
    return fits & (min(sorting, mtry * data.mean_ranks) < searching) & (not is_limited)


@step
def _cost_of_sorting(size: int) -> int:
    return 4 * size + 16 * n_merges(size) if size <= MOST_ROWS_TO_SORT else 2**31


@step
def screen_candidates(
    data: Covariates, mtry: int, rounding: Rounding, node: Node, scratch: Scratch
) -> int:
    """Records each candidate covariate's best approximate splits, and returns their number."""
    n_numbers = n_others = n_recorded = 0
    # The candidate covariates are divided into numeric, binary and other ones without an ``if``,
    # which the processor would often mispredict.
    for candidate in range(mtry):
        column, owner = scratch.candidates[candidate], candidate + 1
        kind = data.kinds[column]
        scratch.number_owners[n_numbers] = scratch.other_owners[n_others] = owner
        scratch.binary_owners[data.binary_lanes[column]] = owner
        n_numbers, n_others = n_numbers + (kind < BINARY), n_others + (kind > BINARY)
    for first in range(0, n_numbers, N_LANES):
        n_lanes = min(N_LANES, n_numbers - first)
        n_recorded = _record_numbers(data, first, n_lanes, n_recorded, rounding, node, scratch)
    for block in range(data.n_binary_blocks):
        owners = load_lanes(scratch.binary_owners, block * N_LANES)
        if as_bits(owners > 0):
            store_lanes(scratch.binary_owners, block * N_LANES, in_all_lanes(0))
            best_cuts = screen_binaries(data, block, rounding, node, scratch)
            n_recorded = record(best_cuts, owners, n_recorded, scratch)
    for position in range(n_others):
        owner = scratch.other_owners[position]
        column, owners = scratch.candidates[owner - 1], in_all_lanes(owner)
        if (data.kinds[column] == CATEGORY) & (data.n_ranks[column] <= MOST_LEVELS_TO_SCREEN):
            best_cuts = screen_levels(data, owner - 1, rounding, node, scratch)
        else:
            # An infinite second-best gain forces an exact search of this covariate.
            best_cuts = BestCuts(
                in_all_lanes(np.float32(0)), in_all_lanes(np.float32(np.inf)), owners
            )
            owners = where(counting_from(0) == 0, owner, 0)
        n_recorded = record(best_cuts, owners, n_recorded, scratch)
    return n_recorded


@step
def _record_numbers(
    data: Covariates,
    first: int,
    n_lanes: int,
    n_recorded: int,
    rounding: Rounding,
    node: Node,
    scratch: Scratch,
) -> int:
    """Records the best approximate splits of up to eight numeric candidate covariates.

    These are the ``n_lanes`` covariates from index ``first``. They are sorted together or put into
    histograms one by one, whichever costs less. Returns the new number of recorded splits.
    """
    cost_by_rank = 0
    # With fewer than eight covariates, the SIMD vector is padded with the first of them, whose
    # ranks are in the processor's cache anyway.
    column = scratch.candidates[scratch.number_owners[first] - 1]
    store_lanes(scratch.lane_starts, 0, in_all_lanes(column * data.n_rows))
    for lane in range(n_lanes):
        column = scratch.candidates[scratch.number_owners[first + lane] - 1]
        scratch.lane_starts[lane] = column * data.n_rows
        cost_by_rank += data.n_ranks[column] + node.size + 16
    if _cost_of_sorting(node.size) < cost_by_rank:
        owners = where(counting_from(0) < n_lanes, load_lanes(scratch.number_owners, first), 0)
        return record(screen_by_sorting(data, rounding, node, scratch), owners, n_recorded, scratch)
    for lane in range(n_lanes):
        owner = scratch.number_owners[first + lane]
        best_cuts = screen_by_rank(data, scratch.candidates[owner - 1], rounding, node, scratch)
        n_recorded = record(best_cuts, in_all_lanes(owner), n_recorded, scratch)
    return n_recorded
