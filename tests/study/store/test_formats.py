"""The fixtures were written by the releases that brought their formats. Never regenerate them."""

import json
import shutil
from contextlib import suppress
from unittest.mock import patch

import pandas as pd
import pytest

from pvrf_sim import __version__, load_scenario, read_results, run_study
from pvrf_sim.basics.errors import DataWarning, InputError
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.store.results import open_study
from tests.study.store.support import (
    FIXTURES,
    Killed,
    contents,
    dying_at,
    editing_manifest,
    is_locked,
    made_up,
    save,
)
from tests.study.support import in_process

pytestmark = pytest.mark.filterwarnings("ignore:.*several package versions")


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FIXTURES / "format1", tmp_path / "format1")


def resume(study, **overrides):
    with in_process():
        return run_study(load_scenario(FIXTURES / f"{study.name}.yaml", overrides), study.parent)


def format_of(study):
    return json.loads((study / "manifest.json").read_text())["format_version"]


def test_format_1_opens_with_nulls_and_resumes_in_format_2(old, tmp_path):
    with pytest.warns(DataWarning, match="it has 20 of 32 rows"):
        stored = read_results(old)
    assert stored[["p_value", "censored", "version"]].isna().all(axis=None)
    assert len(stored.merge(pd.read_parquet(old / "metrics.parquet"))) == 16
    resumed, fresh = resume(old), resume(tmp_path / "fresh/format1")
    assert len(resumed.merge(stored)) == 20
    assert (resumed["version"] == __version__).sum() == 12
    for column in ("tau", "rmse", "rmse_delta", "ate", "ate_se"):
        assert resumed[column].tolist() == pytest.approx(fresh[column].tolist(), nan_ok=True)
    assert (format_of(old), len(contents(old, ""))) == (2, 2)


@pytest.mark.filterwarnings("ignore:.*margin")
def test_format_2_opens_and_resumes(tmp_path):
    study = shutil.copytree(FIXTURES / "format2", tmp_path / "format2")
    with pytest.warns(DataWarning, match="it has 24 of 32 rows"):
        stored = read_results(study)
    kinds = set(zip(stored["status"], stored["warning_kinds"], strict=True))
    assert kinds == {("ok", ""), ("warning", "other"), ("short", "no_estimate")}
    resumed, fresh = resume(study), resume(tmp_path / "fresh/format2")
    assert len(resumed.merge(stored)) == 24
    assert resumed["estimand"].equals(fresh["estimand"])
    for column in ("ate", "ate_true", "p_value", "censored", "largest"):
        assert resumed[column].tolist() == pytest.approx(fresh[column].tolist(), nan_ok=True)


def test_a_run_that_adds_nothing_leaves_format_1_as_it_is(old):
    with pytest.warns(DataWarning, match="unfinished"):
        resume(old, replications=2)
    assert contents(old, "") == contents(FIXTURES, "format1")


def test_format_1_without_a_journal_migrates(old):
    (old / "unmerged-1-of-1.jsonl").unlink()
    stored = open_study(old).rows
    assert len(resume(old).merge(stored)) == 16


@pytest.mark.parametrize("tail", [b"", b"\0\0\0\n"])
def test_a_torn_journal_of_format_1_is_read(old, tail):
    journal = old / "unmerged-1-of-1.jsonl"
    journal.write_bytes(journal.read_bytes()[:-30] + tail)
    assert len(open_study(old).rows) == 19


def test_a_journal_of_format_1_with_no_whole_line_is_empty(old):
    (old / "unmerged-1-of-1.jsonl").write_text('{"scen')
    assert len(open_study(old).rows) == 16


def test_a_migration_holds_the_lock_and_its_rows_are_checked_at_once(old):
    def killed(path, content):
        assert is_locked(old)
        assert path.name == "manifest.json"
        raise Killed

    with (
        patch("pvrf_sim.study.store.writer.replace_file", killed),
        suppress(Killed),
    ):
        resume(old)
    path = old / "metrics.parquet"
    path.write_bytes(b"Q" + path.read_bytes()[1:])
    with pytest.raises(InputError, match="damaged in a part that holds 20 rows"):
        read_results(old)


def test_a_migration_killed_at_any_step_keeps_every_row(tmp_path):
    stored, formats = open_study(FIXTURES / "format1").rows, []
    while 2 not in formats:
        study = shutil.copytree(FIXTURES / "format1", tmp_path / f"{len(formats)}/format1")
        with dying_at(len(formats)), suppress(Killed):
            resume(study)
        formats.append(format_of(study))
        pd.testing.assert_frame_equal(open_study(study).rows, stored)
        assert len(resume(study).merge(stored)) == 20
    assert len(formats) > 3


def test_a_newer_format_is_refused(tmp_path):
    save(tmp_path, made_up(range(3)))
    (tmp_path / "out/tiny/manifest.json").write_text('{"format_version": 3}')
    for attempt in (lambda: read_results(tmp_path / "out"), lambda: save(tmp_path)):
        with pytest.raises(InputError, match="format version 3, which is newer"):
            attempt()


def test_a_later_version_of_this_format_is_not_called_damaged(tmp_path):
    save(tmp_path, made_up(range(3)))
    with editing_manifest(tmp_path) as manifest:
        manifest.methods["new"] = MethodSpec.model_construct(name="n", method="n", interval="new")
    with pytest.raises(InputError, match=r"methods\.new\.interval.*upgrade pvrf-sim"):
        read_results(tmp_path / "out")
