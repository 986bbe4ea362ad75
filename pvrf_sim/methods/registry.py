"""The methods that a config can name. Nothing is imported until it is used."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from pvrf_sim.basics.code_loading import loading
from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.comparisons.base import BatchTest, KnownDesign
from pvrf_sim.config.user_code import import_object, is_import_path, is_r_function
from pvrf_sim.methods.construction import construct, construct_test, seed_estimator
from pvrf_sim.survival.estimands import Estimand

ENTRY_POINT_GROUP = "pvrf_sim.methods"


@dataclass(frozen=True)
class Entry:
    path: str | None
    """The import path of the estimator. A method that is only a test has none."""
    label: str
    description: str
    fixed: Mapping[str, Any] = field(default_factory=dict)
    needs: tuple[str, ...] = ()
    """The estimator's parameters that the study fills from its design, such as the true terms."""
    grows_forests: bool = False
    tests: tuple[str, ...] = ()
    """The import paths of ``BatchTest`` classes, which compute many trials of a study at once."""
    for_estimand: Mapping[str, "Entry"] = field(default_factory=dict)
    """Replacement entries, by estimand, for the estimands that this estimator cannot estimate."""


_BUILT_IN = {
    "cart_forest": Entry(
        "pvrf_sim.models.pseudo_value.forest:PseudoValueForest",
        "CART forest",
        "Random forest of CART trees on pseudo-values",
        fixed={"algorithm": "cart"},
        grows_forests=True,
    ),
    "conditional_forest": Entry(
        "pvrf_sim.models.pseudo_value.forest:PseudoValueForest",
        "Conditional forest",
        "Conditional inference forest on pseudo-values",
        fixed={"algorithm": "conditional"},
        grows_forests=True,
    ),
    "gee": Entry(
        "pvrf_sim.models.pseudo_value.gee:PseudoValueGEE",
        "GEE",
        "Linear model of pseudo-values",
        fixed={"link": "identity"},
        tests=("pvrf_sim.comparisons.adjusted_linear:AdjustedLinear",),
    ),
    "gee_log": Entry(
        "pvrf_sim.models.pseudo_value.gee:PseudoValueGEE",
        "GEE (log)",
        "Log-linear model of pseudo-values",
        fixed={"link": "log"},
    ),
    "cox": Entry(
        "pvrf_sim.models.hazard.cox:CoxRMST",
        "Cox",
        "Cox model with main effects",
        for_estimand={
            "log_hazard_ratio": Entry(
                "pvrf_sim.methods.cox_hazard_ratio:CoxHazardRatio", "Cox", "", needs=("treatment",)
            )
        },
    ),
    "lognormal": Entry(
        "pvrf_sim.models.hazard.lognormal:LognormalRMST",
        "Lognormal",
        "Lognormal accelerated failure time model with main effects",
    ),
    "weibull_aft": Entry(
        "pvrf_sim.models.hazard.weibull:WeibullRMST",
        "Weibull",
        "Weibull accelerated failure time model with main effects",
    ),
    "lifelines": Entry(
        "pvrf_sim.models.hazard.lifelines_fitters:LifelinesRMST",
        "lifelines",
        "Any regression model of lifelines, with main effects (needs params: fitter)",
    ),
    "reference": Entry(
        "pvrf_sim.models.hazard.reference:ReferenceCoxRMST",
        "Reference",
        "Cox model that is told the true terms and transition (simulations only)",
        needs=("terms", "treatment", "transition"),
    ),
    "kaplan_meier": Entry(
        "pvrf_sim.models.kaplan_meier:KaplanMeierRMST",
        "Kaplan-Meier",
        "RMST by arm, ignoring the covariates",
        needs=("treatment",),
        tests=(
            "pvrf_sim.comparisons.kaplan_meier:KaplanMeier",
            "pvrf_sim.comparisons.permutation:PermutationTest",
        ),
    ),
    "logrank": Entry(
        None,
        "Log-rank",
        "Log-rank test, with strata or weights, or with the hazard ratio (simulations only)",
        tests=(
            "pvrf_sim.comparisons.logrank:LogRank",
            "pvrf_sim.comparisons.hazard_ratio:HazardRatio",
        ),
    ),
    "maxcombo": Entry(
        None,
        "MaxCombo",
        "Largest of several weighted log-rank tests: a p-value and no estimate (simulations only)",
        tests=("pvrf_sim.comparisons.maxcombo:MaxCombo",),
    ),
    "sparse_hazard": Entry(
        "pvrf_sim.models.hazard.sparse:SparseHazardRMST",
        "Sparse hazard",
        "Piecewise-exponential model that selects its own terms",
    ),
    "ridge_cox": Entry(
        "pvrf_sim.models.hazard.ridge:RidgeCoxRMST",
        "Ridge Cox",
        "Cox model with a ridge penalty chosen from the data; takes thousands of columns",
    ),
    "ensemble": Entry(
        "pvrf_sim.models.ensemble.estimator:EnsembleRMST",
        "Ensemble",
        "Forests, sparse_hazard and ridge_cox, weighted by cross-validation",
        grows_forests=True,
    ),
    "pseudo_values": Entry(
        "pvrf_sim.models.pseudo_value.regressor:PseudoValueRegressor",
        "Pseudo-values",
        "Any scikit-learn regressor on pseudo-values (needs params: regressor)",
    ),
}


@cache
def entries() -> dict[str, Entry]:
    """The built-in methods, then those of installed packages, which cannot replace them."""
    installed = {
        point.name: Entry(f"{point.module}:{point.attr}", point.name, f"Installed: {point.value}")
        for point in entry_points(group=ENTRY_POINT_GROUP)
        if point.name not in _BUILT_IN
    }
    return _BUILT_IN | installed


def names_code(method: str) -> bool:
    """Whether the text names a user's code, as ``module:Class`` or ``file.R:function``."""
    return is_r_function(method) or is_import_path(method)


def is_built_in(method: str) -> bool:
    return method in _BUILT_IN


def is_test_only(method: str) -> bool:
    return is_built_in(method) and _BUILT_IN[method].path is None


def find_entry(method: str) -> Entry:
    if is_built_in(method):
        return _BUILT_IN[method]
    if names_code(method):
        return Entry(method, method.rpartition(":")[2], method)
    if method not in entries():
        raise InputError(
            f"unknown method '{method}'. {suggestion(method, entries())} "
            "Your own method is named as module:Class, or as file.R:function."
        )
    return entries()[method]


def method_label(name: str) -> str:
    """The display name of a built-in method. Any other name is returned unchanged."""
    return _BUILT_IN[name].label if name in _BUILT_IN else name


def batch_test_classes(method: str) -> list[type[BatchTest]]:
    paths = _BUILT_IN[method].tests if is_built_in(method) else ()
    return [import_object(path, None) for path in paths]


def build_test(
    method: str,
    options: Mapping[str, Any],
    interval: str | None,
    estimand: Estimand | None,
    design: KnownDesign | None,
) -> BatchTest | None:
    """The method's vectorised test for this interval, estimand and design, if it has one."""
    for kind in batch_test_classes(method):
        if kind.estimates(estimand) and kind.serves(interval, options, design):
            return construct_test(kind, options, method)
    return None


@loading()
def build_estimator(
    method: str,
    params: Mapping[str, Any] | None = None,
    *,
    tau: float,
    random_state: int | None = None,
    known: Mapping[str, Any] | None = None,
    folder: Path | None = None,
    estimand: str | None = None,
) -> Any:
    """An unfitted estimator for a registry name, an import path or an R function.

    ``known`` holds what the caller knows of the design (``treatment``, ``terms``, ``transition``)
    for the methods that need it. ``folder`` is searched first for users' modules. If ``estimand``
    is given, as in a simulation study, the estimator need not have ``predict``.
    """
    entry = find_entry(method)
    entry = entry.for_estimand.get(estimand or "", entry)
    if entry.path is None:
        raise InputError(f"'{method}' is a test for simulation studies, and models no RMST.")
    given = dict(params or {})
    if missing := [name for name in entry.needs if name not in (known or {})]:
        raise InputError(f"the method '{method}' must be told the {missing[0]}, unknown here.")
    supplied = {"tau": tau, **entry.fixed, **{name: (known or {})[name] for name in entry.needs}}
    if clash := [name for name in given if name in supplied]:
        raise InputError(f"'{clash[0]}' is not yours to set in the params of '{method}'.")
    if method == "pseudo_values":
        given["regressor"] = _regressor(given.get("regressor"), folder)
    if method == "ensemble" and isinstance(given.get("members"), list):
        given["members"] = [
            build_estimator(str(member), tau=tau, folder=folder) for member in given["members"]
        ]
    if is_r_function(method):
        from pvrf_sim.methods.r_estimator import r_estimator

        return r_estimator(method, given, tau, folder).set_params(random_state=random_state)
    home = None if is_built_in(method) else folder
    estimator = construct(import_object(entry.path, home), given | supplied, estimand is None)
    seed_estimator(estimator, random_state, keep=set(given))
    return estimator


def _regressor(path: Any, folder: Path | None) -> Any:
    if not is_import_path(path):
        raise InputError(
            "the method 'pseudo_values' needs params: {regressor: module:Class}, "
            'such as "sklearn.linear_model:Ridge".'
        )
    return construct(import_object(path, folder), {})
