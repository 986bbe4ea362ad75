"""The primary estimate, the main table, and the curves that are weighted by the propensity."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter

from pvrf_sim import restricted_mean
from pvrf_sim.analysis.results.main_table import main_table
from pvrf_sim.analysis.results.primary import primary_sentence
from pvrf_sim.basics.errors import DataWarning, InputError
from tests.analysis.support import analysed

LIMITS = ("estimate", "lower", "upper", "p_value")


def confounded_table(n, seed=0, confounding=1.2):
    """The drug lowers the hazard by a third, but it is given to those at a higher risk."""
    rng = np.random.default_rng(seed)
    risk = rng.uniform(-1.5, 1.5, n)
    is_treated = rng.random(n) < 1 / (1 + np.exp(-confounding * risk))
    life, stay = rng.exponential(15 / np.exp(1.2 * risk - 0.4 * is_treated)), rng.uniform(10, 60, n)
    columns = {"months": np.minimum(life, stay), "status": (life < stay) * 1, "risk": risk}
    return pd.DataFrame(columns | {"arm": is_treated * 1, "site": rng.choice(["x", "y"], n)})


def sentence(analysis):
    return str(primary_sentence(analysis.shown, "arm"))


@pytest.fixture(scope="module")
def cohort():
    labels = {"arm": {1: "Drug", 0: "None"}, "site": {"label": "Site", "levels": {"x": "North"}}}
    options = {"contrast": [1, 0], "subgroups": "site", "methods": ["cox", "gee"]}
    return analysed(confounded_table(1500), labels=labels, **options)


def test_without_randomisation_the_first_methods_adjusted_estimate_is_primary(cohort):
    summary = cohort.summary
    robust, primary = summary["methods"]["cox"]["doubly_robust"], summary["primary"]
    assert [primary[key] for key in LIMITS] == [robust[key] for key in LIMITS]
    assert summary["kaplan_meier_comparisons"][0]["difference"]["upper"] < 0 < primary["lower"]
    assert f"{robust['estimate']:.2f} time units longer with arm “Drug”" in sentence(cohort)
    first, second = (robust["arms"][arm]["estimate"] for arm in "10")
    assert robust["estimate"] == pytest.approx(first - second)
    assert robust["ratio"]["estimate"] == pytest.approx(first / second)


@pytest.mark.filterwarnings("ignore:It looks like your weights")
def test_the_weighted_curves_show_the_benefit_that_the_plain_ones_hide(cohort):
    rows, areas = cohort.predictions, []
    for level, label in (("1", "Drug"), ("0", "None")):
        own = rows[rows["treatment"] == level]
        weights = 1 / (own["propensity_of_1"] if level == "1" else 1 - own["propensity_of_1"])
        curve = cohort.weighted_curves[cohort.weighted_curves["arm"] == label]
        expected = KaplanMeierFitter().fit(own["time"], own["event"], weights=weights)
        np.testing.assert_allclose(curve["survival"], expected.predict(curve["time"]), atol=1e-12)
        areas.append(restricted_mean(own["time"], own["event"], 15, weights=weights).estimate)
    [at_tau] = [row for row in cohort.summary["weighted_by_horizon"] if row["tau"] == 15]
    assert 0 < at_tau["estimate"] == pytest.approx(areas[0] - areas[1])


def test_the_table_has_the_summarys_numbers_under_the_labels(cohort):
    table, summary = main_table(cohort.shown).frame(), cohort.summary
    [primary] = table[table["primary"]].to_dict("records")
    assert (primary["arm"], primary["reference"]) == ("Drug", "None")
    assert primary["estimate"] == summary["primary"]["estimate"]
    cells = table[table["analysis"] == "Unadjusted"].set_index(["quantity", "arm"])["estimate"]
    arm, [pair] = summary["kaplan_meier"]["0"], summary["kaplan_meier_comparisons"]
    assert cells["Survival at 15, %", "None"] == 100 * arm["milestones"][0]["estimate"]
    assert cells["Median time to the event", "None"] == arm["median"]["estimate"]
    assert cells["Hazard ratio", "Drug"] == pair["hazard_ratio"]["estimate"] > 1
    counts = confounded_table(1500).query("site == 'x' and arm == 1")["status"]
    north = summary["methods"]["cox"]["subgroup_contrasts"]["Site: North"]
    assert north["arms"]["1"] == {"n": len(counts), "n_events": counts.sum()}


@pytest.mark.parametrize(("n_smaller", "strata"), [(49, None), (50, None), (49, "site")])
def test_a_trial_with_an_arm_of_under_50_leads_with_the_permutation_test(n_smaller, strata):
    table = confounded_table(120).assign(arm=(np.arange(120) < n_smaller) * 1)
    summary = analysed(table, randomised=True, strata=strata).summary
    pair = summary["stratified"] or summary["kaplan_meier_comparisons"][0]
    leading = pair["permutation" if n_smaller < 50 else "difference"]
    assert ("permutation" in pair) == (n_smaller < 50)
    assert [summary["primary"][key] for key in LIMITS] == [leading[key] for key in LIMITS]
    wald = pair["difference"]
    assert wald["upper"] == pytest.approx(wald["estimate"] + 1.959964 * wald["se"])
    assert leading["upper"] == pytest.approx(wald["upper"], abs=0.15 * wald["se"])
    assert not summary["weighted_by_horizon"]


def test_a_small_cohort_gets_the_permutation_interval_beside_its_adjusted_one():
    table = confounded_table(80, confounding=0)
    assert "Unadjusted, it is" in sentence(analysed(table, covariates="risk"))
    weighted = analysed(table.assign(w=1 + table.index % 2), randomised=True, weights="w")
    assert weighted.summary["primary"]["interval"] == "wald"
    assert "the interval may be too narrow" in sentence(weighted)
    assert "The permutation test does not allow for sampling weights." in str(weighted)


def test_a_failed_check_qualifies_the_primary_sentence():
    with pytest.warns(DataWarning):
        analysis = analysed(confounded_table(400, confounding=5))
    assert analysis.summary["primary"]["failed_checks"][0]["severity"] == "serious"
    assert "), but this estimate failed a check and may be wrong" in sentence(analysis)


def test_another_methods_warning_does_not_qualify_it():
    table = confounded_table(300, confounding=0)
    table.loc[table.query("status == 0").index[:12], "site"] = "z"
    with pytest.warns(DataWarning):
        summary = analysed(table, methods=["gee", "cox"]).summary
    assert "infinite_coefficient" in [each["kind"] for each in summary["warnings"]]
    assert "infinite_coefficient" not in [
        each["kind"] for each in summary["primary"]["failed_checks"]
    ]


def test_labels_that_cannot_be_used_are_pointed_out():
    table = confounded_table(120, confounding=0)
    with pytest.warns(DataWarning, match="'site' has no level 'q'"):
        analysed(table, labels={"site": {"q": "South"}}, randomised=True)
    with pytest.raises(InputError, match="would both be shown as '0'"):
        analysed(table, labels={"arm": {1: "0"}})
