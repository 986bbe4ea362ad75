import errno
import io

import pandas as pd
from typer.testing import CliRunner

from pvrf_sim import read_results
from pvrf_sim.cli.app import app
from tests.study.store.support import contents, made_up, save


def export(*arguments):
    return CliRunner().invoke(app, ["export", *map(str, arguments)], catch_exceptions=False)


def test_every_row_is_exported_with_every_digit(tmp_path, monkeypatch):
    monkeypatch.setattr("pvrf_sim.cli.export._ROWS_AT_ONCE", 2)
    rows = made_up(range(5), ate_se=0.1, ate_true=1 / 3, mtry=3, message='=τ,\n"b"')
    save(tmp_path, rows, replications=6)
    result = export(tmp_path / "out", "--out", tmp_path / "new/rows.csv")
    assert "unfinished" in result.stderr
    raw = (tmp_path / "new/rows.csv").read_bytes()
    assert raw == export(tmp_path / "out").stdout_bytes
    found = pd.read_csv(io.BytesIO(raw), float_precision="round_trip")
    needed = ["replication", "method", "ate", "ate_se", "ate_true", "mtry"]
    pd.testing.assert_frame_equal(found[needed], rows.to_pandas()[needed], check_exact=True)
    assert set(found["message"]) == {'\'=τ,\n"b"'}


def test_a_study_is_not_replaced_by_its_export(tmp_path):
    save(tmp_path, made_up(range(3)))
    before = contents(tmp_path)
    assert export(tmp_path / "out", "--out", tmp_path / "out/tiny/metrics.parquet").exit_code == 2
    assert contents(tmp_path) == before
    assert len(read_results(tmp_path / "out")) == 3


def test_an_export_that_fails_halfway_keeps_the_old_file(tmp_path, monkeypatch):
    def pieces(*_):
        yield b"half"
        raise OSError(errno.ENOSPC, "No space left on device")

    save(tmp_path, made_up(range(3)))
    (path := tmp_path / "rows.csv").write_text("old")
    monkeypatch.setattr("pvrf_sim.cli.export._pieces", pieces)
    result = export(tmp_path / "out", "--out", path)
    assert (result.exit_code, path.read_text()) == (2, "old")
    assert result.stderr == f"error: {path}: No space left on device\n"
