"""Kills, power cuts, full disks, other runs and Windows, each by imitation."""

import errno
import os
import re
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from unittest.mock import patch

import pytest

from pvrf_sim import read_results
from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.file_replacement import replace_file
from pvrf_sim.study.store.locks import Locks, Shard
from pvrf_sim.study.store.results import open_study
from tests.study.store.support import contents, is_locked, made_up, save, store_in

FULL = OSError(errno.ENOSPC, "No space left on device")
JOURNAL = "unmerged-1-of-1.journal"


def stored(folder, column="replication"):
    return open_study(folder / "out/tiny").rows[column].tolist()


@contextmanager
def watching(folder, note=lambda: None):
    """Lists what is synced, renamed and deleted in the study's folder."""
    study, events = folder / "out/tiny", []

    def name(path):
        return re.sub(r"\.\w{8}(?=\.partial)", "", path.name)

    def sync(descriptor):
        known = [study, *study.iterdir()]
        path = next(each for each in known if os.path.samestat(each.stat(), os.fstat(descriptor)))
        events.append(("sync", name(path), path.stat().st_size))

    def noting(verb, method):
        def noted(path, *args, **keywords):
            if path.parent == study and path.exists():
                events.append((verb, name(path), note()))
            return method(path, *args, **keywords)

        return noted

    spies = {"replace": noting("rename", Path.replace), "unlink": noting("delete", Path.unlink)}
    with patch("os.fsync", sync), patch.multiple(Path, **spies):
        yield events


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder")
def test_rows_are_on_the_disk_before_their_other_copy_is_deleted(tmp_path):
    with store_in(tmp_path) as store:
        store.begin()
        with watching(tmp_path) as events:
            store.append(made_up(range(3)))
            store.finish()
    partial = ".metrics.parquet.partial"
    assert [event[:2] for event in events] == [
        ("sync", JOURNAL),
        ("sync", partial),
        ("rename", partial),
        ("sync", "tiny"),
        ("delete", JOURNAL),
    ]
    assert events[1][2] == len(contents(tmp_path)["metrics.parquet"])


def test_a_small_file_is_flushed_before_it_is_synced(tmp_path):
    save(tmp_path)
    with watching(tmp_path) as events:
        replace_file(tmp_path / "out/tiny/small", b"abc")
    assert events[0] == ("sync", ".small.partial", 3)


def test_files_change_only_under_the_lock_and_the_manifest_is_deleted_last(tmp_path):
    save(tmp_path, made_up([0]))
    save(tmp_path, made_up([1]), merged=False)
    with watching(tmp_path, lambda: is_locked(tmp_path / "out/tiny")) as events:
        save(tmp_path, made_up([2]), overwrite=True)
    changes = [event for event in events if event[0] != "sync"]
    assert [name for _, name, _ in changes[:3]] == [JOURNAL, "metrics.parquet", "manifest.json"]
    assert all(locked for *_, locked in changes)
    assert stored(tmp_path) == [2]


def test_a_running_shard_keeps_its_journal_and_a_dead_one_is_merged(tmp_path):
    with store_in(tmp_path, "1/2") as first:
        first.begin()
        first.append(made_up([0]))
        save(tmp_path, made_up([1]), shard="2/2", merged=False)
        save(tmp_path, made_up([3]), shard="2/2")
        first.append(made_up([2]))
    assert stored(tmp_path) == [0, 1, 2, 3]
    save(tmp_path, made_up([5]), shard="2/2", merged=False)
    save(tmp_path, shard="1/3")
    assert len(contents(tmp_path)) == 2
    (tmp_path / "out/tiny/.metrics.parquet.partial").write_text("left by a kill")
    save(tmp_path)
    assert set(contents(tmp_path)) == {"manifest.json", "metrics.parquet"}


def test_a_reader_misses_no_row_of_a_run_that_merges_meanwhile(tmp_path):
    read_bytes = Path.read_bytes
    for moment in (JOURNAL, "metrics.parquet"):
        with store_in(tmp_path, overwrite=True) as store:
            store.begin()
            store.append(made_up(range(3)))

            def interrupted(path, moment=moment, store=store):
                if path.name == moment:
                    store.finish()
                return read_bytes(path)

            with patch.object(Path, "read_bytes", interrupted):
                assert stored(tmp_path) == [0, 1, 2]


def test_a_row_in_both_files_counts_once_and_a_success_beats_a_failure(tmp_path):
    save(tmp_path, made_up([0, 1]), made_up([2], status="failed"))
    save(tmp_path, made_up([0, 2]), made_up([1], status="failed"), merged=False)
    assert stored(tmp_path, "status") == ["ok"] * 3


def test_a_long_run_merges_as_it_goes(tmp_path):
    often = patch.multiple("pvrf_sim.study.store.writer", _MERGE_SECONDS=0, _MERGE_SPACING=0)
    with often, store_in(tmp_path) as store:
        store.begin()
        for replication in range(3):
            store.append(made_up([replication]))
            assert JOURNAL not in contents(tmp_path)
    assert stored(tmp_path) == [0, 1, 2]


def test_a_write_that_the_system_cuts_short_is_continued(tmp_path):
    class Slow(FileIO):
        def write(self, data):
            return super().write(data[:500])

    with patch("pvrf_sim.study.store.journal.FileIO", Slow):
        save(tmp_path, made_up(range(3)))
    assert stored(tmp_path) == [0, 1, 2]


def test_a_full_disk_keeps_what_was_saved(tmp_path):
    save(tmp_path, made_up([0]))
    with store_in(tmp_path) as store:
        store.begin()
        store.append(made_up([1, 2]))
        kept = pytest.raises(OSError, match=r"No space left on device\. What was saved is kept")
        with patch("os.fsync", side_effect=FULL), kept:
            store.finish()
    assert set(contents(tmp_path)) == {"manifest.json", "metrics.parquet", JOURNAL}
    assert stored(tmp_path) == [0, 1, 2]


def test_a_merge_that_fails_does_not_hide_why_the_run_ended(tmp_path):
    merge = patch("pvrf_sim.study.store.row_files.seal", side_effect=FULL)
    with merge, pytest.raises(KeyboardInterrupt), store_in(tmp_path) as store:
        store.begin()
        store.append(made_up([0]))
        raise KeyboardInterrupt


def test_a_last_merge_that_fails_is_reported(tmp_path):
    with patch("pvrf_sim.study.store.row_files.seal", side_effect=FULL), pytest.raises(OSError):
        save(tmp_path, made_up([0]))


def test_a_shard_merges_with_the_columns_that_another_has_widened(tmp_path):
    key = "effects.x1"
    with store_in(tmp_path, "1/2", vary={key: [1]}) as first:
        first.begin()
        first.append(made_up([0], **{key: 1}))
        save(tmp_path, made_up([1], **{key: 0.5}), shard="2/2", vary={key: [0.5]})
    assert stored(tmp_path, key) == [0.5, 1]


def test_a_quantile_and_a_tau_of_one_value_are_two_horizons_with_no_target_censoring(tmp_path):
    save(tmp_path, made_up([0], censoring=None, tau_quantile=0.4), made_up([0], censoring=None))
    assert len(stored(tmp_path)) == 2


def test_a_run_that_is_refused_or_over_holds_no_lock(tmp_path):
    with store_in(tmp_path) as finished:
        finished.begin()
    refused = store_in(tmp_path, seed=6)
    with pytest.raises(InputError, match="seed was 5"):
        refused.__enter__()
    assert Locks(tmp_path / "out/tiny", Shard()).others_running() == []


def test_a_shard_is_claimed_under_the_lock_so_that_two_cannot_both_find_it_free(tmp_path):
    locks, seen = Locks(tmp_path / "tiny", Shard()), []
    locks.others_running = lambda: seen.append(is_locked(tmp_path / "tiny")) or []
    locks.claim()
    locks.release()
    assert seen == [True]


def test_two_names_of_one_folder_share_its_locks(tmp_path):
    with store_in(tmp_path) as store:
        store.begin()
        (tmp_path / "link").symlink_to(tmp_path / "out/tiny")
        with pytest.raises(InputError, match="Another run"):
            Locks(tmp_path / "link", Shard()).claim()


@pytest.mark.parametrize("action", ["replace", "unlink"])
def test_what_windows_refuses_while_a_reader_has_the_file_is_tried_again(tmp_path, action):
    method, refusals = getattr(Path, action), [PermissionError(errno.EACCES, "in use")] * 2

    def in_use(path, *args, **keywords):
        if refusals and path.exists():
            raise refusals.pop()
        return method(path, *args, **keywords)

    with patch.object(Path, action, in_use):
        save(tmp_path, made_up(range(3)))
    assert not refusals
    assert len(read_results(tmp_path / "out")) == 3
    assert set(contents(tmp_path)) == {"manifest.json", "metrics.parquet"}


def test_a_lock_that_is_not_released_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("pvrf_sim.study.store.locks._SILENT_WAIT_SECONDS", 0)
    first, second = (Locks(tmp_path / "tiny", Shard()) for _ in range(2))
    # The tests turn warnings into errors, which ends the wait.
    with first.writing(), pytest.raises(UserWarning, match=r"its locks: delete .*tiny"):
        second.claim()
