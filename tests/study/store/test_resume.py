import errno
import json
import shutil
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import pytest

from pvrf_sim import load_scenario, read_results, run_study
from pvrf_sim.errors import DataWarning, InputError
from pvrf_sim.simulation.calibration import calibrate
from pvrf_sim.study.store.locks import Locks, Shard
from pvrf_sim.study.store.writer import Store
from tests.study.support import BASE, assert_same_rows, in_process, run, toy

FIXTURES = Path(__file__).parent / "fixtures"
TWO_SETTINGS = [{"censoring": {"proportion": 0}}, *BASE["settings"]]


def contents(folder):
    return {path.name: path.read_bytes() for path in (folder / "out/tiny").iterdir()}


def test_a_finished_study_is_two_files_without_a_path_of_this_machine(tmp_path):
    run(tmp_path)
    before = contents(tmp_path)
    assert set(before) == {"manifest.json", "metrics.parquet"}
    assert tmp_path.name.encode() not in before["manifest.json"]
    assert run(tmp_path)[1] == 0
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("first", "later", "n_new"),
    [
        ({}, {"replications": 5}, 8),
        ({}, {"methods": [toy("new"), *BASE["methods"]]}, 6),
        ({}, {"tau": {"values": [0.2, 0.4, 0.8]}}, 6),
        ({"tau": {"quantiles": [0.7]}}, {"tau": {"quantiles": [0.5, 0.7]}}, 6),
        ({}, {"settings": TWO_SETTINGS}, 12),
        ({"vary": {"effects.x2": [0]}}, {"vary": {"effects.x2": [0.5, 0]}}, 12),
    ],
)
def test_growing_a_study_computes_only_what_is_new(tmp_path, first, later, n_new):
    run(tmp_path / "grown", **first)
    grown, n_computed = run(tmp_path / "grown", **later)
    assert n_computed == n_new
    assert_same_rows(grown, run(tmp_path / "fresh", **later)[0])
    again, n_computed = run(tmp_path / "grown", **first)
    assert n_computed == 0
    assert_same_rows(again, grown)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 6}, "seed was 5 and is now 6"),
        ({"effects": {"x1": 0.6}}, "effects.x1 was 0.5 and is now 0.6"),
        ({"effects": {}}, "effects.x1 was 0.5 and is now not set"),
        ({"n_test": 60, "settings": TWO_SETTINGS[:1]}, "n_test was 50 and is now 60"),
        (
            {"settings": [{"censoring": {"proportion": 0.3, "shape": 2}}]},
            "settings.0.3.censoring.shape was 1.0 and is now 2.0",
        ),
        ({"methods": [toy("toy", after=1)]}, "methods.toy.params.after was not set and is now 1"),
        ({"vary": {"n_train": [120]}}, r"vary had the keys \[\] and now has \[n_train\]"),
    ],
)
def test_a_changed_study_is_refused_unless_overwritten(tmp_path, changes, message):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        run(tmp_path, **changes)
    assert contents(tmp_path) == before
    rows, n_computed = run(tmp_path, {"overwrite": True}, **changes)
    assert n_computed == len(rows)


def test_a_parameter_of_another_type_is_a_change(tmp_path):
    run(tmp_path, methods=[toy("m", after=1)])
    with pytest.raises(InputError, match=r"was 1 and is now 1\.0"):
        run(tmp_path, methods=[toy("m", after=1.0)])


def test_a_different_calibration_is_refused(tmp_path):
    run(tmp_path)
    path = tmp_path / "out/tiny/manifest.json"
    manifest = json.loads(path.read_text())
    manifest["cells"][0]["calibrated"]["censoring_rate"] *= 1.01
    path.write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="calibrated censoring_rate"):
        run(tmp_path)


def test_a_machine_that_rounds_differently_continues_at_the_stored_horizons(tmp_path):
    def elsewhere(design, setting):
        population = calibrate(design, setting)
        horizons = tuple(each._replace(tau=each.tau * (1 + 1e-14)) for each in population.horizons)
        rate = population.censoring_rate * (1 - 1e-14)
        return replace(population, censoring_rate=rate, horizons=horizons)

    tau = {"quantiles": [0.5, 0.7]}
    run(tmp_path, tau=tau)
    with patch("tests.study.support._calibrate_once", elsewhere):
        rows, n_computed = run(tmp_path, tau=tau, replications=5)
    assert (n_computed, rows["tau"].nunique()) == (8, 2)
    assert_same_rows(rows, run(tmp_path / "fresh", tau=tau, replications=5)[0])


def test_only_failed_fits_are_retried(tmp_path):
    flag = tmp_path / "flag"
    flag.touch()
    methods = [toy("m", fault="raise", after=0.5, flag=str(flag)), toy("w", fault="warn")]
    assert (run(tmp_path, methods=methods)[0]["status"] == "failed").sum() == 3
    flag.unlink()
    rows, n_computed = run(tmp_path, methods=methods)
    assert n_computed == 3
    assert_same_rows(rows, run(tmp_path / "fresh", methods=methods)[0])


@pytest.mark.parametrize("tail", [b"", b"\0\0\0\n"])
def test_a_torn_journal_is_read_and_resumed(tmp_path, tail):
    whole, _ = run(tmp_path / "whole")
    with patch.object(Store, "finish", lambda store: store._journal.close()):
        run(tmp_path)
    journal = tmp_path / "out/tiny/unmerged-1-of-1.jsonl"
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join(lines[:5]) + lines[5][:30] + tail)
    with pytest.warns(DataWarning, match="unfinished: it has 5 of 12 rows"):
        assert len(read_results(tmp_path / "out")) == 5
    rows, n_computed = run(tmp_path)
    assert n_computed == 7
    assert_same_rows(rows, whole)
    assert set(contents(tmp_path)) == {"manifest.json", "metrics.parquet"}


def test_a_kill_between_merging_and_deleting_a_journal_doubles_no_row(tmp_path):
    with patch.object(Store, "finish", lambda store: store._journal.close()):
        whole, _ = run(tmp_path)
    journal = tmp_path / "out/tiny/unmerged-1-of-1.jsonl"
    saved = journal.read_bytes()
    run(tmp_path)
    journal.write_bytes(saved)
    assert_same_rows(read_results(tmp_path / "out"), whole)


def test_merging_during_a_run_loses_nothing(tmp_path):
    with patch.multiple("pvrf_sim.study.store.writer", _MERGE_SECONDS=0, _MERGE_SPACING=0):
        rows, _ = run(tmp_path / "often")
    assert_same_rows(rows, run(tmp_path / "once")[0])


def test_a_full_disk_keeps_what_was_saved(tmp_path):
    run(tmp_path, replications=1)
    full = OSError(errno.ENOSPC, "No space left on device")
    with (
        patch("pyarrow.parquet.write_table", side_effect=full),
        pytest.raises(OSError, match=r"No space left on device\. What was saved is kept"),
    ):
        run(tmp_path)
    rows, n_computed = run(tmp_path)
    assert (len(rows), n_computed) == (12, 0)


def test_three_shards_make_the_whole(tmp_path):
    for shard in ("3/3", "1/3"):
        with pytest.warns(DataWarning, match="unfinished"):
            run(tmp_path, {"shard": shard}, replications=4)
    rows, n_computed = run(tmp_path, {"shard": "2/3"}, replications=4)
    assert n_computed == 4
    assert_same_rows(rows, run(tmp_path / "whole", replications=4)[0])


@pytest.mark.parametrize("shard", [None, "1/2", "2/3"])
def test_two_runs_cannot_do_the_same_work(tmp_path, shard):
    other = Locks(tmp_path / "out/tiny", Shard(1, 2))
    other.claim()
    with pytest.raises(InputError, match="Another run is doing the same work"):
        run(tmp_path, {"shard": shard})
    with pytest.warns(DataWarning, match="unfinished"):
        assert run(tmp_path, {"shard": "2/2"})[1] == 4
    other.release()


@pytest.mark.filterwarnings("ignore:.*several package versions")
def test_a_study_stored_in_format_1_opens_and_resumes(tmp_path):
    """The fixture was written by version 1.0.0. It must never be regenerated."""
    shutil.copytree(FIXTURES / "format1", tmp_path / "format1")
    with pytest.warns(DataWarning, match="it has 20 of 32 rows"):
        stored = read_results(tmp_path)
    scenario = load_scenario(FIXTURES / "format1.yaml")
    with in_process() as pool:
        resumed = run_study(scenario, tmp_path)
        assert sum(len(task.horizons) for task in pool.tasks) == 12
        fresh = run_study(scenario, tmp_path / "fresh")
    assert len(resumed.merge(stored)) == 20
    for column in ("tau", "rmse", "rmse_delta", "ate", "ate_se"):
        assert resumed[column].tolist() == pytest.approx(fresh[column].tolist(), nan_ok=True)


def test_a_newer_format_is_refused(tmp_path):
    run(tmp_path)
    (tmp_path / "out/tiny/manifest.json").write_text('{"format_version": 2}')
    for attempt in (lambda: read_results(tmp_path / "out"), lambda: run(tmp_path)):
        with pytest.raises(InputError, match="format version 2, which is newer"):
            attempt()


def test_a_copy_of_a_study_is_not_counted_twice(tmp_path):
    run(tmp_path)
    shutil.copytree(tmp_path / "out/tiny", tmp_path / "out/backup")
    with pytest.raises(InputError, match="both hold a study named 'tiny'"):
        read_results(tmp_path / "out")
