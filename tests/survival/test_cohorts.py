"""Delayed entry, sampling weights and clusters, against R and against brute force."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvrf_sim import InputError, pseudo_values, restricted_mean, survival_outcome
from pvrf_sim.basics.clusters import cluster_folds
from pvrf_sim.basics.errors import DataWarning, FollowUpError
from pvrf_sim.survival.batched import ArmCurves, risk_sets
from pvrf_sim.survival.entry import as_population, entry_influence, population_weights
from pvrf_sim.survival.entry_assumptions import entry_trend
from pvrf_sim.survival.kaplan_meier import difference_error, rmst_influence
from pvrf_sim.survival.loss import censoring_weights
from pvrf_sim.survival.outcome import Outcome, read_outcome
from pvrf_sim.survival.pseudo import jackknife
from tests.survival import brute_force

HERE = Path(__file__).parent
R = json.loads((HERE / "fixtures/cohorts.json").read_text())
quickly = settings(max_examples=80, deadline=None, derandomize=True)


def outcome_of(subjects):
    entry, time, status, weights = np.array(subjects).T
    return Outcome.of(time, status == 1, status == 2, entry, weights)


@pytest.mark.filterwarnings("ignore:There are only 12 clusters", "ignore:Left out, as entry")
@pytest.mark.parametrize("name", R)
def test_each_arm_and_their_difference_equal_survfit(name):
    table = pd.read_csv(HERE.parent / f"fixtures/cohorts/{name}.csv")
    names = {"entry": "entry", "weight": "weights", "clinic": "clusters", "patient": "clusters"}
    parts = table.filter(names).rename(columns=names)
    for arm, rows in table.groupby("trt"):
        ours = restricted_mean(rows["time"], rows["event"], 8, **parts.loc[rows.index])
        assert ours == pytest.approx((R[name]["rmst"][arm], R[name]["se"][arm]), rel=1e-7)
    outcome, treated = Outcome.of(table["time"], table["event"], **parts), table["trt"].eq(1).values
    one, other = (rmst_influence(outcome, 8, rows).values for rows in (treated, ~treated))
    se, df = difference_error(one - other, outcome, treated, ~treated)
    # R has no correction for the number of clusters in each arm.
    correction = {"clinics": 12 / 11, "paired_eyes": 150 / 149}.get(name, 1) ** 0.5
    assert se == pytest.approx(R[name]["se_difference"] * correction, rel=1e-7)
    lowest, highest = {"clinics": (11, 22), "paired_eyes": (149, 149)}.get(name, (np.inf, np.inf))
    assert lowest <= df <= highest


@quickly
@given(brute_force.cohorts, st.integers(1, 10))
def test_the_estimate_and_its_influence_values_equal_brute_force(subjects, tau):
    estimate, influence = rmst_influence(outcome_of(subjects), tau)
    assert estimate == pytest.approx(float(brute_force.weighted_time_not_lost(subjects, tau)))
    np.testing.assert_allclose(influence, brute_force.influence(subjects, tau), atol=1e-8)


@quickly
@given(brute_force.cohorts, st.integers(1, 10))
def test_every_weighted_mean_is_the_rmst_and_has_its_influence(subjects, tau):
    outcome = outcome_of(subjects)
    estimate, influence = rmst_influence(outcome, tau)
    assert rmst_influence(as_population(outcome), tau).estimate == pytest.approx(estimate)
    seen = censoring_weights(outcome, tau)
    assert [seen.mean(), np.mean(seen * outcome.restricted(tau))] == pytest.approx([1, estimate])
    values = jackknife(outcome, np.array([tau]))
    terms = population_weights(outcome)[:, None] * (values - estimate) / len(values)
    assert terms.sum() == pytest.approx(0, abs=1e-9)
    whole = terms + entry_influence(outcome, terms)
    np.testing.assert_allclose(whole[:, 0], influence, atol=1e-8)


def test_a_trial_with_entry_and_weights_has_the_same_bits_in_any_batch():
    rng = np.random.default_rng(0)
    entry = rng.integers(0, 3, (4, 60)) * rng.integers(0, 2, (4, 60)) * 1.0
    time, status = entry + rng.exponential(4, entry.shape), rng.integers(0, 3, entry.shape)
    time[0], arm, weights = time[0].round(), rng.integers(0, 2, entry.shape), rng.random((4, 60))

    def second_arm(at):
        parts = {"entry": entry[at], "weights": weights[at]}
        sets = risk_sets(time[at], status[at] == 1, arm[at], status[at] == 2, **parts)
        return np.column_stack(ArmCurves(sets.times, sets.arms[1]).estimate(4))

    together = second_arm(slice(None))
    assert np.array_equal(together, np.vstack([second_arm([at]) for at in range(4)]))
    outcome = Outcome.of(time[0], status[0] == 1, status[0] == 2, entry[0], weights[0])
    alone = rmst_influence(outcome, 4, arm[0] == 1)
    assert together[0] == pytest.approx([alone.estimate, alone.se(None) ** 2])


def test_an_unknown_curve_is_nan_unless_it_is_held_level():
    time, event = np.array([[1.0, 2, 9], [1, 2, 3]]), np.array([[True, False, False]] * 2)
    sets = risk_sets(time, event, np.zeros((2, 3)), entry=np.array([[0.0, 0, 3], [0, 0, 0]]))
    curves, empty = (ArmCurves(sets.times, counts) for counts in sets.arms)
    assert np.isnan([curves.estimate(5), empty.estimate(5, hold_level=True)]).all()
    assert curves.estimate(5, hold_level=True)[0] == pytest.approx([3, 1 + 4 * 2 / 3])


def test_parts_that_make_no_difference_are_absent():
    time, event = [0, 1, 2, 3], [1, 0, 1, 1]
    y = survival_outcome(time, event, entry=[0] * 4, weights=[7] * 4, clusters=list("dcba"))
    assert y.tobytes() == survival_outcome(time, event).tobytes()


def test_rescaled_weights_give_the_same_bits():
    rng = np.random.default_rng(1)
    time, event, weights = rng.exponential(size=200), rng.random(200) < 0.7, rng.random(200)
    first, second = (pseudo_values(time, event, 1, weights=weights * k) for k in (1, 7.3e-9))
    np.testing.assert_array_equal(first, second)


def test_pseudo_values_under_delayed_entry_say_how_to_regress_them():
    table = pd.read_csv(HERE.parent / "fixtures/cohorts/late_entry.csv").query("trt == 0")
    data, rmst = (table["time"], table["event"], 8), R["late_entry"]["rmst"][0]
    with pytest.warns(DataWarning, match="for_regression=True"):
        assert pseudo_values(*data, entry=table["entry"]).mean() == pytest.approx(rmst)
    values, weights = pseudo_values(*data, entry=table["entry"], for_regression=True)
    assert np.average(values, weights=weights) == pytest.approx(rmst)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"entry": [0, 3, 0]}, "entry is after the exit time in row 1"),
        ({"entry": [0, 0, None]}, "entry is missing or infinite in row 2"),
        ({"entry": [1, 2, 3]}, "nobody is ever at risk"),
        ({"weights": [1, -1, 1]}, "weight is negative in row 1"),
        ({"weights": [np.nan, 1, 1]}, "weight is missing or infinite in row 0"),
        ({"weights": [0, 0, 0]}, "Every weight is 0"),
        ({"weights": [1, 2]}, "3 times but 2 weight"),
        ({"clusters": ["a", np.nan, " "]}, "cluster is missing in row 1, 2"),
        ({"clusters": pd.array([1, 1, None], "Int64")}, "cluster is missing in row 2"),
        ({"clusters": ["a", "a", "a"]}, "one cluster"),
    ],
)
def test_bad_input_is_refused_by_row(parts, message):
    with pytest.raises(InputError, match=message):
        survival_outcome([1, 2, 3], [1, 1, 0], **parts)


def test_weights_are_given_once():
    y = survival_outcome([1, 2], [1, 0], weights=[1, 2])
    with pytest.raises(InputError, match="weights already"):
        read_outcome(y, sample_weight=[1, 2])


def test_rows_without_time_at_risk_are_counted_and_left_out():
    with pytest.warns(DataWarning, match="entry equals exit: 1 of 4 rows"):
        ours = restricted_mean([1, 2, 3, 0.1 + 0.2], [1, 1, 1, 1], 3, entry=[0, 0, 0, 0.3])
    assert ours == pytest.approx(restricted_mean([1, 2, 3], [1, 1, 1], 3))


def test_a_gap_is_refused_only_before_tau():
    time, event, entry = [1, 2, 8, 9], [1, 0, 1, 0], [0, 0, 3, 4]
    assert restricted_mean(time, event, 2, entry=entry).estimate == 1.5
    with pytest.raises(FollowUpError, match="between the times 2 and 3"):
        restricted_mean(time, event, 5, entry=entry)
    with pytest.raises(FollowUpError, match="between the times 0 and 50"):
        restricted_mean([70, 90], [1, 0], 80, entry=[50, 60])


def test_few_at_risk_early_and_few_clusters_are_warnings():
    time, entry = np.append(0.5, np.arange(3, 53)), np.append([0, 0], np.ones(49))
    with pytest.warns(DataWarning, match="Fewer than 10 .* up to 1, and 1 of the events"):
        restricted_mean(time, np.ones(51), 20, entry=entry)
    with pytest.warns(DataWarning, match="only 5 clusters"):
        restricted_mean(time, np.ones(51), 20, clusters=np.arange(51) % 5)


def registry(rng, n, hazard_ratio):
    """The ratio is of those who enter after time 1 to the others."""
    entry = rng.uniform(0, 2, n) * (rng.random(n) < 0.7)
    life = rng.exponential(4 / np.where(entry > 1, hazard_ratio, 1))
    time, seen = np.minimum(life, entry + rng.uniform(1, 8, n)), entry < life
    return time[seen], (time == life)[seen], entry[seen]


def test_entry_that_predicts_the_hazard_is_a_warning():
    time, event, entry = registry(np.random.default_rng(0), 600, hazard_ratio=2.5)
    with pytest.warns(DataWarning, match="entered later have a higher hazard"):
        restricted_mean(time, event, 5, entry=entry)
    with pytest.warns(DataWarning, match="entered later have a higher hazard"):
        pseudo_values(time, event, 5, entry=entry, for_regression=True)


def test_otherwise_that_trend_is_standard_normal_with_weights_and_copies_in_a_cluster():
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        time, event, entry = registry(rng, 300, hazard_ratio=1)
        rows = np.flatnonzero(event | (rng.random(len(time)) < 1 / 3)).repeat(3)
        outcome = Outcome.of(time[rows], event[rows], None, entry[rows], 3 - 2 * event[rows], rows)
        found.append(entry_trend(outcome, 5))
    assert [np.mean(found), np.std(found)] == pytest.approx([0, 1], abs=0.15)


def test_folds_hold_whole_clusters_and_their_share_of_each_arm():
    clusters = np.repeat(np.arange(20) * 3, np.arange(20) + 1)
    fold = cluster_folds(clusters, 5, np.random.default_rng(0), strata=clusters % 2)
    dealt = pd.DataFrame({"cluster": clusters, "arm": clusters % 2, "fold": fold}).drop_duplicates()
    assert dealt.groupby(["arm", "fold"]).size().tolist() == [2] * 10
