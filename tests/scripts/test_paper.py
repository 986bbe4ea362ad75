"""The committed run, and the script that judges it."""

import numpy as np
import pandas as pd
import pytest

from pvrf_sim import read_results, run_study
from pvrf_sim.study.scenario.result_columns import TRIAL_COLUMNS
from scripts.paper import findings
from scripts.paper.horizons import horizons_page
from scripts.study_cases import ROOT, bundled

PAPER = ROOT / "results" / "paper"


@pytest.fixture(scope="module")
def rows():
    return read_results(PAPER)


def test_the_committed_run_is_whole(rows):
    assert len(rows) == 42_000
    assert "failed" not in set(rows["status"])


def test_a_fresh_replication_gives_the_committed_rows(rows, tmp_path):
    fresh = run_study(bundled("scenario4", censoring=0.5, replications=1), tmp_path)
    stored = rows.query("scenario == 'scenario4' and censoring == 0.5 and replication == 0")
    # Another kind of processor may differ in the last digits, which an optimiser magnifies.
    tables = (
        table.drop(columns=["seconds", "version", *TRIAL_COLUMNS]).reset_index(drop=True)
        for table in (fresh, stored)
    )
    pd.testing.assert_frame_equal(*tables, rtol=1e-4, atol=1e-6)


def test_the_pages_show_what_the_scripts_compute(rows):
    for name, page in (("findings", findings.findings_page), ("table-a2", horizons_page)):
        assert (PAPER / f"{name}.md").read_text(encoding="utf-8").strip() == page(rows)
    manual = (ROOT / "docs/methods/reproduction.md").read_text(encoding="utf-8")
    assert findings.verdict_tables(rows)[0] in manual


@pytest.mark.parametrize(
    ("gaps", "expected"),
    [
        ((1, 1), "holds (2/0/0)"),
        ((1, 0), "holds, with ties (1/1/0)"),
        ((0, 0), "a tie (0/2/0)"),
        ((1, -1), "**fails** (1/0/1)"),
    ],
)
def test_verdicts_use_paired_differences(gaps, expected):
    # The replications differ a thousand times more than the methods, so only pairing tells.
    shared, jitter = 1000.0 * np.arange(10), np.tile([-0.1, 0.1], 5)
    errors = {"a": shared, "b": shared + gaps[0] + jitter, "c": shared + gaps[1] + jitter}
    table = pd.DataFrame({("rmse", "scenario1", name, 0.5): e for name, e in errors.items()})
    claims = findings.ranked(1, ["rmse"], ["a"], ["b", "c"], at=[0.5])
    assert findings.verdict(findings.weigh(claims, table)) == expected
    reversal = findings.weigh(findings.negated(claims), table)
    assert (reversal[0].outcome == "for") == (min(gaps) < 0)
