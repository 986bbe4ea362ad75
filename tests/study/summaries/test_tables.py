import numpy as np
import pytest

from pvrf_sim.basics.text_table import as_plain
from pvrf_sim.study.summaries.closing_tables import closing_tables
from pvrf_sim.study.summaries.tables import default_tables
from tests.study.summaries.support import NAN, NO_ESTIMATE, summary

LOGRANK = NO_ESTIMATE | {"p_value": [0.01, 0.5], "censored": [0.2, 0.4]}


def test_a_study_of_tests_alone_has_one_table():
    test = {"alpha": 0.025, "alternative": "b_longer"}
    study = summary({"logrank": LOGRANK}, test=test, design={"treatment": {"effect": -1}})
    (table,) = default_tables(study)
    assert "censored share 0.30 (0.10): power, one-sided p < 0.025 that arm B lives" in table.title
    assert table.rows == [["1", "logrank", "log-rank", "2", "0", "0.50 (0.35)"]]
    assert [each.rows for each in closing_tables(study)] == [[["power", "logrank", "0.50 (0.35)"]]]


def test_without_a_truth_the_estimates_and_the_short_trials_are_shown():
    rows = NO_ESTIMATE | {"ate": [1.0, 3.0, NAN], "ate_true": NAN, "p_value": [0.0, 0.0, NAN]}
    stored = summary({"m": rows | {"status": ["ok", "ok", "short"]}, "logrank": LOGRANK})
    contrast, power = default_tables(stored)
    assert contrast.header == ["tau", "method", "n", "failed", "short", "mean", "empirical SE"]
    assert [row[1] for row in contrast.rows] == ["m"]
    assert dict(zip(power.header, power.rows[0], strict=True))["ended before tau"] == "0.33 (0.27)"


def test_with_competing_events_each_table_says_what_it_is_of():
    stored = summary(
        {"m": {"mae": [1.0, 3.0]}, "logrank": LOGRANK}, metrics=["mae"], competing=True
    )
    errors, contrast, power = default_tables(stored)
    assert (errors.header[-1], [row[-1] for row in errors.rows]) == ("mae", ["2.0 (1.0)"])
    assert "time lost" in errors.title
    assert "time lost to the event of interest in arm B minus arm A" in contrast.title
    assert power.rows[0][2] == "cause-specific log-rank"


def test_a_method_that_always_failed_is_listed_with_its_counts():
    (table,) = default_tables(summary({"m": NO_ESTIMATE | {"status": ["failed"] * 2}}))
    assert table.rows == [["1", "m", "0", "2"]]


def test_each_estimand_has_its_own_table_and_each_test_its_hypothesis():
    columns = {"ate": [1.0, 2.0], "p_value": [0.0, 1.0], "rmse": NAN, "rmse_delta": NAN}
    specs = {"logrank": {"estimand": "log_hazard_ratio", "margin": "log(1.3)"}}
    options = {"test": {"alternative": "b_longer"}, "report_as": "b_minus_a"}
    difference, ratio, power = default_tables(
        summary({"m": columns, "logrank": columns}, specs=specs, **options)
    )
    assert "RMST in arm B minus arm A" in difference.title
    assert "log hazard ratio, B over A" in ratio.title
    assert [[row[1] for row in each.rows] for each in (difference, ratio)] == [["m"], ["logrank"]]
    assert power.notes == [
        "The null hypothesis of m is that the difference in RMST, B minus A, is at most 0.",
        "The null hypothesis of Log-rank is that the log hazard ratio, B over A, is at least "
        "log(1.3).",
    ]


@pytest.mark.parametrize(("n_designs", "n_tables", "n_rows"), [(3, 3, 1), (40, 1, 40), (100, 1, 1)])
def test_the_closing_tables_fit_on_a_screen_or_two(n_designs, n_tables, n_rows):
    sizes = np.arange(n_designs).repeat(2)
    columns = NO_ESTIMATE | {"size": sizes, "p_value": np.where(sizes > 0, 0.0, 1.0)}
    tables = list(closing_tables(summary({"logrank": columns}, vary=["size"])))
    assert [len(table.rows) for table in tables] == [n_rows] * n_tables
    assert sum(len(as_plain(table).splitlines()) for table in tables) < 60
    if n_designs == 100:
        assert tables[0].rows == [["type I error", "logrank", "0 (0)", "1 (0)", "1 (0)"]]
