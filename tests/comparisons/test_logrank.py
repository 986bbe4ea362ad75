import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pvrf_sim.comparisons.base import Question
from pvrf_sim.comparisons.logrank import LogRank
from tests.comparisons.support import FROM_R, SEEDS, one_trial, tied_columns

STRATA = ("site", "old")
AS_IN_R = {
    "plain": LogRank(),
    "rho_1": LogRank(rho=1),
    "stratified": LogRank(strata=STRATA),
    "stratified_rho_half": LogRank(strata=STRATA, rho=0.5),
}


def score_and_variance(test, data):
    found = test.compare(data, Question(tau=1))
    return [found.estimate[0], found.se[0] ** 2]


def by_brute_force(columns, entry, rho, gamma):
    time, event, in_b = columns["time"], columns["event"], columns["arm"] == 1
    score = variance = 0.0
    for site in np.unique(columns["site"]):
        here, survival = columns["site"] == site, 1.0
        for day in np.unique(time[here & event]):
            at_risk, died = here & (entry < day) & (time >= day), here & event & (time == day)
            n, d, share = at_risk.sum(), died.sum(), in_b[at_risk].mean()
            weight = survival**rho * (1 - survival) ** gamma
            score += weight * ((died & in_b).sum() - d * share)
            variance += weight**2 * d * share * (1 - share) * (n - d) / max(n - 1, 1)
            survival *= 1 - d / n
    return [score, variance]


@pytest.mark.parametrize("trial", FROM_R["trials"])
@pytest.mark.parametrize("name", AS_IN_R)
def test_the_statistic_is_survdiffs(trial, name):
    found = score_and_variance(AS_IN_R[name], one_trial(trial["data"]))
    assert found == pytest.approx(trial[name], rel=1e-10)


@given(SEEDS, st.sampled_from([0, 0.5, 1]), st.sampled_from([0, 1, 2]), st.booleans())
def test_any_weights_with_ties_strata_and_late_entry(seed, rho, gamma, enters_late):
    columns = tied_columns(seed)
    data = one_trial(columns, entry=columns["entry"] if enters_late else None)
    found = score_and_variance(LogRank(strata=("site",), rho=rho, gamma=gamma), data)
    expected = by_brute_force(columns, columns["entry"] * enters_late, rho, gamma)
    assert found == pytest.approx(expected, abs=1e-10)


def test_strata_that_each_hold_one_arm_compare_nothing():
    columns = tied_columns(0)
    found = LogRank(strata=("arm",)).compare(one_trial(columns), Question(tau=1))
    assert found.se[0] == 0
    assert "does not reject" in str(found.notes[0][0])


@given(SEEDS, st.sampled_from([0, 0.5, 3, 4.5, 100]))
def test_the_modest_weights_are_those_of_the_definition(seed, threshold):
    columns = tied_columns(seed)
    time, event, in_b = columns["time"], columns["event"], columns["arm"] == 1
    curve = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.evaluate
    score = variance = 0
    for at in np.unique(time[event]):
        at_risk, dying = time >= at, event & (time == at)
        n, d, share = at_risk.sum(), dying.sum(), in_b[at_risk].mean()
        weight = 1 / max(curve(at - 0.5), curve(threshold))
        score += weight * (in_b[dying].sum() - d * share)
        variance += weight**2 * d * share * (1 - share) * (n - d) / max(n - 1, 1)
    found = LogRank(modest=threshold).compare(one_trial(columns), Question(tau=1))
    assert [*found.estimate, *found.information] == pytest.approx([score, variance])
