"""How each algorithm chooses a node's column and cut from its candidates. LEAF is for none."""

from typing import Any

from pvrf_sim.basics.compilation import step
from pvrf_sim.forest.kernels.covariates import DISTINCT, Covariates
from pvrf_sim.forest.kernels.cuts.gains import NO_CUT, TIE, Cut, first_maximum, gain_only
from pvrf_sim.forest.kernels.cuts.pairs import cut_by_pairs, gain_by_pairs, suits_pairs
from pvrf_sim.forest.kernels.cuts.search import cut_distinct, find_cut
from pvrf_sim.forest.kernels.data import Node, Rules, Scratch
from pvrf_sim.forest.kernels.scores.cart import score_by_gain
from pvrf_sim.forest.kernels.scores.conditional import score_by_association
from pvrf_sim.forest.kernels.scores.lane_sort import suits_sorting
from pvrf_sim.forest.kernels.scores.permutation import score_by_permutation
from pvrf_sim.forest.kernels.trees import LEAF

# Where the best covariate has no admissible cut, the second best is tried.
_CONDITIONAL_TRIES = 2


@step
def choose_by_gain(data: Covariates, rules: Rules, node: Node, scratch: Scratch) -> tuple[Any, Cut]:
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
def choose_by_association(
    data: Covariates, rules: Rules, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    score_by_association(data, rules.mtry, node, scratch)
    return _cut_most_significant(data, rules.mtry, node, scratch)


@step
def choose_by_permutation(
    data: Covariates, rules: Rules, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    score_by_permutation(data, rules, node, scratch)
    return _cut_most_significant(data, rules.mtry, node, scratch)


@step
def _cut_most_significant(
    data: Covariates, mtry: int, node: Node, scratch: Scratch
) -> tuple[Any, Cut]:
    for _ in range(_CONDITIONAL_TRIES):
        best = first_maximum(scratch.scores, mtry)
        if best < 0:
            break
        cut = _cut_of(data, best, False, node, scratch)
        if cut.gain >= 0:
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
