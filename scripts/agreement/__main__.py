"""Our Cox and lognormal coefficients beside R's, on rough trials and on public cohorts."""

import json
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim import CoxRMST, InputError, LognormalRMST, survival_outcome
from pvrf_sim.basics.errors import FitError
from scripts.agreement.rough import rough_trial
from scripts.real_data import cohorts

N_ROUGH = 500
TOLERANCE = 0.01
MODELS = {"cox": CoxRMST, "lognormal": LognormalRMST}


def compare(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each table and model."""
    tables = {name: _as_numbers(table) for name, table in tables.items()}
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        subprocess.run(["Rscript", Path(__file__).with_name("peers.R"), folder], check=True)
        peers = {name: json.loads(Path(folder, f"{name}.json").read_text()) for name in tables}
    return pd.DataFrame([row for name in tables for row in _rows(name, tables[name], peers[name])])


def _as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Dummies, under names that R leaves as they are."""
    X = pd.get_dummies(table.drop(columns=["time", "event"]), drop_first=True, dtype=float)
    return table[["time", "event"]].join(X.set_axis([f"x{j}" for j in range(X.shape[1])], axis=1))


def _rows(name: str, table: pd.DataFrame, peers: dict[str, Any]) -> Iterator[dict[str, Any]]:
    X, y = table.drop(columns=["time", "event"]), survival_outcome(table["time"], table["event"])
    for method, model in MODELS.items():
        theirs, distance, refusal = peers.get(method), np.nan, ""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                ours = model(table["time"].median()).fit(X, y).coefficients_["estimate"]
            except (InputError, FitError) as error:
                refusal = str(error)
        infinite = any("may be infinite" in str(each.message) for each in caught)
        # Where a step overshoots, R can give an infinite coefficient as NA, without a warning.
        gave_up = bool(theirs and infinite and len(theirs["term"]) < len(ours))
        if theirs and not refusal and not gave_up:
            whole = list(ours.index) == theirs["term"]
            distance = (abs(ours - theirs["estimate"]) / theirs["se"]).max() if whole else np.inf
        yield {
            "table": name,
            "method": method,
            "r_converged": bool(theirs) and not gave_up,
            "r_gave_up": gave_up,
            "distance": distance,
            "infinite": infinite,
            "refusal": refusal,
        }


def report(title: str, rows: pd.DataFrame) -> bool:
    """Prints the comparison, and says whether it is within the tolerance."""
    print(f"{title}: {rows['table'].nunique()} tables")
    fitted = rows[rows["r_converged"]]
    for method, own in fitted.groupby("method"):
        refused = (rows["method"] == method) & (rows["refusal"] != "")
        print(
            f"  {method}: R converged on {len(own)}; largest distance {own['distance'].max():.2g} "
            f"standard errors; we refused {(own['refusal'] != '').sum()} of these and "
            f"{refused.sum()} in all, and warned of infinity in {own['infinite'].sum()} of these"
        )
    if gave_up := [f"{row.table} ({row.method})" for row in rows[rows["r_gave_up"]].itertuples()]:
        print(f"  Left out, since R gives NA for an infinite coefficient: {', '.join(gave_up)}")
    faults = fitted[~(fitted["distance"] <= TOLERANCE)]
    if len(faults):
        print(faults.drop(columns=["r_converged", "r_gave_up"]).to_string(index=False))
    return faults.empty


def main() -> None:
    if shutil.which("Rscript") is None:
        sys.exit("This comparison needs R, with the packages survival and jsonlite.")
    rough = {f"rough-{seed}": rough_trial(seed) for seed in range(N_ROUGH)}
    names = [*cohorts.DEVELOPMENT, *cohorts.confirmation()]
    real = {name: cohorts.prepared(name).table().drop(columns="fold") for name in names}
    agrees = [report("Rough trials", compare(rough)), report("Public cohorts", compare(real))]
    sys.exit(0 if all(agrees) else 1)


if __name__ == "__main__":
    main()
