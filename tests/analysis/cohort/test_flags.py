"""The command's flags for reading a file, and what it writes."""

import json
from pathlib import Path

import pandas as pd
from typer.testing import CliRunner

from pvrf_sim.cli.app import app
from tests.analysis.support import TRIAL


def command(path, *options):
    flags = ["--time", "end", "--event", "status", "--tau", "150", "--methods", "gee"]
    return CliRunner().invoke(app, ["analyze", str(path), *flags, *options])


def test_every_flag_reaches_the_analysis(tmp_path, monkeypatch):
    entry = pd.Timestamp("2020-01-01")
    table = TRIAL.assign(
        number=[f"{row:04}" for row in TRIAL.index],
        entry=entry,
        end=entry + pd.to_timedelta((10 * TRIAL["months"]).round(), unit="D"),
        centre=TRIAL["centre"].replace({"Köln": "Łódź", "None": "?"}),
        status=TRIAL["status"].map({1: "zmarł", 0: "żyje"}),
    ).drop(columns="months")
    path, out = tmp_path / "trial.csv", tmp_path / "out"
    table.to_csv(path, sep=";", decimal=",", encoding="cp1250", index=False, na_rep="-9")
    rename, refused = Path.replace, []

    def as_on_windows(source, target):
        # A file keeps the permissions of the folder that it was made in.
        assert source.parent.stat().st_mode == target.parent.stat().st_mode
        if not refused and ".writing" not in str(target):
            refused.append(target)
            raise PermissionError
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    flags = "--start entry --id number --encoding cp1250 --decimal , --missing ? --missing -9 "
    flags += "--categorical nodes --incomplete keep --where arm=drug --subgroups centre"
    result = command(path, *flags.split(), "--out", str(out))
    assert result.exit_code == 0, result.output
    assert "Event: status = zmarł (28); censored: żyje (12)" in result.stdout
    drug = table[table["arm"] == "drug"]
    assert pd.read_csv(out / "predictions.csv", dtype=str)["id"].tolist() == [*drug["number"]]
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    assert summary["missing"]["centre"] == (drug["centre"] == "?").sum()
    assert "nodes[1]" in summary["gee_coefficients"]
    assert "centre: Łódź" in summary["methods"]["gee"]["subgroups"]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "40 rows where “arm” is “drug”" in page
    assert "<i>Missing</i>" in page
    assert refused[0].exists()
    assert not list(out.glob(".writing*"))


def test_where_needs_a_column_and_a_value(tmp_path):
    result = command(tmp_path / "trial.csv", "--where", "arm")
    assert (result.exit_code, "--where takes COL=VALUE" in result.stderr) == (2, True)
