import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pvrf_sim.study.summaries.measures import summarize

NAN = math.nan


def study(**methods):
    key = {"scenario": "s", "setting": "0.5", "censoring": 0.5, "tau_quantile": NAN, "tau": 1.0}
    defaults = {"rmse_delta": 1.0, "ate": 0.0, "ate_true": 1.0, "status": "ok"}
    defaults |= {"rmse": 1.0, "ate_lower": NAN, "ate_upper": NAN}
    frames = [
        pd.DataFrame(key | defaults | {"method": name} | columns).reset_index(names="replication")
        for name, columns in methods.items()
    ]
    specs = {name: SimpleNamespace(method=name) for name in methods}
    return SimpleNamespace(
        manifest=SimpleNamespace(methods=specs, vary={}), rows=pd.concat(frames, ignore_index=True)
    )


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
