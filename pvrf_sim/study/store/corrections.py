"""The releases that changed a method's numbers, and the stored rows that predate them."""

import re
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.basics.errors import listing
from pvrf_sim.study.replication.rows import OK, WARNING
from pvrf_sim.study.scenario.schema import MethodSpec
from pvrf_sim.study.store.manifest import Manifest


class Correction(NamedTuple):
    version: str
    """The first with today's numbers."""
    concerns: Callable[[MethodSpec], bool]
    consequence: str
    """What is true of the earlier rows."""
    below_n: float = np.inf
    """Only training sets smaller than this are concerned."""


def _is(*methods: str) -> Callable[[MethodSpec], bool]:
    """One of these, or an ensemble that lists one."""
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
        below_n=1000,
    ),
)


def outdated(manifest: Manifest, rows: pa.Table, names: Collection[str]) -> np.ndarray:
    """Which rows of the methods ``names`` predate a correction."""
    found = np.zeros(len(rows), dtype=bool)
    for correction, concerned in _concerned(manifest):
        if chosen := [name for name in concerned if name in names]:
            found |= _predating(correction, chosen, manifest, rows)
    return found


def ever_corrected(manifest: Manifest) -> set[str]:
    return {name for _, names in _concerned(manifest) for name in names}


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
        f"ones:{''.join(lines)}\n  To compute only these again, run the study with --redo {option}"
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
    varied = "n_train" in manifest.vary
    sizes = rows["n_train"].to_numpy() if varied else manifest.cells[0].design.n_train
    return (
        _among(rows["version"], earlier)
        & _among(rows["method"], names)
        & _among(rows["status"], [OK, WARNING])
        & (sizes < correction.below_n)
    )


def _among(column: pa.ChunkedArray, values: list[str]) -> np.ndarray:
    return pc.is_in(column, pa.array(values, pa.string())).to_numpy()


def _release(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]
