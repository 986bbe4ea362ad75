"""Delayed entry, sampling weights, clusters and strata, through a whole analysis."""

import json

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from scipy.stats import chi2

from pvrf_sim import InputError
from pvrf_sim.basics.errors import DataWarning
from tests.analysis.support import FIXTURES, analysed, cohort_table
from tests.comparisons.support import FROM_R

R = json.loads((FIXTURES.parents[1] / "survival" / "fixtures" / "cohorts.json").read_text())
OPTIONS = {
    "late_entry": {"entry": "entry"},
    "sampled": {"weights": "weight"},
    "clinics": {"cluster": "clinic"},
    "paired_eyes": {"cluster": "patient"},
}
LATE, SAMPLED, CLINICS = map(cohort_table, ("late_entry", "sampled", "clinics"))


@pytest.fixture(scope="module")
def analyses():
    return {name: analysed(cohort_table(name), tau=8, **each) for name, each in OPTIONS.items()}


@pytest.mark.parametrize("name", OPTIONS)
def test_the_arms_and_their_difference_equal_survfit(analyses, name):
    summary = analyses[name].summary
    for key in ("rmst", "se"):
        assert [row[key] for row in summary["kaplan_meier"].values()] == pytest.approx(R[name][key])
    [pair] = summary["kaplan_meier_comparisons"]
    # R has no correction for the number of clusters in each arm.
    correction = {"clinics": 12 / 11, "paired_eyes": 150 / 149}.get(name, 1) ** 0.5
    assert pair["difference"]["se"] == pytest.approx(R[name]["se_difference"] * correction)
    assert (pair["logrank"]["p_value"] is None) == (name != "late_entry")
    assert not analyses[name].failures


@pytest.mark.parametrize("name", ["late_entry", "sampled"])
@pytest.mark.filterwarnings("ignore:It looks like your weights")
def test_the_curves_equal_lifelines_and_the_numbers_at_risk_are_counts(analyses, name):
    rows, curve = cohort_table(name).query("arm == 1"), analyses[name].curves.query("arm == '1'")
    fit = KaplanMeierFitter().fit(
        rows["months"], rows["status"], entry=rows.get("entry"), weights=rows.get("weight")
    )
    np.testing.assert_allclose(curve["survival"], fit.predict(curve["time"]), atol=1e-3)
    entry = rows.get("entry", 0)
    counts = [sum(((entry < at) | (entry == 0)) & (rows["months"] >= at)) for at in curve["time"]]
    assert curve["at_risk"].tolist() == counts


def test_a_cluster_lies_in_one_fold(analyses):
    folds = analyses["clinics"].predictions.groupby("cluster")["fold"]
    assert (folds.nunique().max(), folds.first().nunique()) == (1, 5)


def test_a_weighted_sample_is_described_as_its_population():
    table = SAMPLED.assign(weight=SAMPLED["weight"].round())
    weighted = analysed(table, tau=8, weights="weight", randomised=True)
    whole = table.loc[table.index.repeat(table["weight"])].drop(columns="weight")
    with pytest.warns(DataWarning):  # of the copies
        counted = analysed(whole, tau=8, randomised=True)
    ours, theirs = (each.summary["methods"]["gee"] for each in (weighted, counted))
    # The folds differ, so these agree only closely.
    assert ours["wrss"] == pytest.approx(theirs["wrss"], rel=0.03)
    assert ours["subgroups"]["0"]["mean"] == pytest.approx(theirs["subgroups"]["0"]["mean"], 1e-3)
    means = [each.characteristics[0].table.loc["mean"].tolist() for each in (weighted, counted)]
    assert means[0] == pytest.approx(means[1])


def test_options_that_say_nothing_and_rescaled_weights_change_no_estimate(analyses):
    table = CLINICS.drop(columns="clinic")
    idle = table.assign(began=0, share=3, own=table.index)
    named = analysed(idle, tau=8, entry="began", weights="share", cluster="own").summary
    plain = analysed(table, tau=8).summary
    assert named | dict.fromkeys(("entry", "weights", "cluster")) == plain
    rescaled = analysed(SAMPLED.assign(weight=SAMPLED["weight"] * 37), tau=8, weights="weight")
    assert rescaled.summary["methods"] == analyses["sampled"].summary["methods"]


def test_a_gap_is_refused_and_few_at_risk_are_pointed_out():
    options = {"tau": 8, "entry": "entry"}
    apart = LATE[(LATE["months"] < 2) | (LATE["entry"] > 3)]
    with pytest.raises(InputError, match="Nobody is at risk in the arm '0' between the times"):
        analysed(apart, **options)
    # One early patient bridges the gap, so the training folds that lack them have one.
    bridge = LATE.query("entry == 0 and months > 8 and arm == 0")[:1]
    with pytest.warns(DataWarning) as caught:
        analysis = analysed(pd.concat([LATE.query("entry > 2"), bridge]), treatment=None, **options)
    assert any("Fewer than 10 subjects are at risk" in str(each.message) for each in caught)
    assert not analysis.failures


def test_few_clusters_are_pointed_out_once():
    table = CLINICS[CLINICS["clinic"].isin(CLINICS["clinic"].unique()[:12])]
    with pytest.warns(DataWarning):
        analysis = analysed(table, tau=8, cluster="clinic", methods=["gee", "weibull_aft"])
    assert [text[:26] for text in analysis.warnings] == ["There are only 12 clusters"]
    assert analysis.summary["methods"]["weibull_aft"]["doubly_robust"]["se"] > 0


@pytest.mark.parametrize("name", ["late_entry", "sampled", "clinics"])
def test_a_method_that_does_not_take_a_part_is_refused_by_name(name):
    own = {"name": "mine", "method": "tests.analysis.estimates.support:Constant"}
    with pytest.raises(InputError, match="The method 'mine' cannot take"):
        analysed(cohort_table(name), tau=8, methods=["gee", own], **OPTIONS[name])


def test_the_stratified_difference_and_the_log_rank_tests_equal_r():
    trial = FROM_R["trials"][0]
    table = pd.DataFrame(trial["data"]).rename(columns={"time": "months", "event": "status"})
    by_site, by_both = (analysed(table, tau=4, strata=by) for by in ("site", ["site", "old"]))
    difference = by_site.summary["stratified"]["difference"]
    assert [difference["estimate"], difference["se"]] == pytest.approx(trial["rmst"])
    [pair], stratified = (
        by_both.summary[key] for key in ("kaplan_meier_comparisons", "stratified")
    )
    for found, (score, variance) in ((pair, trial["plain"]), (stratified, trial["stratified"])):
        assert found["logrank"]["z"] == pytest.approx(score / variance**0.5)
        assert found["logrank"]["p_value"] == pytest.approx(chi2.sf(score**2 / variance, 1))
    assert sum(sum(arms.values()) for arms in stratified["sizes"].values()) == len(table)
    assert "Stratified by site, old\n  Difference in RMST" in str(by_both)


def test_strata_that_lack_an_arm_are_pointed_out_or_refused():
    with pytest.raises(InputError, match="no stratum has patients of both arms"):
        analysed(CLINICS, tau=8, cluster="clinic", strata="clinic")
    table = CLINICS.assign(region=np.where(CLINICS["clinic"] == "C01", "north", "south"))
    with pytest.warns(DataWarning, match="A stratum has nobody in one arm"):
        analysed(table, tau=8, cluster="clinic", strata="region", covariates="marker")


def test_a_gap_in_one_stratum_is_refused():
    table = LATE.assign(wave=np.where(LATE["entry"] > 2, "late", "early"))
    with pytest.raises(InputError, match=r"Nobody is at risk .* stratum \(wave = late\)"):
        analysed(table, tau=8, entry="entry", strata="wave")
