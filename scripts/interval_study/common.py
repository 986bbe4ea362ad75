"""Trials with a known truth, and the summaries that the tables share."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from pvrf_sim import InputError, PseudoValueForest, PseudoValueGEE, load_scenario
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.basics.seeds import named_generator
from pvrf_sim.effects.doubly_robust.scores import CrossFitting, Scores
from pvrf_sim.effects.trial import Trial
from pvrf_sim.simulation.generator import draw_sample
from pvrf_sim.study.scenario.cells import Cell, calibrated_cells
from pvrf_sim.study.scenario.loading import Scenario
from scripts.study_cases import ROOT

OUT = ROOT / "results" / "intervals"
ARMS: dict[str, Any] = {"treatment": "treatment", "levels": (0, 1)}
_POPULATION = 400_000

Row = dict[str, Any]


class Size(NamedTuple):
    replications: int
    jobs: int


class Design(NamedTuple):
    cell: Cell
    tau: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Design":
        (cell,) = calibrated_cells(scenario)
        return cls(cell, cell.population.horizons[0].tau)

    @property
    def true_contrast(self) -> float:
        return self.cell.population.horizons[0].true_contrast

    def trial(self, replication: int) -> tuple[pd.DataFrame, np.ndarray]:
        sample = self.cell.draw(replication, "train")
        return sample.X, sample.y

    def population(self) -> pd.DataFrame:
        """The covariates and arms of so many subjects that their means are the truth."""
        return draw_sample(self.cell.population, _POPULATION, named_generator(0, "truth")).complete

    def rmst(self, X: pd.DataFrame) -> np.ndarray:
        return self.cell.population.true_rmst(X, self.tau)

    def contrasts(self, X: pd.DataFrame) -> np.ndarray:
        return self.rmst(X.assign(treatment=0)) - self.rmst(X.assign(treatment=1))


def own_scenario(name: str, **overrides: Any) -> Scenario:
    return load_scenario(Path(__file__).parent / "designs" / f"{name}.yaml", overrides)


def own_design(name: str, **overrides: Any) -> Design:
    return Design.of(own_scenario(name, **overrides))


def light_forest(tau: float) -> PseudoValueForest:
    """Small and untuned, since a table takes up to a million fits."""
    return PseudoValueForest(tau, n_estimators=50, max_features=0.5)


def robust_scores(
    X: pd.DataFrame, y: np.ndarray, tau: float, propensity: float | None, seed: int
) -> dict[str, Scores]:
    """The steps of ``average_contrast``, so that GEE and the forest share the propensity."""
    models = {"GEE": PseudoValueGEE(tau), "forest": light_forest(tau)}
    trial = Trial.of(models["GEE"], X, y, **ARMS)
    fitting = CrossFitting.of(models["GEE"], trial, propensity, random_state=seed)
    return {name: fitting.scores(model) for name, model in models.items()}


def robust_contrasts(
    X: pd.DataFrame, y: np.ndarray, tau: float, propensity: float | None, seed: int
) -> list[Row]:
    by_model = robust_scores(X, y, tau, propensity, seed)
    return [{"model": name, **scores.contrast()._asdict()} for name, scores in by_model.items()]


def coverage_row(rows: pd.DataFrame, truth: float) -> Row:
    """Each model's coverage in percent, and the bias of those that adjust."""
    by_model = dict(list(rows.groupby("model", sort=False)))
    row: Row = {"trials": len(by_model["GEE"])}
    for name, part in by_model.items():
        row[name] = percent((part["lower"] <= truth) & (truth <= part["upper"]))
    for name in ("GEE", "forest"):
        errors = by_model[name]["estimate"] - truth
        row[f"bias / SD, {name}"] = with_error(errors, 2, errors.std())
    return row


def replicate(measure: Callable[[int], list[Row]], size: Size) -> pd.DataFrame:
    """The rows of every replication. A trial that is refused gives none, and is not replaced."""
    results = Parallel(size.jobs)(delayed(_one)(measure, k) for k in range(size.replications))
    return pd.DataFrame([row for rows in results for row in rows])


def _one(measure: Callable[[int], list[Row]], replication: int) -> list[Row]:
    with warnings.catch_warnings():
        # A trial counts whether or not it gets a warning.
        warnings.simplefilter("ignore", DataWarning)
        try:
            return measure(replication)
        except InputError:
            return []


def with_error(values: pd.Series, digits: int, unit: float = 1) -> str:
    return f"{values.mean() / unit:z.{digits}f} ({values.sem() / unit:.{digits}f})"


def percent(values: pd.Series) -> str:
    return with_error(values.dropna().astype(float), 1, 0.01)


def covers(interval: Any, truth: Any) -> float:
    """NaN where there is no interval."""
    return np.nan if np.isnan(interval.lower) else float(interval.lower <= truth <= interval.upper)
