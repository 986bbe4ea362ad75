import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.study.summaries.building import summary_of
from tests.study.summaries.support import NAN, study, summary

FIXTURES = Path(__file__).with_name("fixtures")


def frame(methods, **options):
    return summary(methods, **options).frame()


def test_differences_are_paired_by_replication_and_leave_failures_and_reference_aside():
    methods = {
        "worse": {"rmse": [2.0, 9.0, 6.0, 8.0]},
        "better": {"rmse": [1.0, NAN, 3.0, 6.0], "status": ["ok", "failed", "warning", "ok"]},
        "reference": {"rmse": [0.0] * 4},
    }
    table = frame(methods).set_index("method")
    assert table.loc["better", ["n", "n_failed", "n_warned"]].tolist() == [3, 1, 1]
    assert set(table["rmse_best"]) == {"better"}
    worse = table.loc["worse"]
    assert worse["rmse"] == 6.25
    assert worse["rmse_mcse"] == pytest.approx(math.sqrt(28.75 / 3) / 2)
    assert (worse["rmse_excess"], worse["rmse_excess_mcse"]) == pytest.approx((2, 1 / math.sqrt(3)))


def test_interval_measures_by_hand():
    columns = {
        "ate": [1.0, 0.0, 3.0, -2.0],
        "ate_lower": [0.5, -1.5, 2.0, -3.0],
        "ate_upper": [1.5, 1.5, 4.0, -1.0],
    }
    row = frame({"m": columns}).iloc[0]
    assert row[["ate_bias", "coverage", "coverage_mcse", "width", "rejection"]].tolist() == [
        -0.5, 0.5, 0.25, 2.0, 0.75,
    ]  # fmt: skip
    assert row["ate_sd"] == pytest.approx(math.sqrt(13 / 3))


def test_a_method_that_always_failed_has_counts_and_no_numbers():
    row = frame({"m": {"rmse": [NAN] * 2, "status": "failed"}}).iloc[0]
    assert (row["n"], row["n_failed"]) == (0, 2)
    assert row[["rmse", "rmse_excess", "ate_bias", "coverage"]].isna().all()


def test_each_monte_carlo_error_is_the_spread_of_its_measure_over_studies():
    estimates = np.random.default_rng(0).normal(1, 1, (150, 60))
    errors = np.random.default_rng(1).gamma(4, 0.25, estimates.shape)
    methods = {
        f"m{at}": {"ate": ate, "ate_se": se, "ate_lower": ate - 1, "ate_upper": ate + 1}
        for at, (ate, se) in enumerate(zip(estimates, errors, strict=True))
    }
    table = frame(methods)
    for measure in ("ate_bias", "ate_sd", "coverage", "ate_mse", "model_se", "model_se_error"):
        assert table[f"{measure}_mcse"].mean() == pytest.approx(table[measure].std(), rel=0.2)


def test_power_counts_a_short_trial_as_not_rejecting_and_leaves_a_failure_out():
    columns = {
        "p_value": [0.01, 0.02, 0.025, NAN, NAN],
        "ate": [1.0, 2.0, 6.0, NAN, NAN],
        "censored": [0.1, 0.2, 0.3, 0.6, NAN],
        "status": ["ok", "warning", "ok", "short", "failed"],
    }
    row = frame({"m": columns}, test={"alpha": 0.025}).iloc[0]
    assert row[["n", "n_short", "n_failed", "n_tested"]].tolist() == [3, 1, 1, 4]
    assert row[["power", "power_mcse", "short", "ate"]].tolist() == [0.5, 0.25, 0.25, 3]
    assert row["power_if_estimable"] == pytest.approx(2 / 3)
    assert row["censored"] == pytest.approx(0.3)


def test_only_a_method_with_a_test_has_a_power_when_trials_are_short():
    short = {"status": ["short"] * 2}
    table = frame({"tested": short | {"p_value": NAN}, "untested": short})
    assert table["power"].fillna(-1).tolist() == [0, -1]


def test_replications_from_before_p_values_do_not_lower_the_power():
    columns = {
        "version": [None, "1.1.0", None, "1.1.0", "1.1.0"],
        "status": ["ok", "short", "ok", "ok", "ok"],
        "p_value": [NAN, NAN, NAN, 0.01, 0.01],
    }
    assert frame({"m": columns}).loc[0, ["n_tested", "power"]].tolist() == [2, 1]


def test_without_a_truth_there_is_no_coverage_and_no_best_method():
    columns = {"ate_lower": [0.0, 1.0], "ate_upper": 2.0, "ate_true": NAN, "rmse": NAN}
    row = frame({"m": columns}).iloc[0]
    assert row[["coverage", "ate_bias"]].isna().all()
    assert (row["width"], row["rmse_best"]) == (1.5, "")


def test_a_method_with_no_errors_is_never_the_best():
    table = frame({"logrank": {"rmse": [NAN] * 2}, "m": {"rmse": [1.0, 2.0]}})
    assert set(table["rmse_best"]) == {"m"}


def test_the_measures_are_those_of_morris_white_and_crowther_on_frozen_rows():
    rows = pd.read_csv(FIXTURES / "rows.csv")
    table = frame({name: dict(own) for name, own in rows.groupby("method")}).set_index("method")
    expected = json.loads((FIXTURES / "measures.json").read_text())
    for method, measures in expected.items():
        assert len(measures) == 18
        assert table.loc[method, list(measures)].to_dict() == pytest.approx(measures, rel=1e-10)


def test_a_metric_keeps_the_column_that_it_had_before_there_was_a_measure_of_its_name():
    columns = {"mae": [1.0, 3.0], "width": 7.0, "ate_mse": 8.0, "ate": 4.0}
    mine = study({"m": columns}, name="mine", metrics=["mae", "width", "ate_mse"])
    table = summary_of([study({"m": {"rmse": [1.0]}}), mine]).frame()
    names = ["mae", "mae_mcse", "metric_width", "ate_mse", "trial_ate_mse"]
    assert table.loc[1, names].tolist() == [2, 1, 7, 8, 9]
    assert table["width"].isna().all()


def test_report_as_turns_differences_and_ratios_round_but_no_hazard_ratio():
    columns = {"ate": [1.0, 4.0], "ate_lower": [0.5, 3.0], "ate_upper": [3.0, 9.0], "ate_true": 2.0}
    specs = {
        "ratio": {"estimand": "log_rmst_ratio"},
        "logrank": {"estimand": "log_hazard_ratio"},
        "own": {"estimand": "slope", "interval": "own"},
    }
    methods = dict.fromkeys(["difference", *specs], columns)
    stored, turned = (frame(methods, specs=specs, report_as=x) for x in ("a_minus_b", "b_minus_a"))
    assert turned["direction"].tolist() == ["B minus A", "B over A", "B over A", None]
    assert turned[["ate", "ate_true", "ate_bias"]].to_numpy().tolist() == [
        *[[-2.5, -2, -0.5]] * 2, *[[2.5, 2, 0.5]] * 2,
    ]  # fmt: skip
    same = ["coverage", "coverage_debiased", "width", "ate_sd", "ate_mse", "rejection"]
    pd.testing.assert_frame_equal(turned[same], stored[same])


def test_studies_that_are_shown_together_have_one_direction():
    columns = {"m": {"ate": [1.0]}}
    with pytest.warns(DataWarning, match="differ in report_as"):
        both = summary_of([study(columns), study(columns, name="t", report_as="b_minus_a")])
    assert both.frame()[["ate", "direction"]].to_numpy().tolist() == [[1, "A minus B"]] * 2


def covariate(name, **effects):
    group = {"names": [name], "distribution": "bernoulli", "probability": 0.4}
    return {"covariates": [group], "effects": effects or {name: 0.5}}


@pytest.mark.parametrize(
    ("design", "alternative", "holds"),
    [
        (covariate("prior_treatment"), "two_sided", True),
        (covariate("x", **{"x*treatment": 0.5}), "two_sided", False),
        ({"treatment": {"effect": 0.3}}, "two_sided", False),
        ({"treatment": {"effect": 0.3}}, "b_longer", True),
        ({"treatment": {"effect": {0: 0.3, 2: -0.3}}}, "b_longer", False),
        ({"treatment": {"effect": 0.3}}, "a_longer", False),
    ],
)
def test_the_null_of_the_log_rank_test_is_told_from_the_design(design, alternative, holds):
    table = frame({"logrank": {"p_value": [0.5]}}, design=design, test={"alternative": alternative})
    assert table["null_holds"].tolist() == [holds]


@pytest.mark.parametrize("report_as", ["a_minus_b", "b_minus_a"])
def test_the_null_of_an_estimate_is_told_from_its_truth_and_margin(report_as):
    truths = {"at_margin": 1.0, "worse": 2.0, "equal": 0.0, "unknown": NAN}
    methods = {name: {"p_value": [0.5], "ate_true": truth} for name, truth in truths.items()}
    table = frame(methods, test={"alternative": "b_longer", "margin": -1}, report_as=report_as)
    assert table["null_holds"].tolist() == [True, True, False, None]
