"""Compares three ways to give the forests covariates with 30% missing values.

    python -m scripts.missing_study [--reps 30] [--jobs N]

Errors are against the true RMST given all covariates, on a test set that has missing values too.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from pvrf_sim import PseudoValueForest, load_scenario
from pvrf_sim.study.scenario.cells import Cell, calibrated_cells
from scripts.study_cases import bundled, markdown

SHARE = 0.3
# The incomplete covariates, and the rise in the log odds of missingness per unit of their value.
# x10 is binary, so its median is a poor imputation. About a third of the rows stay complete.
MECHANISMS = {
    "at random, in three numbers": (("x2", "x3", "x4"), 0.0),
    "at random, in two numbers and a binary": (("x2", "x4", "x10"), 0.0),
    "informative, in two numbers and a binary": (("x2", "x4", "x10"), 1.5),
}
DESIGNS = ("scenario1", "scenario4")
ALGORITHMS = ("cart", "conditional")


def incomplete_cell(design: str, incomplete: tuple[str, ...], log_odds: float) -> Cell:
    scenario = bundled(design, censoring=0.5)
    [setting] = scenario.config.model_dump(mode="json", exclude_none=True)["settings"]
    setting["missing"] = {
        name: {"proportion": SHARE, "effects": {name: log_odds}} if log_odds else SHARE
        for name in incomplete
    }
    overrides = {"settings": [setting], "tau": {"quantiles": [0.7]}}
    [cell] = calibrated_cells(load_scenario(scenario.path, overrides))
    return cell


def errors(cell: Cell, algorithm: str, replication: int) -> dict[str, float]:
    """The RMSE of each method. The forest of complete cases imputes medians only to predict."""
    train, test = cell.draw(replication, "train"), cell.draw(replication, "test")
    tau, medians = cell.population.horizons[0].tau, train.X.median()
    truth = np.ravel(cell.population.true_rmst(test.complete, tau))
    complete = train.X.notna().all(axis=1).to_numpy()
    ways = {
        "kept": (train.X, train.y, test.X),
        "median imputation": (train.X.fillna(medians), train.y, test.X.fillna(medians)),
        "complete cases": (train.X[complete], train.y[complete], test.X.fillna(medians)),
    }
    forest = PseudoValueForest(tau, algorithm, random_state=replication)
    return {
        way: float(np.sqrt(np.mean((forest.fit(X, y).predict(new) - truth) ** 2)))
        for way, (X, y, new) in ways.items()
    }


def comparison(rmse: pd.DataFrame) -> dict[str, str]:
    """Brackets hold the Monte Carlo standard errors, of paired differences in the last two."""
    row = {"RMSE": f"{rmse['kept'].mean():.4f} ({rmse['kept'].sem():.4f})"}
    for way in ("median imputation", "complete cases"):
        change = 100 * (rmse["kept"] - rmse[way]) / rmse[way].mean()
        row[f"against {way}"] = f"{change.mean():+.2f}% ({change.sem():.2f})"
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=30)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    arguments, rows = parser.parse_args(), []
    for design, mechanism in product(DESIGNS, MECHANISMS):
        cell = incomplete_cell(design, *MECHANISMS[mechanism])
        for algorithm in ALGORITHMS:
            work = (delayed(errors)(cell, algorithm, rep) for rep in range(arguments.reps))
            rmse = pd.DataFrame(Parallel(arguments.jobs)(work))
            labels = {"design": design, "missing": mechanism, "forest": algorithm}
            rows.append(labels | comparison(rmse))
    print(markdown(rows))


if __name__ == "__main__":
    main()
