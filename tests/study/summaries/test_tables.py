from pvrf_sim.study.summaries.measures import summarize
from pvrf_sim.study.summaries.tables import closing_tables, full_tables
from tests.study.summaries.support import NAN, NO_ESTIMATE, study

LOGRANK = NO_ESTIMATE | {"p_value": [0.01, 0.5], "censored": [0.2, 0.4]}


def test_a_study_of_tests_alone_has_one_table():
    test = {"alpha": 0.025, "alternative": "b_longer"}
    summary = summarize([study(logrank=LOGRANK, censoring=NAN, test=test)])
    (table,) = full_tables(summary)
    assert "censored share 0.30 (0.10): power, one-sided p < 0.025 that arm B lives" in table.title
    assert table.rows == [["1", "logrank", "log-rank", "2", "0", "0.50 (0.35)"]]
    assert [each.rows for each in closing_tables(summary)] == [
        [["power", "logrank", "0.50 (0.35)"]]
    ]


def test_without_a_truth_the_estimates_and_the_short_trials_are_shown():
    rows = NO_ESTIMATE | {"ate": [1.0, 3.0, NAN], "ate_true": NAN, "p_value": [0.0, 0.0, NAN]}
    stored = study(m=rows | {"status": ["ok", "ok", "short"]}, logrank=LOGRANK)
    contrast, power = full_tables(summarize([stored]))
    assert contrast.header == ["tau", "method", "n", "failed", "short", "mean", "empirical SE"]
    assert [row[1] for row in contrast.rows] == ["m"]
    assert dict(zip(power.header, power.rows[0], strict=True))["ended before tau"] == "0.33 (0.27)"


def test_with_competing_events_each_table_says_what_it_is_of():
    stored = study(m={"mae": [1.0, 3.0]}, logrank=LOGRANK, metrics=["mae"], competing=True)
    errors, contrast, power = full_tables(summarize([stored]))
    assert (errors.header[-1], [row[-1] for row in errors.rows]) == ("mae", ["2.0 (1.0)"])
    assert "time lost" in errors.title
    assert "time lost to the event of interest in arm B minus arm A" in contrast.title
    assert power.rows[0][2] == "cause-specific log-rank"


def test_a_method_that_always_failed_is_listed_with_its_counts():
    (table,) = full_tables(summarize([study(m=NO_ESTIMATE | {"status": ["failed"] * 2})]))
    assert table.rows == [["1", "m", "0", "2"]]
