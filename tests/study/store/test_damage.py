"""Damage is always noticed, nothing else is called damage, and what is intact is kept."""

import shutil
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from pvrf_sim import read_results
from pvrf_sim.basics.errors import DataWarning, InputError
from pvrf_sim.study.store.manifest import read_manifest
from pvrf_sim.study.store.results import open_study
from pvrf_sim.study.store.sealed_parquet import seal, unseal
from tests.study.store.support import FIXTURES, contents, made_up, save, store_in


def flipped(raw, bit):
    changed = bytearray(raw)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def test_no_flipped_bit_changes_a_study_silently(tmp_path):
    save(tmp_path, made_up(range(20)), replications=30)
    save(tmp_path, made_up(range(20, 25)), made_up(range(25, 30)), merged=False, replications=30)
    folder, rng = tmp_path / "out/tiny", np.random.default_rng(0)
    whole, manifest, files = read_results(folder), read_manifest(folder), contents(tmp_path)
    assert len(files) == 3
    for name, raw in files.items():
        for bit in rng.choice(8 * len(raw), 334, replace=False):
            (folder / name).write_bytes(flipped(raw, bit))
            try:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    rows = read_results(folder)
            except InputError as error:
                assert name in str(error) or "newer" in str(error)
                continue
            # Such as the e of a number's exponent made an E, or a line of a journal left out.
            assert read_manifest(folder) == manifest
            assert rows.equals(whole) or (caught and len(rows.merge(whole)) == len(rows))
        (folder / name).write_bytes(raw)


def test_the_checksums_cover_every_byte_of_a_parquet_file():
    with patch("pvrf_sim.study.store.sealed_parquet._FEWEST_ROWS", 2):
        table = pa.table({"text": list("abcde"), "number": np.arange(5.0)})
        raw = bytes(seal(table))
    assert unseal(raw) == (table, 0)
    for byte in range(len(raw)):
        found = unseal(flipped(raw, 8 * byte + byte % 8))
        assert found is None or (found.n_damaged in (1, 2) and found.table.num_rows in (3, 4))


def test_a_run_keeps_the_intact_parts_of_a_damaged_file(tmp_path):
    save(tmp_path, made_up(range(2500)), replications=2500)
    path, whole = tmp_path / "out/tiny/metrics.parquet", read_results(tmp_path / "out")
    pd.testing.assert_frame_equal(pd.read_parquet(path), whole)
    path.write_bytes(flipped(path.read_bytes(), 8 * 500))
    with pytest.raises(InputError, match=r"holds 1,000 rows.*keeps the other 1,500"):
        read_results(tmp_path / "out")
    with pytest.warns(DataWarning, match="intact rows are kept, and 1,000 are lost"):
        save(tmp_path, replications=2500)
    assert open_study(path.parent).rows["replication"].tolist() == list(range(1000, 2500))


@pytest.mark.parametrize("harm", ["cut", "emptied", "rewritten"])
def test_a_file_without_its_checksums_is_refused_and_left_alone(tmp_path, harm):
    save(tmp_path, made_up(range(3)))
    path = tmp_path / "out/tiny/metrics.parquet"
    if harm == "rewritten":
        pd.read_parquet(path).assign(ate=0.0).to_parquet(path)
    else:
        path.write_bytes(path.read_bytes()[: -20 if harm == "cut" else 0])
    before = contents(tmp_path)
    for attempt in (lambda: read_results(path.parent), lambda: save(tmp_path)):
        with pytest.raises(InputError, match="damaged, or another program has rewritten it"):
            attempt()
    assert contents(tmp_path) == before


def test_a_study_with_no_intact_row_starts_again(tmp_path):
    save(tmp_path, made_up(range(3)))
    path = tmp_path / "out/tiny/metrics.parquet"
    path.write_bytes(flipped(path.read_bytes(), 100))
    with pytest.warns(DataWarning, match="3 are lost"):
        save(tmp_path, made_up([1]))
    assert open_study(path.parent).rows["replication"].tolist() == [1]


def test_a_damaged_line_of_a_journal_costs_no_other(tmp_path):
    save(tmp_path, made_up([0]), made_up([1]), made_up([2]), merged=False)
    path = tmp_path / "out/tiny/unmerged-1-of-1.journal"
    raw = path.read_bytes()
    path.write_bytes(raw[: len(raw) // 2] + bytes(40) + raw[len(raw) // 2 + 40 :])
    with store_in(tmp_path) as store, pytest.warns(DataWarning, match="damaged in 1 of its 3"):
        assert store.begin()["replication"].to_pylist() == [0, 2]


def test_a_torn_last_line_is_no_damage_and_nothing_is_appended_to_it(tmp_path):
    save(tmp_path, made_up([0]), made_up([1]), merged=False)
    path = tmp_path / "out/tiny/unmerged-1-of-1.journal"
    path.write_bytes(path.read_bytes()[:-30])
    assert len(open_study(path.parent).rows) == 1
    save(tmp_path, made_up([1, 2]), merged=False)
    assert len(read_results(path.parent)) == 3


@pytest.mark.parametrize("name", ["manifest.json", "unmerged-1-of-1.journal"])
def test_the_line_ends_that_git_gives_on_windows_are_no_damage(tmp_path, name):
    save(tmp_path, made_up(range(3)), merged=False)
    path = tmp_path / "out/tiny" / name
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert len(read_results(path.parent)) == 3


@pytest.mark.parametrize("reader", ["pyarrow.parquet.ParquetFile", "pyarrow.json.read_json"])
def test_a_lack_of_memory_is_not_called_damage(reader):
    with patch(reader, side_effect=pa.ArrowMemoryError("malloc")), pytest.raises(MemoryError):
        read_results(FIXTURES / "format1")


@pytest.mark.parametrize("name", ["metrics.parquet", "unmerged-1-of-1.jsonl"])
def test_a_broken_file_of_format_1_is_named(tmp_path, name):
    path = shutil.copytree(FIXTURES / "format1", tmp_path / "format1") / name
    path.write_bytes(path.read_bytes().replace(b"ate_true", b'ate_"rue'))
    with pytest.raises(InputError, match=f"{name} is damaged"):
        read_results(tmp_path)


@pytest.mark.parametrize("edit", [(b'"sha256"', b'"sha257"'), (b'version": 2', b'version": 1')])
def test_a_manifest_cannot_lose_its_checksum_unnoticed(tmp_path, edit):
    save(tmp_path, made_up(range(3)))
    path = tmp_path / "out/tiny/manifest.json"
    path.write_bytes(path.read_bytes().replace(*edit))
    with pytest.raises(InputError, match="its checksum does not hold"):
        read_results(path.parent)


def test_text_of_format_1_that_is_no_text_is_damage(tmp_path):
    path = shutil.copytree(FIXTURES / "format1", tmp_path / "format1") / "metrics.parquet"
    pd.read_parquet(path).to_parquet(path, compression=None, write_statistics=False)
    path.write_bytes(path.read_bytes().replace(b"unadjusted", b"unadj\xffsted"))
    with pytest.raises(InputError, match=r"metrics\.parquet is damaged"):
        read_results(tmp_path)
