"""How CART and conditional inference trees split a node.

Each rule draws mtry candidate covariates, returns the chosen column and cut, and writes the
children's rows to ``node.children``. The column is LEAF if the node's responses are all equal, or
if no candidate has an admissible cut.
"""

from typing import Any

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.association.asymptotic import score_by_association
from pvrf_sim.forest.kernels.association.permutation import score_by_permutation
from pvrf_sim.forest.kernels.covariates import BINARY, DISTINCT, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT, TIE, Cut, first_maximum, gain_only
from pvrf_sim.forest.kernels.cuts.pairs import cut_by_pairs, suits_pairs
from pvrf_sim.forest.kernels.cuts.search import cut_distinct, find_cut
from pvrf_sim.forest.kernels.data import ForestTask, Node, Rules
from pvrf_sim.forest.kernels.partition import partition, partition_after
from pvrf_sim.forest.kernels.residuals import centred
from pvrf_sim.forest.kernels.sampling import draw_to_front
from pvrf_sim.forest.kernels.scratch import Scratch
from pvrf_sim.forest.kernels.screen.candidates import screen_candidates, suits_screen
from pvrf_sim.forest.kernels.screen.rounding import MOST_ERROR, NO_GAIN, round_residuals
from pvrf_sim.forest.kernels.screen.shortlist import (
    UNDECIDED,
    Shortlist,
    best_exactly,
    certain_cut,
    make_shortlist,
)
from pvrf_sim.forest.kernels.trees import LEAF

# A conditional tree tries this many covariates, in order of p-value, for an admissible cut.
_CONDITIONAL_TRIES = 2


@step
def split_by_gain(
    data: Covariates, task: ForestTask, rules: Rules, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    """CART's split: the one that reduces the node's sum of squares most, among mtry covariates.

    A fast approximate search decides most nodes, and splits that it cannot tell apart are compared
    exactly. Where that search does not apply, every candidate covariate is searched exactly.
    """
    column, cut, is_screened = UNDECIDED, gain_only(NO_CUT), False
    shortlist = Shortlist(0, NO_GAIN, False)
    if suits_screen(data, rules.mtry, node):
        rounding = round_residuals(data.low_bits, task.float32_response, node, scratch)
        is_screened = node.size * rounding.error < MOST_ERROR
        if is_screened:
            _draw_candidates(data, rules, scratch)
            n_recorded = screen_candidates(data, rules.mtry, rounding, node, scratch)
            shortlist = make_shortlist(data, n_recorded, rounding, scratch)
            column, cut = certain_cut(data, shortlist, rounding, node, scratch)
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
    if column == LEAF:
        return column, cut
    if is_searched or data.kinds[column] > BINARY:
        partition(data, column, cut, node, scratch)
    else:
        cut = partition_after(data, column, cut.below, node, scratch)
    return column, cut


@step
def _draw_candidates(data: Covariates, rules: Rules, scratch: Scratch) -> None:
    draw_to_front(scratch.candidates, data.n_columns, rules.mtry, scratch.random_state)


@step
def _search_all(data: Covariates, rules: Rules, node: Node, scratch: Scratch) -> tuple[Any, Cut]:
    """The best column and cut, by an exact search of every candidate. At a tie the first wins."""
    winner, best, to_beat = LEAF, gain_only(NO_CUT), NO_CUT
    for candidate in range(rules.mtry):
        column = scratch.candidates[candidate]
        cut = _best_cut(data, column, to_beat, node, scratch)
        if cut.gain > to_beat:
            winner, best, to_beat = column, cut, cut.gain * (1 + TIE)
    return winner, best


@step
def split_by_association(
    data: Covariates, task: ForestTask, rules: Rules, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    return _split_by_test(score_by_association, data, task, rules, node, scratch)


@step
def split_by_permutation(
    data: Covariates, task: ForestTask, rules: Rules, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    return _split_by_test(score_by_permutation, data, task, rules, node, scratch)


@step
def _split_by_test(
    score: Any, data: Covariates, task: ForestTask, rules: Rules, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    """The conditional tree's split: the best cut of the candidate with the smallest p-value.

    ``score`` is the test of association. It fills ``scratch.scores``, in which larger is stronger.
    """
    node = centred(data, task.response, node, scratch)
    if not node.sum_of_squares > 0:
        return LEAF, gain_only(NO_CUT)
    _draw_candidates(data, rules, scratch)
    score(data, rules, node, scratch)
    for _ in range(_CONDITIONAL_TRIES):
        best = first_maximum(scratch.scores, rules.mtry)
        if best < 0:
            break
        cut = _best_cut(data, scratch.candidates[best], NO_CUT, node, scratch)
        if cut.gain >= 0:
            partition(data, scratch.candidates[best], cut, node, scratch)
            return scratch.candidates[best], cut
        scratch.scores[best] = NO_CUT
    return LEAF, gain_only(NO_CUT)


@step
def _best_cut(data: Covariates, column: int, to_beat: float, node: Node, scratch: Scratch) -> Cut:
    """A node's best split on one covariate, by an exact search.

    If its reduction in the sum of squares is at most ``to_beat``, only that gain is filled in.
    Otherwise, for a covariate without ties, the sorted rows are also written to ``node.children``.
    """
    if suits_pairs(data, column, node):
        return cut_by_pairs(data, column, to_beat, node, scratch)
    if data.kinds[column] == DISTINCT:
        return cut_distinct(data, column, to_beat, node, scratch)
    return find_cut(data, column, node, scratch, to_beat)
