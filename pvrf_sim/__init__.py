"""Pseudo-value random forests and simulation studies for the restricted mean survival time.

The names in ``__all__`` are the public interface; everything else is internal.
"""

from importlib import import_module
from typing import Any

__version__ = "1.1.0"

# Imported on first use, so that `pvrf-sim --help` does not wait for the numerical libraries.
_HOMES = {
    "InputError": "errors",
    "survival_outcome": "survival.outcome",
    "pseudo_values": "survival.pseudo",
    "restricted_mean": "survival.kaplan_meier",
    "wrss": "survival.loss",
    "CartForestRegressor": "forest.regressors",
    "ConditionalForestRegressor": "forest.regressors",
    "PseudoValueForest": "models.pseudo_value.forest",
    "PseudoValueRegressor": "models.pseudo_value.regressor",
    "PseudoValueGEE": "models.pseudo_value.gee",
    "CoxRMST": "models.hazard.cox",
    "LognormalRMST": "models.hazard.lognormal",
    "SparseHazardRMST": "models.hazard.sparse",
    "EnsembleRMST": "models.ensemble.estimator",
    "individual_contrasts": "effects.contrasts",
    "average_contrast": "effects.average",
    "permutation_importance": "effects.importance",
    "shapley_values": "effects.shapley",
    "analyze_trial": "report.trial_analysis",
    "load_scenario": "study.scenario.loading",
    "run_study": "study.execution.runner",
    "read_results": "study.store.results",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
