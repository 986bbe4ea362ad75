"""Whole jobs: a replication and an analysis."""

import math
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from pvrf_sim import pseudo_values
from pvrf_sim.study.scenario.cells import calibrated_cells
from scripts.benchmark.peers import Rows, beside, fastest, in_r, shown
from scripts.benchmark.versions import run_command, version_folders, worker
from scripts.study_cases import bundled
from scripts.time_analysis import made_up_trial

FORESTS = ("cart_forest", "conditional_forest")
# Scenario 4 at 50% censoring, as both versions write it.
_SETTING = {
    "censoring": {"proportion": 0.5, "shape": 1},
    "event": {"rate": 1.28, "shape": 1},
    "transition": 1,
}


def one_replication(n_timed: int = 6) -> Rows:
    """The mean of the rows' own times. A first replication, which loads the code, is left out."""
    overrides, studies = {"settings": [_SETTING], "replications": n_timed + 1}, []
    for folder in version_folders():
        with worker(folder) as ask:
            studies.append(ask("study", folder / "configs" / "scenario4.yaml", overrides))
    ours, *released = (_seconds_by_method(rows) for rows in studies)
    theirs = _replication_in_r(studies[0])
    return [
        {
            "methods": name,
            "pvrf-sim": shown(seconds, " s"),
            "over the release's": shown(seconds / released[0][name] if released else math.nan),
            "R": beside(r_seconds, seconds),
        }
        for (name, seconds), r_seconds in zip(ours.items(), [*theirs, sum(theirs)], strict=True)
    ]


def _seconds_by_method(rows: pd.DataFrame) -> dict[str, float]:
    if (rows["status"] == "failed").any():
        raise RuntimeError("A fit failed, so its time means nothing.")
    timed = rows[rows["replication"] > rows["replication"].min()]
    seconds = timed.groupby("method")["seconds"].sum() / timed["replication"].nunique()
    others = seconds.drop(list(FORESTS)).sum()
    return {**seconds[list(FORESTS)], "the other five": others, "all seven": seconds.sum()}


def _replication_in_r(rows: pd.DataFrame) -> list[float]:
    [cell] = calibrated_cells(bundled("scenario4", settings=[_SETTING]))
    sample, tau = cell.draw(0, "train"), cell.population.horizons[2].tau
    y = pseudo_values(sample.time, sample.event, tau)
    table = sample.X.assign(time=sample.time, event=1 * sample.event, y=y)
    mtry = [rows.loc[rows["method"] == name, "mtry"].mode()[0] for name in FORESTS]
    return in_r("replication", table, cell.population.transition, *mtry, n_results=3)


def an_analysis() -> Rows:
    """success_a.yaml on a made-up table of that trial's shape: the whole command, on all cores."""

    def seconds(folder: Path, table: pd.DataFrame) -> float:
        with tempfile.TemporaryDirectory() as out:
            table.to_csv(data := Path(out) / "trial.csv", index=False)
            arguments = ("analyze", "configs/success_a.yaml", "--data", data, "--out", out)
            return fastest(partial(run_command, folder, *arguments), 1)

    table = made_up_trial()
    for folder in version_folders():
        seconds(folder, table.head(300))  # so that compiling is not timed
    ours, *released = (seconds(folder, table) for folder in version_folders())
    share = ours / released[0] if released else math.nan
    return [{"rows": len(table), "analyze": shown(ours, " s"), "over the release's": shown(share)}]
