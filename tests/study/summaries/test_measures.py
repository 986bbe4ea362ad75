import math

import numpy as np
import pytest

from pvrf_sim.study.summaries.measures import metric_columns, summarize
from tests.study.summaries.support import NAN, study


def test_differences_are_paired_by_replication_and_leave_failures_and_reference_aside():
    summary = summarize(
        [
            study(
                worse={"rmse": [2.0, 9.0, 6.0, 8.0]},
                better={"rmse": [1.0, NAN, 3.0, 6.0], "status": ["ok", "failed", "warning", "ok"]},
                reference={"rmse": [0.0] * 4},
            )
        ]
    ).set_index("method")
    assert summary.loc["better", ["n", "n_failed", "n_warned"]].tolist() == [3, 1, 1]
    assert set(summary["rmse_best"]) == {"better"}
    worse = summary.loc["worse"]
    assert worse["rmse"] == 6.25
    assert worse["rmse_mcse"] == pytest.approx(math.sqrt(28.75 / 3) / 2)
    assert (worse["rmse_excess"], worse["rmse_excess_mcse"]) == pytest.approx((2, 1 / math.sqrt(3)))


def test_interval_measures_by_hand():
    columns = {
        "ate": [1.0, 0.0, 3.0, -2.0],
        "ate_lower": [0.5, -1.5, 2.0, -3.0],
        "ate_upper": [1.5, 1.5, 4.0, -1.0],
    }
    row = summarize([study(m=columns)]).iloc[0]
    assert row[["ate_bias", "coverage", "coverage_mcse", "width", "rejection"]].tolist() == [
        -0.5, 0.5, 0.25, 2.0, 0.75,
    ]  # fmt: skip
    assert row["ate_sd"] == pytest.approx(math.sqrt(13 / 3))


def test_a_method_that_always_failed_has_counts_and_no_numbers():
    row = summarize([study(m={"rmse": [NAN] * 2, "status": "failed"})]).iloc[0]
    assert (row["n"], row["n_failed"]) == (0, 2)
    assert row[["rmse", "rmse_excess", "ate_bias", "coverage"]].isna().all()


def test_each_monte_carlo_error_is_the_spread_of_its_measure_over_studies():
    estimates = np.random.default_rng(0).normal(1, 1, (100, 40))
    methods = {
        f"m{at}": {"ate": ate, "ate_lower": ate - 1, "ate_upper": ate + 1}
        for at, ate in enumerate(estimates)
    }
    summary = summarize([study(**methods)])
    for measure in ("ate_bias", "ate_sd", "coverage", "rejection"):
        assert summary[f"{measure}_mcse"].mean() == pytest.approx(summary[measure].std(), rel=0.2)


def test_power_counts_a_short_trial_as_not_rejecting_and_leaves_a_failure_out():
    columns = {
        "p_value": [0.01, 0.02, 0.025, NAN, NAN],
        "ate": [1.0, 2.0, 6.0, NAN, NAN],
        "censored": [0.1, 0.2, 0.3, 0.6, NAN],
        "status": ["ok", "warning", "ok", "short", "failed"],
    }
    row = summarize([study(m=columns, test={"alpha": 0.025})]).iloc[0]
    assert row[["n", "n_short", "n_failed", "n_tested"]].tolist() == [3, 1, 1, 4]
    assert row[["power", "power_mcse", "short", "ate"]].tolist() == [0.5, 0.25, 0.25, 3]
    assert row["censored"] == pytest.approx(0.3)


def test_only_a_method_with_a_test_has_a_power_when_trials_are_short():
    short = {"status": ["short"] * 2}
    summary = summarize([study(tested=short, untested=short, intervals=["tested"])])
    assert summary["power"].fillna(-1).tolist() == [0, -1]


def test_replications_from_before_p_values_do_not_lower_the_power():
    columns = {
        "version": [None, "1.1.0", None, "1.1.0", "1.1.0"],
        "status": ["ok", "short", "ok", "ok", "ok"],
        "p_value": [NAN, NAN, NAN, 0.01, 0.01],
    }
    assert summarize([study(m=columns)]).loc[0, ["n_tested", "power"]].tolist() == [2, 1]


def test_without_a_truth_there_is_no_coverage_and_no_best_method():
    columns = {"ate_lower": [0.0, 1.0], "ate_upper": 2.0, "ate_true": NAN, "rmse": NAN}
    row = summarize([study(m=columns)]).iloc[0]
    assert row[["coverage", "ate_bias"]].isna().all()
    assert (row["width"], row["rmse_best"]) == (1.5, "")


def test_a_method_with_no_errors_is_never_the_best():
    summary = summarize([study(logrank={"rmse": [NAN] * 2}, m={"rmse": [1.0, 2.0]})])
    assert set(summary["rmse_best"]) == {"m"}


def test_a_metric_named_like_a_measure_replaces_none():
    mine = study(m={"mae": [1.0, 3.0], "width": 7.0}, metrics=["mae", "width"])
    summary = summarize([study(m={"rmse": [1.0]}), mine])
    assert metric_columns(summary) == ["mae", "metric_width"]
    assert summary.loc[1, ["mae", "mae_mcse", "metric_width"]].tolist() == [2, 1, 7]
    assert summary["width"].isna().all()
