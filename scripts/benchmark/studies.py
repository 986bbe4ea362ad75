"""A whole replication of the paper's study."""

import math

import pandas as pd

from pvrf_sim import pseudo_values
from pvrf_sim.study.scenario.cells import calibrated_cells
from scripts.benchmark.peers import Rows, beside, in_r, shown
from scripts.benchmark.versions import version_folders, worker
from scripts.study_cases import bundled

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
