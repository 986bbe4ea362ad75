"""Times configs/success_a.yaml on a made-up table of that trial's shape, and on ten times its rows.

    python -m scripts.time_analysis [--scales 1,10] [--jobs N] [--keep DIR]

The table has the margins of Table D1 in Schenk, Basten and Schmid (2024). Its associations and
outcomes are invented, so nothing can be learnt from it about breast cancer.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

CONFIG = Path(__file__).parents[1] / "configs" / "success_a.yaml"
N_PATIENTS, N_EVENTS, LAST_VISIT = 3754, 458, 5.5
# Patients at each level. The rest of each column is missing.
COUNTS = {
    "treatment": {"control": 1898, "interventional": 1856},
    "meno": {"pre": 1565, "post": 2189},
    "stage": {"pT1": 1552, "pT2": 1929, "pT3": 198, "pT4": 52},
    "grade": {"G1": 176, "G2": 1783, "G3": 1773},
    "nodal_status": {"pN0": 1273, "pN+": 2452},
    "type": {"ductal": 3060, "lobular": 419, "other": 253},
    "ER": {"ER-": 1252, "ER+": 2481},
    "PR": {"PR-": 1525, "PR+": 2205},
    "HER2": {"HER2-": 2787, "HER2+": 883},
}
LOG_HAZARD_RATIOS = {"stage": 0.45, "grade": 0.4, "nodal_status": 0.8, "ER": -0.5, "PR": -0.4}


def made_up_trial(scale: int = 1) -> pd.DataFrame:
    rng, n = np.random.default_rng(0), N_PATIENTS * scale
    age, receptors = rng.normal(53.5, 10.5, n).clip(21, 86).round(), rng.normal(size=n)
    table = pd.DataFrame({"patient_id": np.arange(n) + 1, "age": age})
    table["BMI"] = (15 + rng.lognormal(2.335, 0.425, n)).clip(15.4, 53.4).round(1)
    drivers = {"meno": age / 4, "ER": 2 * receptors, "PR": 2 * receptors, "grade": -receptors / 2}
    risk = 0.02 * table["BMI"].to_numpy()
    for name, counts in COUNTS.items():
        codes = np.repeat(np.arange(len(counts)), np.array(list(counts.values())) * scale)
        # The same patients lack most values, as in the trial.
        order = np.argsort((drivers.get(name, 0) + rng.normal(size=n))[: len(codes)])
        column = np.full(n, -1)
        column[order] = codes
        table[name] = pd.Categorical.from_codes(column, list(counts))
        risk = risk + LOG_HAZARD_RATIOS.get(name, 0) * column.clip(0)
    follow_up = np.minimum(rng.weibull(1.6, n) * 7.5, LAST_VISIT)
    waiting = rng.exponential(size=n) / np.exp(risk)
    rate = brentq(lambda rate: np.sum(waiting / rate <= follow_up) - N_EVENTS * scale, 1e-5, 1)
    table["dfs_years"] = np.minimum(waiting / rate, follow_up).round(4)
    table["dfs_event"] = (waiting / rate <= follow_up).astype(int)
    return table.sample(frac=1, random_state=0)


def timed(table: pd.DataFrame, folder: Path, options: list[str]) -> tuple[float, float]:
    """Wall and CPU seconds of the whole command, with its start-up and its report."""
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / "trial.csv", index=False)
    command = [sys.executable, "-m", "pvrf_sim", "analyze", str(CONFIG), *options]
    command += ["--data", str(folder / "trial.csv"), "--out", str(folder)]
    wall, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scales", default="1,10", help="multiples of the trial's rows")
    parser.add_argument("--jobs", help="threads; by default one a core")
    parser.add_argument("--keep", type=Path, help="a folder for the tables and their reports")
    arguments = parser.parse_args()
    options = ["--jobs", arguments.jobs] if arguments.jobs else []
    with tempfile.TemporaryDirectory() as scratch:
        # So that compiling is not timed.
        timed(made_up_trial().head(300), Path(scratch) / "warm-up", options)
        print(f"{'rows':>7} {'events':>7} {'wall s':>8} {'CPU s':>8} {'wall x':>7} {'CPU x':>6}")
        first = None
        for scale in map(int, arguments.scales.split(",")):
            table = made_up_trial(scale)
            wall, cpu = timed(table, (arguments.keep or Path(scratch)) / f"x{scale}", options)
            first = first or (wall, cpu)
            print(
                f"{len(table):7} {table['dfs_event'].sum():7} {wall:8.1f} {cpu:8.1f} "
                f"{wall / first[0]:7.1f} {cpu / first[1]:6.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
