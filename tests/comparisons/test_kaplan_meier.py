import numpy as np
import pytest
from hypothesis import given

from pvrf_sim.comparisons.base import Question
from pvrf_sim.comparisons.kaplan_meier import KaplanMeier
from tests.comparisons.support import FROM_R, SEEDS, one_trial, tied_columns

BY_SITE = KaplanMeier(strata=("site",))


@pytest.mark.parametrize("trial", FROM_R["trials"])
def test_the_stratified_difference_is_that_of_survfits_means(trial):
    found = BY_SITE.compare(one_trial(trial["data"]), Question(tau=4))
    assert [found.estimate[0], found.se[0]] == pytest.approx(trial["rmst"], rel=1e-10)


def test_a_stratum_that_ends_early_is_held_level_with_a_warning():
    columns = {
        "time": [1, 2, 5, 5, 3, 5, 5, 5],
        "event": [1, 0, 0, 0, 1, 0, 0, 0],
        "arm": [0, 0, 1, 1] * 2,
        "site": [0] * 4 + [1] * 4,
    }
    found = BY_SITE.compare(one_trial(columns), Question(tau=4))
    assert found.estimate[0] == pytest.approx((1 + 3 * 0.5 + 3.5) / 2 - 4)
    assert found.notes[0][-1].kind.name == "stratum_held_level"


def test_only_a_whole_arm_that_ends_early_leaves_no_estimate():
    columns = {"time": [1, 2, 5, 5], "event": [1, 0, 0, 0], "arm": [0, 0, 1, 1], "site": [0] * 4}
    found = BY_SITE.compare(one_trial(columns), Question(tau=4))
    assert np.isnan(found.estimate[0])
    assert str(found.notes[0][0]).startswith("In arm 0: ")


@given(SEEDS)
def test_one_stratum_is_the_plain_difference(seed):
    data = one_trial(tied_columns(seed) | {"site": np.zeros(40)})
    plain, stratified = (test.compare(data, Question(tau=4)) for test in (KaplanMeier(), BY_SITE))
    assert [*stratified.estimate, *stratified.se] == pytest.approx([*plain.estimate, *plain.se])


@given(SEEDS)
def test_a_whole_weight_counts_as_so_many_rows_in_the_estimate(seed):
    columns, weights = tied_columns(seed), np.random.default_rng(seed).integers(1, 4, 40)
    repeated = {name: np.repeat(each, weights) for name, each in columns.items()}
    found = BY_SITE.compare(one_trial(columns, weights=weights * 1.0), Question(tau=3))
    expected = BY_SITE.compare(one_trial(repeated), Question(tau=3))
    assert found.estimate == pytest.approx(expected.estimate)
