"""The results of a trial's analysis, and the tables that are saved from them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.analysis.estimates.characteristics import Characteristic
from pvrf_sim.analysis.estimates.fitting import MethodResult, Ranking
from pvrf_sim.analysis.results.balance import balance_summary
from pvrf_sim.analysis.results.definitions import (
    definitions,
    difference_meaning,
    sampling,
    saved_quantity,
    term_meanings,
)
from pvrf_sim.analysis.results.headline import coding_text, headline
from pvrf_sim.analysis.results.primary import check_summary, primary_estimate
from pvrf_sim.analysis.results.shown import shown_summary
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.effects.doubly_robust.balance import Balance
from pvrf_sim.effects.doubly_robust.formulas import ROUNDING
from pvrf_sim.models.association import Dependence

FORMAT_VERSION = 1
DEPENDENCE_LEVEL = 0.05


@dataclass(frozen=True, repr=False)
class TrialAnalysis:
    """All results of an analysis.

    Only ``summary``, ``predictions``, ``shapley``, ``warnings`` and ``failures`` are public.
    """

    config: AnalysisConfig
    cohort: Cohort
    characteristics: list[Characteristic]
    curves: pd.DataFrame
    kaplan_meier: dict[str, dict[str, Any]]
    comparisons: dict[str, dict[str, Any]]
    stratified: dict[str, Any] | None
    by_horizon: pd.DataFrame | None
    weighted_curves: pd.DataFrame | None
    weighted_by_horizon: pd.DataFrame | None
    """The RMST difference by horizon with inverse propensity weights; None without such weights."""
    follow_up: dict[str, Any]
    balance: Balance | None
    gee: pd.DataFrame | None
    censoring_test: Dependence | None
    fold: np.ndarray
    wrss_without_model: float
    methods: dict[str, MethodResult]
    subgroups: pd.DataFrame
    ranking: Ranking | None
    checks: list[DataWarning]
    """The warnings, each given once, with the most serious first."""
    checks_by_subject: dict[str, list[DataWarning]]
    failures: dict[str, str]

    def __repr__(self) -> str:
        coding = coding_text(self.config.event, self.cohort.coding)
        return headline(self.shown, coding, self.cohort.labels.column(self.cohort.treatment or ""))

    @property
    def warnings(self) -> list[str]:
        """The texts of the warnings, as sentences."""
        return [check_summary(check)["text"] for check in self.checks]

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds. Only its warnings can depend on the type of the source file."""
        cohort = self.cohort
        first, second = cohort.contrast or (None, None)
        summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "n": len(cohort.X),
            "n_events": int(cohort.event.sum()),
            "n_competing": cohort.outcome.competing.sum() if cohort.has_competing else None,
            "n_excluded": len(cohort.excluded_rows),
            "excluded": {reason: len(rows) for reason, rows in cohort.excluded.items()},
            "missing": cohort.missing,
            "median_follow_up": self.follow_up,
            **sampling(self.config, cohort),
            "tau": self.config.tau,
            "landmark": self.config.landmark,
            "treatment_time": self.config.treatment_time,
            "time_unit": self.config.time_unit,
            "seed": self.config.seed,
            "treatment": cohort.treatment,
            "quantity": saved_quantity(cohort),
            "contrast": f"{first} minus {second}" if cohort.contrast else None,
            "definitions": definitions(cohort),
            "covariates": [name for name in cohort.X.columns if name != cohort.treatment],
            "kaplan_meier": self.kaplan_meier,
            "kaplan_meier_comparisons": self._comparisons(),
            "stratified": self.stratified
            and {"columns": list(self.config.strata), **self.stratified},
            "kaplan_meier_by_horizon": _records(self.by_horizon),
            "weighted_by_horizon": _records(self.weighted_by_horizon),
            "gee_coefficients": self._coefficients(),
            "randomised": self.config.randomised,
            "balance": balance_summary(self.balance, cohort),
            "censoring_model": self.config.censoring_model,
            "censoring_test": self.censoring_test and self.censoring_test._asdict(),
            "wrss_without_model": self.wrss_without_model,
            "methods": {name: self._method(name) for name in self.methods},
            "heterogeneity_test": self._heterogeneity(),
            "warnings": [check_summary(check) for check in self.checks],
            "failures": self.failures,
        }
        summary = _plain(summary)
        return {"primary": primary_estimate(summary, self.checks_by_subject), **summary}

    @cached_property
    def shown(self) -> dict[str, Any]:
        """The summary for display, with labelled arms and, under competing risks, time lost."""
        return shown_summary(self.summary, self.cohort.labels)

    @property
    def predictions(self) -> pd.DataFrame:
        """What predictions.csv holds: a row for each patient, with its row number in the source."""
        cohort = self.cohort
        columns: dict[str, Any] = {"row": cohort.X.index}
        if cohort.ids is not None:
            columns["id"] = cohort.ids
        columns |= {"time": cohort.table_time, "event": cohort.event.astype(int)}
        if cohort.has_competing:
            columns["competing"] = cohort.outcome.competing.astype(int)
        columns |= {str(name): values.to_numpy() for name, values in cohort.sampling.items()}
        if cohort.treatment is not None:
            columns["treatment"] = cohort.X[cohort.treatment].to_numpy()
        columns["fold"] = self.fold
        for name, result in self.methods.items():
            columns[f"{name}_rmst"] = result.predicted
            columns[f"{name}_rmst_held_out"] = result.validation.held_out
            if cohort.contrast:
                columns["{}_contrast_{}_minus_{}".format(name, *cohort.contrast)] = result.contrasts
        if self.balance and cohort.contrast:
            columns[f"propensity_of_{cohort.contrast[0]}"] = self.balance.propensity
        return pd.DataFrame(columns | self._time_lost_columns())

    @property
    def shapley(self) -> pd.DataFrame:
        """What shapley.csv holds: a row for each method, explained patient and covariate."""
        columns = ["method", "row", "covariate", "shapley_value", "base_value"]
        tables = [
            result.shapley.values.stack()
            .rename_axis(["row", "covariate"])
            .reset_index(name="shapley_value")
            .assign(method=name, base_value=result.shapley.base_value)[columns]
            for name, result in self.methods.items()
            if result.shapley is not None
        ]
        table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)
        if self.cohort.has_competing:
            table["quantity"] = saved_quantity(self.cohort)
        return table

    def _time_lost_columns(self) -> dict[str, Any]:
        """With competing events, the columns of predictions.csv that give the time lost itself."""
        if not self.cohort.has_competing:
            return {}
        columns: dict[str, Any] = {"quantity": saved_quantity(self.cohort)}
        for name, result in self.methods.items():
            columns[f"{name}_time_lost"] = self.config.horizon - result.predicted
            if contrast := self.cohort.contrast:
                columns[f"{name}_time_lost_{contrast[1]}_minus_{contrast[0]}"] = result.contrasts
        return columns

    def _comparisons(self) -> list[dict[str, Any]]:
        if self.cohort.contrast is None:
            return []
        second = self.cohort.contrast[1]
        return [
            {
                "first": arm,
                "second": second,
                "meaning": difference_meaning(self.cohort, arm, second),
            }
            | comparisons
            for arm, comparisons in self.comparisons.items()
        ]

    def _coefficients(self) -> dict[str, Any] | None:
        if self.gee is None:
            return None
        return self.gee.assign(meaning=self.gee.index.map(term_meanings(self.cohort))).to_dict(
            "index"
        )

    def _heterogeneity(self) -> dict[str, Any] | None:
        if self.ranking is None or self.ranking.test is None:
            return None
        return {"method": self.ranking.method, **self.ranking.test._asdict()}

    def _method(self, name: str) -> dict[str, Any]:
        result, treated = self.methods[name], self.cohort.contrast is not None
        folds, importance = result.validation.folds, result.validation.importance
        subgroups = self.subgroups[self.subgroups["method"] == name].set_index("subgroup")
        adjusted, shapley, tau = result.adjusted, result.shapley, self.config.horizon
        return {
            "wrss": folds["wrss"].mean(),
            "wrss_range": _range(folds["wrss"]),
            "contrast": folds["contrast"].mean(),
            "contrast_range": _range(folds["contrast"]) if treated else None,
            "doubly_robust": adjusted and adjusted.overall,
            "subgroup_contrasts": adjusted and adjusted.subgroups.to_dict("index"),
            "subgroup_differences": adjusted
            and {title: test and test._asdict() for title, test in adjusted.differences.items()},
            "n_below_0": np.sum(result.predicted < -ROUNDING * tau),
            "n_above_tau": np.sum(result.predicted > tau + ROUNDING * tau),
            "importance": {
                covariate: {"ratio": ratios.mean(), "range": _range(ratios)}
                for covariate, ratios in importance.items()
            },
            "mean_absolute_shapley": shapley and self._mean_absolute_values(shapley.values),
            "subgroups": subgroups.drop(columns="method").to_dict("index"),
            "mtry": getattr(result.model, "max_features_", None),
            "weights": result.weights or None,
        }

    def _mean_absolute_values(self, shapley: pd.DataFrame) -> dict[str, float]:
        shares = self.cohort.shares(self.cohort.X.index.get_indexer(shapley.index))
        return dict(zip(shapley, np.average(shapley.abs(), axis=0, weights=shares), strict=True))


def _records(table: pd.DataFrame | None) -> list[Any]:
    return [] if table is None else table.to_dict("records")


def _range(values: pd.Series) -> list[float]:
    return [values.min(), values.max()]


def _plain(value: Any) -> Any:
    """Makes a value fit for JSON: NumPy numbers become Python's, and NaN and infinity None."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
