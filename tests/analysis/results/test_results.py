import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_gbsg2

from pvrf_sim import InputError, PseudoValueGEE, analyze_trial, survival_outcome
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.basics.seeds import named_generator
from scripts.made_up_tables import made_up_trial
from tests.analysis.estimates.support import light
from tests.analysis.support import FIXTURES, TRIAL, analysed
from tests.effects.support import cohort

CONFIGS = Path(__file__).parents[3] / "configs"
R = json.loads((FIXTURES / "gbsg2.json").read_text())


@pytest.fixture(scope="module")
def gbsg2():
    return analyze_trial(CONFIGS / "gbsg2.yaml", methods=["gee"])


def test_the_kaplan_meier_tables_equal_r(gbsg2):
    arms, [pair] = gbsg2.summary["kaplan_meier"], gbsg2.summary["kaplan_meier_comparisons"]
    for key in ("rmst", "se"):
        assert [arms["no"][key], arms["yes"][key]] == pytest.approx(R[key], rel=1e-9)
    assert (pair["first"], pair["second"]) == ("yes", "no")
    for kind in ("difference", "ratio"):
        assert {key: pair[kind][key] for key in R[kind]} == pytest.approx(R[kind], rel=1e-9)


def test_the_gee_table_equals_r(gbsg2):
    table = pd.DataFrame(gbsg2.summary["gee_coefficients"]).T
    plain, expected = table[["estimate", "se"]].astype(float), np.array(R["gee"])[:, :2]
    np.testing.assert_allclose(plain, expected, 1e-7, 1e-12)
    assert (table["upper"] - table["estimate"] > 1.96 * table["se"]).all()


def test_wrss_contrast_and_importance_equal_the_papers_formulas(gbsg2):
    data, tau, fold = load_gbsg2(), 1825, gbsg2.predictions["fold"].to_numpy()
    X, y = data.drop(columns=["time", "cens"]), survival_outcome(data["time"], data["cens"])
    # Times are whole days, so a quarter of one puts events ahead of tied censorings.
    censoring = KaplanMeierFitter().fit(y["time"] - y["event"] / 4, ~y["event"])
    observed = np.minimum(y["time"], tau)
    weights = (y["event"] | (y["time"] >= tau)) / censoring.predict(observed - 0.5).to_numpy()
    folds = []
    for number in range(1, 6):
        test = fold == number
        model, rows = PseudoValueGEE(tau).fit(X[~test], y[~test]), X[test]
        rng = named_generator(0, "permute", number)
        tables = [rows.assign(pnodes=rng.permutation(rows["pnodes"])) for _ in range(5)]
        wrss, *shuffled = (
            np.mean(weights[test] * (observed[test] - model.predict(table)) ** 2)
            for table in (rows, *tables)
        )
        contrast = model.predict(rows.assign(horTh="yes")) - model.predict(rows.assign(horTh="no"))
        folds.append((wrss, contrast.mean(), np.mean(shuffled) / wrss))
    found = gbsg2.summary["methods"]["gee"]
    nodes = found["importance"]["pnodes"]
    assert [found["wrss"], found["contrast"], nodes["ratio"]] == pytest.approx(np.mean(folds, 0))
    ranges = [found["wrss_range"], found["contrast_range"], nodes["range"]]
    np.testing.assert_allclose(np.transpose(ranges), [np.min(folds, 0), np.max(folds, 0)])


def test_subgroups_follow_their_rules(gbsg2):
    negative = load_gbsg2().eval("estrec < 20 and progrec < 20")
    subgroups = gbsg2.summary["methods"]["gee"]["subgroups"]
    assert sum(row["n"] for row in subgroups.values()) == 686
    assert subgroups["Receptor negative"]["n"] == negative.sum()
    expected = gbsg2.predictions["gee_rmst"][negative].mean()
    assert subgroups["Receptor negative"]["mean"] == pytest.approx(expected)


def test_shapley_values_sum_to_each_patients_prediction():
    analysis = analysed(TRIAL, methods=[light("conditional_forest")])
    totals = analysis.shapley.groupby("row").agg({"shapley_value": "sum", "base_value": "first"})
    np.testing.assert_allclose(totals.sum(axis=1), analysis.predictions["conditional_forest_rmst"])


def test_results_depend_on_neither_threads_nor_other_methods():
    alone = analysed(TRIAL, methods=[light("cart_forest")], n_jobs=1).summary["methods"]
    together = analysed(TRIAL, methods=["gee", light("cart_forest")], n_jobs=2).summary["methods"]
    assert alone["cart_forest"] == together["cart_forest"]


def test_the_ensemble_reports_weights_and_a_doubly_robust_contrast():
    members = {"method": "ensemble", "params": {"members": ["gee", "cox"]}}
    X, y = cohort(1000)
    table = X.assign(months=y["time"], status=y["event"])
    found = analysed(table, tau=1, methods=[members]).summary["methods"]["ensemble"]
    assert sum(found["weights"].values()) == pytest.approx(1)
    assert found["doubly_robust"]["lower"] < found["contrast"] < found["doubly_robust"]["upper"]


def test_reversing_the_contrast_reverses_every_sign():
    forward, backward = (
        analysed(TRIAL, contrast=arms).summary
        for arms in (["drug", "control"], ["control", "drug"])
    )
    assert forward["contrast"] == "drug minus control"
    gees = [summary["methods"]["gee"] for summary in (forward, backward)]
    assert gees[0]["contrast"] == pytest.approx(-gees[1]["contrast"])
    assert gees[0]["doubly_robust"]["lower"] == pytest.approx(-gees[1]["doubly_robust"]["upper"])


def test_randomised_takes_each_arms_share_as_its_chance():
    analysis = analysed(TRIAL, randomised=True)
    fitting, arms = analysis.methods["gee"].adjusted.scores.fitting, TRIAL["arm"]
    for split, weights in zip(fitting.splits, fitting.weighting.weights, strict=True):
        for train, test in split.folds:
            shares = arms.iloc[train].value_counts(normalize=True)
            np.testing.assert_allclose(weights[test], 1 / shares[arms.iloc[test]])


def test_a_horizon_past_one_arms_follow_up_gives_each_arms_limit():
    table = TRIAL.assign(status=TRIAL["status"] * (TRIAL["months"] < 30))
    with pytest.raises(InputError, match=r"largest usable tau .*control: \d+.*drug: \d+"):
        analysed(table, tau=500)
    with pytest.raises(InputError, match=r"--tau .* has no default"):
        analysed(TRIAL, tau=None)


def test_dependent_censoring_is_found_and_the_option_named():
    X, y = cohort(400, dependence=0.6)
    table = X.assign(months=y["time"], status=y["event"])
    with pytest.warns(DataWarning, match=r"\(p < 0.001\).*--censoring-model cox"):
        plain = analysed(table, tau=1).summary
    corrected = analysed(table, tau=1, censoring_model="cox").summary
    assert plain["censoring_test"]["p_value"] < 0.001
    assert corrected["methods"]["gee"]["contrast"] != plain["methods"]["gee"]["contrast"]


def test_poor_overlap_is_said_once_for_all_methods():
    X, y = cohort(300, confounding=4)
    table = X.assign(months=y["time"], status=y["event"])
    with pytest.warns(DataWarning):
        analysis = analysed(table, tau=0.5, methods=["gee", "gee_log"])
    assert sum(text.startswith("Poor overlap") for text in analysis.warnings) == 1


def test_infinite_coefficients_are_said_once_although_the_folds_have_further_ones():
    X, y = cohort(200)
    table = X.assign(months=y["time"], status=y["event"], site="large")
    censored, events = table.index[~y["event"]], table.index[y["event"]]
    table.loc[censored[:10], "site"] = "no event"
    table.loc[[*censored[10:20], events[0]], "site"] = "one event"
    with pytest.warns(DataWarning):
        analysis = analysed(table, tau=0.5, methods=["cox"], covariates=["x", "site"])
    [text] = [text for text in analysis.warnings if "may be infinite" in text]
    assert "The coefficient of site[no event] may" in text


def test_the_success_a_config_has_the_papers_four_subtypes():
    table = made_up_trial()
    assert (len(table), table["dfs_event"].sum()) == (3754, 458)
    summary = analyze_trial(CONFIGS / "success_a.yaml", data=table, methods=["gee"]).summary
    sizes = [row["n"] for row in summary["methods"]["gee"]["subgroups"].values()]
    assert (len(sizes), sum(sizes)) == (4, len(table.dropna()))


def test_renaming_levels_changes_no_result():
    options = {"methods": [light("cart_forest"), "gee"], "strata": "centre", "tau": 10}
    names = dict(zip(sorted(TRIAL["centre"].dropna().unique()), "zyxw", strict=False))
    renamed = TRIAL.replace({"centre": names, "arm": {"control": "usual care"}})
    first = analysed(TRIAL, contrast=["drug", "control"], **options)
    second = analysed(renamed, contrast=["drug", "usual care"], **options)
    numbers = [each.predictions.select_dtypes("number").to_numpy() for each in (first, second)]
    np.testing.assert_allclose(*numbers, rtol=1e-9)
    for name in first.methods:
        found = [each.summary["methods"][name] for each in (first, second)]
        for each in found:
            each["doubly_robust"] = {key: each["doubly_robust"][key] for key in ("estimate", "se")}
        for key in ("wrss", "doubly_robust", "mean_absolute_shapley"):
            assert found[0][key] == pytest.approx(found[1][key], rel=1e-9)
    assert first.stratified["difference"] == pytest.approx(second.stratified["difference"])


def test_the_balance_is_that_of_the_saved_propensities():
    X, y = cohort(1000, confounding=0.7)
    table = X.assign(months=y["time"], status=y["event"])
    analysis = analysed(table, tau=0.5)
    balance, chance = analysis.summary["balance"], analysis.predictions["propensity_of_A"]
    in_a, x = (X["arm"] == "A").to_numpy(), X["x"].to_numpy()
    weights = 1 / np.where(in_a, chance, 1 - chance)
    pooled = np.sqrt((x[in_a].var() + x[~in_a].var()) / 2)
    for key, each in (("before", np.ones(len(x))), ("after", weights)):
        a, b = (np.average(x[rows], weights=each[rows]) for rows in (in_a, ~in_a))
        assert balance["terms"]["x"][key] == pytest.approx((a - b) / pooled)
    assert balance["effective_size"]["A"] == pytest.approx(
        weights[in_a].sum() ** 2 / np.sum(weights[in_a] ** 2)
    )
    assert sum(balance["overlap"]["shares"]["B"]) == pytest.approx(1)
    with pytest.warns(DataWarning, match="far beyond chance"):
        assert analysed(table, tau=0.5, randomised=True).summary["balance"] is None
