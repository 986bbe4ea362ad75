"""Pseudo-value random forests and simulation studies for the restricted mean survival time.

The names in ``__all__`` are the public interface; everything else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pvrf_sim.basics.version import __version__ as __version__

if TYPE_CHECKING:
    from pvrf_sim.basics.errors import InputError as InputError
    from pvrf_sim.effects.average import average_contrast as average_contrast
    from pvrf_sim.effects.contrasts import individual_contrasts as individual_contrasts
    from pvrf_sim.effects.heterogeneity import heterogeneity_test as heterogeneity_test
    from pvrf_sim.effects.importance import permutation_importance as permutation_importance
    from pvrf_sim.effects.shapley import shapley_values as shapley_values
    from pvrf_sim.effects.subgroups import subgroup_contrasts as subgroup_contrasts
    from pvrf_sim.forest.regressors import CartForestRegressor as CartForestRegressor
    from pvrf_sim.forest.regressors import ConditionalForestRegressor as ConditionalForestRegressor
    from pvrf_sim.models.ensemble.estimator import EnsembleRMST as EnsembleRMST
    from pvrf_sim.models.hazard.cox import CoxRMST as CoxRMST
    from pvrf_sim.models.hazard.lognormal import LognormalRMST as LognormalRMST
    from pvrf_sim.models.hazard.ridge import RidgeCoxRMST as RidgeCoxRMST
    from pvrf_sim.models.hazard.sparse import SparseHazardRMST as SparseHazardRMST
    from pvrf_sim.models.pseudo_value.forest import PseudoValueForest as PseudoValueForest
    from pvrf_sim.models.pseudo_value.gee import PseudoValueGEE as PseudoValueGEE
    from pvrf_sim.models.pseudo_value.regressor import PseudoValueRegressor as PseudoValueRegressor
    from pvrf_sim.report.trial_analysis import analyze_trial as analyze_trial
    from pvrf_sim.study.execution.runner import run_study as run_study
    from pvrf_sim.study.scenario.loading import load_scenario as load_scenario
    from pvrf_sim.study.store.results import read_results as read_results
    from pvrf_sim.study.summaries.building import summarize as summarize
    from pvrf_sim.survival.kaplan_meier import restricted_mean as restricted_mean
    from pvrf_sim.survival.loss import wrss as wrss
    from pvrf_sim.survival.outcome import survival_outcome as survival_outcome
    from pvrf_sim.survival.pseudo import pseudo_values as pseudo_values

# Imported on first use, so that `pvrf-sim --help` does not wait for the numerical libraries.
_HOMES = {
    "InputError": "basics.errors",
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
    "RidgeCoxRMST": "models.hazard.ridge",
    "LognormalRMST": "models.hazard.lognormal",
    "SparseHazardRMST": "models.hazard.sparse",
    "EnsembleRMST": "models.ensemble.estimator",
    "individual_contrasts": "effects.contrasts",
    "average_contrast": "effects.average",
    "subgroup_contrasts": "effects.subgroups",
    "heterogeneity_test": "effects.heterogeneity",
    "permutation_importance": "effects.importance",
    "shapley_values": "effects.shapley",
    "analyze_trial": "report.trial_analysis",
    "load_scenario": "study.scenario.loading",
    "run_study": "study.execution.runner",
    "read_results": "study.store.results",
    "summarize": "study.summaries.building",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
