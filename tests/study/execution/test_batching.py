"""How tasks are sized, cut short and split after a death."""

from unittest.mock import patch

import pytest

from pvrf_sim import load_scenario
from pvrf_sim.study.execution.fit_clock import Reading
from pvrf_sim.study.execution.runner import RunOptions, run_studies
from pvrf_sim.study.execution.task_size import TaskSizer
from pvrf_sim.study.execution.worker import Death
from tests.study.support import (
    TRIAL,
    InlinePool,
    assert_same_rows,
    in_process,
    run,
    toy,
    write_config,
)


@pytest.fixture
def tasks():
    seen, submit = [], InlinePool.submit

    def recorded(pool, job):
        seen.extend(job.tasks)
        submit(pool, job)

    with patch.object(InlinePool, "submit", recorded):
        yield seen


def test_cheap_methods_share_large_tasks_and_slow_ones_go_alone(tmp_path, tasks):
    run(tmp_path / "cheap", **TRIAL, replications=3000)
    assert len(tasks) < 30
    assert {len(task.methods) for task in tasks} == {2}
    tasks.clear()
    run(tmp_path / "slow", methods=[toy("slow", pause=0.2)], tau={"values": [0.4]})
    assert [task.replications for task in tasks] == [(0,), (1,), (2,)]


@pytest.mark.parametrize("design", [TRIAL | {"replications": 1200}, {"replications": 3}])
def test_a_task_that_overruns_hands_back_the_rest(tmp_path, tasks, design):
    expected, n_rows = run(tmp_path / "whole", **design)
    tasks.clear()
    with (
        patch("pvrf_sim.study.replication.batch._MOST_SECONDS", -1),
        patch("pvrf_sim.study.replication.task._VALUES_PER_BLOCK", 50_000),
        patch("pvrf_sim.study.execution.task_size.TaskSizer.size", lambda sizer, task: 1000),
    ):
        rows, n_computed = run(tmp_path / "cut", **design)
    assert sum(task.n_rows for task in tasks) > n_rows
    assert n_computed == n_rows
    assert_same_rows(rows, expected)


GRID = TRIAL | {
    "replications": 2,
    "vary": {"treatment.effect": [0, *(i / 10 for i in range(1, 9))]},
}


@pytest.mark.parametrize("event", ["none", "overrun", "death", "timeout"])
def test_the_quick_tasks_of_many_cells_share_a_job_and_give_the_same_rows(tmp_path, event):
    with patch.object(TaskSizer, "expected_seconds", return_value=1):
        expected, _ = run(tmp_path / "apart", **GRID)
    sizes, collect = [], InlinePool.collect

    def eventful(pool):
        sizes.append(len(pool.jobs[-1].tasks))
        if len(sizes) == 1 and event in ("death", "timeout"):
            fit = Reading(task=2, replication=1, method=0, tau=1, seconds=9)
            return pool.jobs.pop(), Death("It died.", fit if event == "timeout" else None)
        return collect(pool)

    with (
        patch.object(InlinePool, "collect", eventful),
        patch.object(TaskSizer, "expected_seconds", return_value=0.001),
        patch("pvrf_sim.study.execution.jobs._MOST_SECONDS", -1 if event == "overrun" else 600),
    ):
        rows, n_computed = run(tmp_path, **GRID)
    assert (sizes[0], n_computed) == (9, 36)
    failed = rows[rows["status"] == "failed"]
    places = failed[["treatment.effect", "replication", "method"]].to_numpy().tolist()
    assert places == ([[0.2, 1, "rmst"]] if event == "timeout" else [])
    assert_same_rows(rows.drop(failed.index), expected.drop(failed.index))


def test_the_time_left_is_weighted_by_each_methods_cost(tmp_path):
    methods = ["logrank", toy("slow", pause=0.2)]
    scenario = load_scenario(write_config(tmp_path, methods=methods, tau={"values": [0.4]}))
    left = {}

    def report(counts):
        if counts.computed:
            left[counts.computed] = counts.work_left()

    with in_process():
        run_studies([scenario], RunOptions(tmp_path), report)
    assert 0.6 < left[4] < 2.01  # by rows it would be 0.5
    assert left[6] == 0


def test_a_crash_in_a_batch_fails_its_one_row(tmp_path):
    design = TRIAL | {"replications": 300, "tau": {"values": [0.5, 1]}}
    expected, _ = run(tmp_path / "clean", **design)
    collect = InlinePool.collect

    def crashing(pool):
        is_fatal = any(
            217 in task.replications
            and "rmst" in [each.name for each in task.methods]
            and 1 in [each.tau for each in task.horizons]
            for task in pool.jobs[-1].tasks
        )
        return (pool.jobs.pop(), Death("It died.")) if is_fatal else collect(pool)

    with patch.object(InlinePool, "collect", crashing):
        rows, _ = run(tmp_path, **design)
    failed = rows[rows["status"] == "failed"]
    assert failed[["replication", "method", "tau"]].to_numpy().tolist() == [[217, "rmst", 1]]
    assert_same_rows(rows.drop(failed.index), expected.drop(failed.index))
    rows, n_computed = run(tmp_path, **design)
    assert n_computed == 1
    assert_same_rows(rows, expected)
