"""How each algorithm splits a node.

It draws the candidates, chooses a column and a cut, and fills ``node.children``. The column is LEAF
where the responses are all equal, or no candidate has a cut.
"""

from typing import Any

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import BINARY, DISTINCT, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT, TIE, Cut, first_maximum, gain_only
from pvrf_sim.forest.kernels.cuts.pairs import cut_by_pairs, gain_by_pairs, suits_pairs
from pvrf_sim.forest.kernels.cuts.search import cut_distinct, find_cut
from pvrf_sim.forest.kernels.data import Node, Rules, Scratch, Task
from pvrf_sim.forest.kernels.partition import partition, partition_after
from pvrf_sim.forest.kernels.residuals import centred
from pvrf_sim.forest.kernels.sampling import draw_to_front
from pvrf_sim.forest.kernels.scores.cart import score_by_gain
from pvrf_sim.forest.kernels.scores.conditional import score_by_association
from pvrf_sim.forest.kernels.scores.lane_sort import suits_sorting
from pvrf_sim.forest.kernels.scores.permutation import score_by_permutation
from pvrf_sim.forest.kernels.screen.candidates import screen_candidates, suits_screen
from pvrf_sim.forest.kernels.screen.shortlist import (
    UNDECIDED,
    Shortlist,
    best_exactly,
    draw_up,
    sure_cut,
)
from pvrf_sim.forest.kernels.screen.terms import MOST_ERROR, NO_GAIN, round_residuals
from pvrf_sim.forest.kernels.trees import LEAF

# Where the best covariate has no admissible cut, the second best is tried.
_CONDITIONAL_TRIES = 2


@step
def split_by_gain(
    data: Covariates, task: Task, rules: Rules, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    """The screen decides most nodes. Exact gains settle its doubts, or a full search does."""
    column, cut, is_screened = UNDECIDED, gain_only(NO_CUT), False
    shortlist = Shortlist(0, NO_GAIN, False)
    if suits_screen(data, rules.mtry, node):
        rounding = round_residuals(data.low_bits, task.rough_response, node, scratch)
        is_screened = node.size * rounding.error < MOST_ERROR
        if is_screened:
            _draw_candidates(data, rules, scratch)
            n_recorded = screen_candidates(data, rules.mtry, rounding, node, scratch)
            shortlist = draw_up(data, n_recorded, rounding, scratch)
            column, cut = sure_cut(data, shortlist, rounding, node, scratch)
    if column == UNDECIDED:
        node = centred(data, task.response, node, scratch)
        if is_screened:
            column, cut = best_exactly(data, shortlist, node, scratch)
        elif node.sum_of_squares > 0:
            _draw_candidates(data, rules, scratch)
        else:
            column = LEAF
    is_searched = column == UNDECIDED
    if is_searched:
        column, cut = _search_all(data, rules, node, scratch)
    if column != LEAF and (is_searched or data.kinds[column] > BINARY):
        partition(data, column, cut, node, scratch)
    elif column != LEAF:
        cut = partition_after(data, column, cut.below, node, scratch)
    return column, cut


@step
def _draw_candidates(data: Covariates, rules: Rules, scratch: Scratch) -> None:
    draw_to_front(scratch.candidates, data.n_columns, rules.mtry, scratch.counter)


@step
def _search_all(data: Covariates, rules: Rules, node: Node, scratch: Scratch) -> tuple[Any, Cut]:
    """A score can be too high where a column has ties. It is then corrected, and competes again."""
    known, cut = score_by_gain(data, rules.mtry, node, scratch)
    for _ in range(2 * rules.mtry):
        best = first_maximum(scratch.scores, rules.mtry)
        if best < 0:
            break
        if best != known:
            cut = _cut_of(data, best, not suits_sorting(data, rules.mtry, node), node, scratch)
        if cut.gain >= scratch.scores[best] * (1 - TIE):
            return scratch.candidates[best], cut
        known, scratch.scores[best] = best, cut.gain
    return LEAF, cut


@step
def split_by_association(
    data: Covariates, task: Task, rules: Rules, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    return _split_by_test(score_by_association, data, task, rules, node, scratch)


@step
def split_by_permutation(
    data: Covariates, task: Task, rules: Rules, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    return _split_by_test(score_by_permutation, data, task, rules, node, scratch)


@step
def _split_by_test(
    score: Any, data: Covariates, task: Task, rules: Rules, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    node = centred(data, task.response, node, scratch)
    if not node.sum_of_squares > 0:
        return LEAF, gain_only(NO_CUT)
    _draw_candidates(data, rules, scratch)
    score(data, rules, node, scratch)
    for _ in range(_CONDITIONAL_TRIES):
        best = first_maximum(scratch.scores, rules.mtry)
        if best < 0:
            break
        cut = _cut_of(data, best, False, node, scratch)
        if cut.gain >= 0:
            partition(data, scratch.candidates[best], cut, node, scratch)
            return scratch.candidates[best], cut
        scratch.scores[best] = NO_CUT
    return LEAF, gain_only(NO_CUT)


@step
def _cut_of(data: Covariates, candidate: int, is_paired: bool, node: Node, scratch: Scratch) -> Cut:
    """``is_paired`` says that the score came from ``gain_by_pairs``, if the node suits that."""
    column = scratch.candidates[candidate]
    if suits_pairs(data, column, node):
        gain = scratch.scores[candidate]
        if not is_paired:
            gain = gain_by_pairs(data, candidate, node, scratch)
        return cut_by_pairs(data, candidate, gain, node, scratch)
    if data.kinds[column] == DISTINCT:
        return cut_distinct(data, column, node, scratch)
    return find_cut(data, column, node, scratch, NO_CUT)
