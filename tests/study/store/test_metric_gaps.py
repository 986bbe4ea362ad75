"""Metrics that are added to a stored study."""

from contextlib import suppress
from unittest.mock import patch

import pandas as pd
import pytest

from pvrf_sim import read_results
from pvrf_sim.basics.errors import DataWarning, InputError
from pvrf_sim.study.execution.task_size import TaskSizer
from pvrf_sim.study.store.results import open_study
from pvrf_sim.study.store.writer import Store
from tests.study.store.support import Killed, dying_at
from tests.study.support import assert_same_rows, run, toy

DESIGN = {"methods": [toy("toy"), "logrank"], "replications": 2}
ERROR = {"error": "toy_methods:root_mean_square"}
CONTRAST = {"contrast": {"function": "toy_methods:root_mean_square", "of": "contrast"}}


def test_only_the_rows_that_can_have_a_new_metric_are_computed_and_only_once(tmp_path):
    metrics = ERROR | CONTRAST | {"undefined": "toy_methods:undefined"}
    before, _ = run(tmp_path, **DESIGN)
    rows, n_computed = run(tmp_path, **DESIGN, metrics=metrics)
    assert n_computed == 4
    assert_same_rows(rows, run(tmp_path / "fresh", **DESIGN, metrics=metrics)[0])
    assert_same_rows(rows[before.columns], before)
    assert rows["contrast"].tolist() == pytest.approx(rows["rmse_delta"].tolist(), nan_ok=True)
    assert run(tmp_path, **DESIGN, metrics=metrics)[1] == 0


def test_an_interrupted_addition_loses_nothing_and_goes_on(tmp_path):
    before, append = run(tmp_path, **DESIGN)[0], Store.append

    def interrupted(store, rows):
        append(store, rows)
        raise KeyboardInterrupt

    with (
        patch.object(Store, "append", interrupted),
        patch.multiple(TaskSizer, size=lambda *_: 1, expected_seconds=lambda *_: 1),
        suppress(KeyboardInterrupt),
    ):
        run(tmp_path, **DESIGN, metrics=ERROR)
    with pytest.warns(DataWarning, match="lacks the metric error in 2 rows"):
        assert_same_rows(read_results(tmp_path / "out")[before.columns], before)
    assert run(tmp_path, **DESIGN, metrics=ERROR)[1] == 2


@pytest.mark.parametrize("step", range(4))
def test_so_does_one_that_is_killed(tmp_path, step):
    before, _ = run(tmp_path, **DESIGN)
    with dying_at(step), pytest.raises(Killed):
        run(tmp_path, **DESIGN, metrics=ERROR)
    assert_same_rows(open_study(tmp_path / "out/tiny").rows[before.columns], before)
    assert run(tmp_path, **DESIGN, metrics=ERROR)[0]["error"].count() == 4


def test_a_metric_that_fails_costs_no_stored_row(tmp_path):
    before, _ = run(tmp_path, **DESIGN)
    with pytest.warns(DataWarning) as caught:
        rows, _ = run(tmp_path, **DESIGN, metrics={"each": "toy_methods:differences"})
    assert "metrics.each: must return one number" in str(caught[0].message)
    pd.testing.assert_frame_equal(rows[before.columns], before)
    assert run(tmp_path, **DESIGN)[1] == 0


def test_a_metric_that_a_run_leaves_out_keeps_its_values(tmp_path):
    before, _ = run(tmp_path, **DESIGN, metrics=ERROR)
    rows, _ = run(tmp_path, **DESIGN, metrics=CONTRAST)
    assert_same_rows(rows[before.columns], before)
    with pytest.warns(DataWarning, match="lacks the metric error in 2 rows"):
        run(tmp_path, **DESIGN | {"replications": 3}, metrics=CONTRAST)
    assert run(tmp_path, **DESIGN | {"replications": 3}, metrics=ERROR)[1] == 2


@pytest.mark.parametrize(
    ("metrics", "said"),
    [
        ({"error": "toy_methods:share_blank"}, r"metrics\.error\.function was"),
        ({"error": CONTRAST["contrast"]}, r'metrics\.error\.of was "rmst"'),
        ({"look": ERROR["error"]}, r"metrics\.look is new, and the rows have a column"),
    ],
)
def test_a_column_never_changes_its_meaning(tmp_path, metrics, said):
    run(tmp_path, **DESIGN, metrics=ERROR)
    with pytest.raises(InputError, match=said):
        run(tmp_path, **DESIGN, metrics=metrics)
