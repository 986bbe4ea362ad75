import numpy as np
import pandas as pd
import pytest

from pvrf_sim import InputError, PseudoValueGEE, pseudo_values, restricted_mean
from pvrf_sim.basics.errors import DataWarning
from tests.analysis.estimates.support import light
from tests.analysis.support import TRIAL, analysed
from tests.effects.support import (
    TAU,
    arms_pseudo_values,
    case,
    cohort,
    competing_cohort,
    true_time_lost,
    two_halves,
)


def table_of(X, y):
    competing = y["competing"] if "competing" in y.dtype.names else 0
    return X.assign(months=y["time"], status=y["event"] + 2 * competing)


def test_a_large_trial_fits_each_method_once_a_fold(monkeypatch):
    sizes, fit = [], PseudoValueGEE.fit
    monkeypatch.setattr(PseudoValueGEE, "fit", lambda *a: sizes.append(len(a[2])) or fit(*a))
    X, y = two_halves(1000, 0.7)
    analysis = analysed(table_of(X, y), tau=TAU, randomised=True, subgroups="high")
    assert sorted(sizes) == [800] * 5 + [1000] * 2  # the second whole fit gives the coefficients

    scores, values = np.empty(1000), arms_pseudo_values(X, y)
    for fold in range(1, 6):
        test = (analysis.predictions["fold"] == fold).to_numpy()
        model, rows = PseudoValueGEE(TAU).fit(X[~test], y[~test]), X[test]
        a, b = (model.predict(rows.assign(arm=arm)) for arm in "AB")
        share, own = np.mean(X["arm"][~test] == "A"), values[test]
        scores[test] = (
            a - b + np.where(rows["arm"] == "A", (own - a) / share, (b - own) / (1 - share))
        )
    found = analysis.summary["methods"]["gee"]
    assert found["doubly_robust"]["estimate"] == pytest.approx(scores.mean())
    groups = pd.DataFrame(found["subgroup_contrasts"].values())[["estimate", "se"]]
    np.testing.assert_allclose(groups, pd.Series(scores).groupby(X["high"]).agg(["mean", "sem"]))
    assert found["subgroup_differences"]["high"]["p_value"] < 0.001
    assert analysis.summary["heterogeneity_test"] is None


def test_the_forests_ranking_is_the_one_that_is_tested():
    analysis = analysed(
        table_of(*two_halves(1000, 0.7)), tau=TAU, methods=["cox", light("conditional_forest")]
    )
    test = analysis.summary["heterogeneity_test"]
    assert test["method"] == "conditional_forest"
    assert test["p_value"] < 0.001


def test_the_difference_at_each_horizon_is_that_of_the_arms():
    summary, rows = analysed(TRIAL).summary, TRIAL.dropna()
    curve = pd.DataFrame(summary["kaplan_meier_by_horizon"]).set_index("tau")
    at_tau = summary["kaplan_meier_comparisons"][0]["difference"]
    assert curve.loc[15].to_dict() == pytest.approx({key: at_tau[key] for key in curve})
    control, drug = (
        restricted_mean(arm["months"], arm["status"], curve.index[20]).estimate
        for _, arm in rows.groupby("arm")
    )
    assert curve["estimate"].iloc[20] == pytest.approx(control - drug)


@pytest.mark.filterwarnings("ignore::pvrf_sim.basics.errors.DataWarning")
def test_a_level_with_one_patient_has_a_note_in_place_of_an_interval():
    analysis = analysed(table_of(*case("one_patient_level")), tau=700, treatment="trt")
    terms = analysis.summary["gee_coefficients"]
    west = terms["site[west]"]
    assert (round(west["estimate"]), round(west["se"])) == (-230, 52)
    assert (west["lower"], west["upper"], west["p_value"]) == (None, None, None)
    assert [term for term, row in terms.items() if row["note"]] == ["site[west]"]
    assert "one patient" in west["note"]


def test_predictions_outside_0_to_tau_are_counted():
    X, y = cohort(1000)
    analysis = analysed(table_of(X.assign(x=X["x"] ** 5), y), tau=TAU)
    found, predicted = analysis.summary["methods"]["gee"], analysis.predictions["gee_rmst"]
    assert (found["n_below_0"], found["n_above_tau"]) == (sum(predicted < 0), sum(predicted > TAU))
    assert found["n_above_tau"] > 0


def test_one_patient_at_tau_is_enough_for_cross_validation():
    X, y = cohort(60)
    table = X.assign(months=np.minimum(y["time"], 0.9), status=y["event"] & (y["time"] < 0.9))
    table.loc[table["months"].idxmax(), "months"] = TAU
    with pytest.warns(DataWarning):
        analysis = analysed(table, tau=TAU, treatment=None)
    assert not analysis.failures
    assert analysis.summary["methods"]["gee"]["wrss"] < analysis.summary["wrss_without_model"]


def test_competing_events_are_shown_as_the_time_lost():
    X, y = competing_cohort(4000)
    analysis = analysed(table_of(X, y), tau=TAU, event_value=1, competing_value=2, subgroups="high")
    summary, shown = analysis.summary, analysis.shown
    truth = {arm: true_time_lost([0, 1], arm == "A").mean() for arm in "AB"}
    for arm, row in shown["kaplan_meier"].items():
        assert abs(row["rmst"] - truth[arm]) < 3 * row["se"]
        assert row["lower"] < row["rmst"] == TAU - summary["kaplan_meier"][arm]["rmst"]
    [pair], gee = shown["kaplan_meier_comparisons"], shown["methods"]["gee"]
    for row in (pair["difference"], gee["doubly_robust"], *gee["subgroup_contrasts"].values()):
        assert 0 < row["lower"] < row["estimate"] < row["upper"]
    assert abs(pair["difference"]["estimate"] - truth["B"] + truth["A"]) < 0.05
    assert pair["ratio"]["estimate"] == pytest.approx(truth["A"] / truth["B"], rel=0.15)
    robust = gee["doubly_robust"]
    lost = {arm: row["estimate"] for arm, row in robust["arms"].items()}
    assert lost == pytest.approx(truth, abs=0.03)
    assert robust["ratio"]["estimate"] == pytest.approx(lost["A"] / lost["B"])
    assert robust["ratio"]["lower"] < truth["A"] / truth["B"] < robust["ratio"]["upper"] < 1
    high = summary["gee_coefficients"]["high"]
    assert high["upper"] < 0
    assert high["meaning"] == "time lost with high minus time lost with high + 1"
    assert summary["methods"]["gee"]["doubly_robust"]["lower"] == robust["lower"]
    assert summary["definitions"]["contrast"] == "time lost with B minus time lost with A"
    assert (analysis.predictions["gee_time_lost_B_minus_A"] > 0).all()
    assert summary["wrss_without_model"] == pytest.approx(
        pseudo_values(y["time"], y["event"], TAU, y["competing"]).var(), rel=0.15
    )
    assert f"Reduction in time lost {pair['difference']['estimate']:.3f}" in " ".join(
        str(analysis).split()
    )
    assert "RMST" not in str(analysis)


def test_a_method_that_cannot_take_competing_events_is_refused_before_any_work():
    steps, options = [], {"tau": TAU, "event_value": 1, "competing_value": 2}
    table = table_of(*competing_cohort(100))
    with pytest.raises(InputError, match="'lognormal' cannot take competing events"):
        analysed(table, methods=["gee", "lognormal"], progress=steps.append, **options)
    assert not steps
