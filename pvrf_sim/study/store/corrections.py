"""The releases that changed a method's numbers, and the stored rows that predate them."""

import re
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.basics.errors import Severity, WarningKind, listing
from pvrf_sim.methods.registry import is_built_in
from pvrf_sim.simulation.covariates.distributions import CategoricalCovariates
from pvrf_sim.simulation.covariates.from_file import FileRows
from pvrf_sim.study.replication.rows import OK, WARNING
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.store.manifest import Manifest

OUTDATED_ROWS = WarningKind("outdated_rows", Severity.SERIOUS)


class Correction(NamedTuple):
    version: str
    """The first release that gives the corrected results."""
    concerns: Callable[[MethodSpec], bool]
    consequence: str
    """Completes the warning "Rows from before this release ...", as in "may be wrong"."""
    where: Callable[[Manifest, pa.Table], Any] = lambda manifest, rows: True
    """Marks the rows that the correction may affect, if it affects only some kinds of data."""


def _is(*methods: str) -> Callable[[MethodSpec], bool]:
    """A test of whether a method is one of these, or an ensemble with one as a member."""
    return lambda spec: any(each in methods for each in [spec.method, *_members(spec)])


def _members(spec: MethodSpec) -> list[object]:
    members = spec.params.get("members")
    return members if spec.method == "ensemble" and isinstance(members, list) else []


def _has_default_ensemble(spec: MethodSpec) -> bool:
    named = _members(spec) or [spec.method]
    return "ensemble" in named or "pvrf_sim:EnsembleRMST" in named


def _has_tuned_forest(spec: MethodSpec) -> bool:
    is_forest = _is("cart_forest", "conditional_forest", "pvrf_sim:PseudoValueForest")
    return is_forest(spec) and spec.params.get("max_features", "cv") == "cv"


def _has_cox_censoring(spec: MethodSpec) -> bool:
    given = spec.params | spec.interval_params.model_dump(exclude_none=True)
    return any(key.endswith("censoring_model") and given[key] == "cox" for key in given)


def _takes_covariates(spec: MethodSpec) -> bool:
    is_ours = is_built_in(spec.method) or spec.method.startswith("pvrf_sim:")
    return is_ours and spec.method not in ("kaplan_meier", "reference", "logrank", "maxcombo")


def _sizes(manifest: Manifest, rows: pa.Table) -> Any:
    varied = "n_train" in manifest.vary
    return rows["n_train"].to_numpy() if varied else manifest.cells[0].design.n_train


def _may_have_few_events(manifest: Manifest, rows: pa.Table) -> Any:
    """Marks the rows whose trial may have had under 100 events, judging by its censored share."""
    for cell in manifest.cells:
        if cell.has_competing or cell.design.generator or cell.design.settings[0].accrual:
            return True
    return _sizes(manifest, rows) * (1 - rows["censored"].fill_null(1).to_numpy()) < 100


def _may_have_categories(manifest: Manifest, rows: pa.Table) -> bool:
    designs = [cell.design for cell in manifest.cells]
    groups = (group for design in designs for group in design.covariates)
    has_generator = any(design.generator for design in designs)
    return has_generator or any(
        isinstance(group, CategoricalCovariates | FileRows) for group in groups
    )


CORRECTIONS = (
    Correction(
        "1.1.0",
        _is("cox", "reference", "pvrf_sim:CoxRMST"),
        "may be wrong: the Cox solver could diverge unnoticed",
    ),
    Correction(
        "1.1.0",
        _has_cox_censoring,
        "may be wrong: the censoring model's Cox solver could diverge unnoticed",
    ),
    Correction(
        "1.1.0",
        _is("lognormal", "pvrf_sim:LognormalRMST"),
        "may be wrong: the fit's optimum was not checked",
    ),
    Correction(
        "1.1.0",
        _is("sparse_hazard", "pvrf_sim:SparseHazardRMST"),
        "may be wrong where event times are tied",
    ),
    Correction(
        "1.1.0",
        _has_default_ensemble,
        "are of another method: the ensemble had other members and weights",
    ),
    Correction(
        "1.1.0",
        _has_tuned_forest,
        "are sound, but of another method: tuning tried every mtry in full, and now races them",
    ),
    Correction(
        "1.1.0",
        lambda spec: spec.interval == "doubly_robust",
        "are of another method: the doubly robust interval did not repeat its cross-fitting",
        lambda manifest, rows: _sizes(manifest, rows) < 1000,
    ),
    Correction(
        "1.2.0",
        lambda spec: spec.interval == "doubly_robust",
        "may be biased: where drop-out differs between the arms, or confounding is not linear",
    ),
    Correction(
        "1.2.0",
        lambda spec: (
            _is("sparse_hazard", "pvrf_sim:SparseHazardRMST")(spec) or _has_default_ensemble(spec)
        ),
        "may be wrong in trials with under 100 events",
        _may_have_few_events,
    ),
    Correction(
        "1.2.0",
        _takes_covariates,
        "may differ from today's where a covariate is a category: the order of its levels mattered",
        _may_have_categories,
    ),
    Correction(
        "1.3.0",
        lambda spec: spec.interval == "own",
        "are wrong if the method returned limits, degrees of freedom or a p-value: those were "
        "replaced by the normal ones",
    ),
)


def outdated(manifest: Manifest, rows: pa.Table, names: Collection[str]) -> np.ndarray:
    """Marks the rows of the named methods that predate a release which corrected their results."""
    found = np.zeros(len(rows), dtype=bool)
    for correction, concerned in _concerned(manifest):
        if chosen := [name for name in concerned if name in names]:
            found |= _predating(correction, chosen, manifest, rows)
    return found


def outdated_warning(manifest: Manifest, rows: pa.Table) -> str | None:
    lines, to_redo = [], []
    for correction, concerned in _concerned(manifest):
        methods = rows["method"].filter(_predating(correction, concerned, manifest, rows))
        if names := sorted(methods.unique().to_pylist()):
            which = f"{len(methods):,} of {listing(names)}, from before {correction.version},"
            lines.append(f"\n  {which} {correction.consequence}.")
            to_redo += names
    if not lines:
        return None
    option = ",".join(dict.fromkeys(to_redo))
    option = option if re.fullmatch(r"[\w,.:-]+", option) else f'"{option}"'
    return (
        f"{manifest.name} has rows from before a correction, which summaries pool with any later "
        f"ones:{''.join(lines)}\n  To compute them again, run the study with --redo {option}"
    )


def _concerned(manifest: Manifest) -> Iterator[tuple[Correction, list[str]]]:
    for correction in CORRECTIONS:
        if names := [name for name, spec in manifest.methods.items() if correction.concerns(spec)]:
            yield correction, names


def _predating(
    correction: Correction, names: list[str], manifest: Manifest, rows: pa.Table
) -> np.ndarray:
    versions = rows["version"].unique().to_pylist()
    # Format 1 did not record the version.
    earlier = [each for each in versions if _release(each or "1.0") < _release(correction.version)]
    if not earlier:
        return np.zeros(len(rows), dtype=bool)
    return (
        _among(rows["version"], earlier)
        & _among(rows["method"], names)
        & _among(rows["status"], [OK, WARNING])
        & correction.where(manifest, rows)
    )


def _among(column: pa.ChunkedArray, values: list[str]) -> np.ndarray:
    return pc.is_in(column, pa.array(values, pa.string())).to_numpy()


def _release(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]
