"""``manifest.json``: a stored study's design, and all the rows that its runs have asked for."""

import hashlib
import json
import platform
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
from pydantic import BaseModel, Field, ValidationError
from pydantic_core import to_json

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.version import __version__
from pvrf_sim.study.replication.rows import row_schema
from pvrf_sim.study.scenario.cells import Cell, key_of
from pvrf_sim.study.scenario.hypothesis import HypothesisTest
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.scenario.schema import MetricEntry, SampledDesign
from pvrf_sim.study.scenario.variants import Kind, column_kind

FORMAT_VERSION = 2
MANIFEST = "manifest.json"
SIZE = "n_total"
"""The column of the sample size, in the study that stores the trials of a sample-size search."""

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "statsmodels", "lifelines")


class StoredCell(BaseModel):
    vary: dict[str, Any]
    design: SampledDesign
    calibrated: dict[str, Any]
    planned: dict[str, dict[str, int]]
    """The largest number of replications that any run has requested, by method and horizon."""

    @property
    def label(self) -> str:
        return self.design.settings[0].label

    @property
    def has_competing(self) -> bool:
        return self.calibrated.get("competing", False)


class CodeRecord(BaseModel):
    """Hashes of the user's code, from the last time that it reproduced a method's stored rows."""

    method_hashes: str = ""
    """Hashes of the statements in the source files of a user's method, to detect edits."""
    shared_hashes: str = ""
    """Hashes of the source code that all methods share: the user's data generator and metrics."""
    n_redone: int = 0
    """How often the method's rows were all deleted, so that parallel runs delete them only once."""

    def continuing(self, before: "CodeRecord") -> Self:
        """The record to store when the rows computed under ``before`` are kept."""
        return self.model_copy(update={"n_redone": before.n_redone})

    def replacing(self, before: "CodeRecord") -> Self:
        """The record to store when the rows computed under ``before`` are all to be deleted."""
        return self.model_copy(update={"n_redone": before.n_redone + 1})

    def has_code_of(self, other: "CodeRecord") -> bool:
        return self.continuing(other) == other


class Manifest(BaseModel):
    format_version: int
    name: str
    config: dict[str, Any]
    """The latest run's config. ``methods`` and ``cells`` also keep those of earlier runs."""
    template: dict[str, Any] = Field(default_factory=dict)
    """The config's entries that refer to a factor, with each ``$name`` still unsubstituted."""
    unreached_settings: dict[str, list[str]] = Field(default_factory=dict)
    """For each factor, the names of any settings that are the same at all of its levels."""
    vary: dict[str, Kind]
    """The type of the column of each factor, and of each key of ``vary``."""
    methods: dict[str, MethodSpec]
    cells: list[StoredCell]
    versions: list[dict[str, str]]
    """Each set of package versions that a run has used."""
    test: HypothesisTest | None = None
    """The test behind ``p_value``, with the latest run's alpha; None in storage format 1."""
    metrics: dict[str, MetricEntry] = Field(default_factory=dict)
    incomplete_metrics: list[str] = Field(default_factory=list)
    """The metrics that were absent from some run's config, so that some rows may lack them."""
    code: dict[str, CodeRecord] = Field(default_factory=dict)
    """Hashes of the user's code, for each method whose results depend on such code."""

    @property
    def row_schema(self) -> pa.Schema:
        return row_schema(self.vary, self.metrics)

    @property
    def has_looks(self) -> bool:
        return any(cell.design.settings[0].looks for cell in self.cells)

    @property
    def n_planned(self) -> int:
        return sum(self._planned_counts())

    @property
    def most_replications(self) -> int:
        return max(self._planned_counts(), default=0)

    def n_planned_of(self, method: str) -> int:
        return sum(sum(cell.planned.get(method, {}).values()) for cell in self.cells)

    def _planned_counts(self) -> list[int]:
        return [n for cell in self.cells for plan in cell.planned.values() for n in plan.values()]

    def cells_by_key(self) -> dict[tuple[Any, ...], StoredCell]:
        return {cell_key(cell.vary, cell.label): cell for cell in self.cells}

    def extended(self, later: Self) -> Self:
        """This manifest, extended by the design cells, methods and metrics of a later run."""
        cells = self.cells_by_key()
        for key, cell in later.cells_by_key().items():
            cells[key] = _joined(cells[key], cell) if key in cells else cell
        update = {
            "config": later.config,
            "template": later.template,
            "unreached_settings": later.unreached_settings,
            "test": later.test,
            "vary": {k: v if v == later.vary[k] else "number" for k, v in self.vary.items()},
            "methods": self.methods | later.methods,
            "metrics": self.metrics | later.metrics,
            "incomplete_metrics": sorted(
                {*self.incomplete_metrics, *(self.metrics.keys() ^ later.metrics.keys())}
            ),
            "code": self.code | later.code,
            "cells": list(cells.values()),
            "versions": self.versions + [v for v in later.versions if v not in self.versions],
        }
        return self.model_copy(update=update)

    def as_stored(self, cells: Sequence[Cell]) -> list[Cell]:
        """Returns the cells that the study has stored, each with its stored calibrated values.

        Calibrated values, such as tau, differ in their last digits between machines.
        """
        known = self.cells_by_key()
        return [
            replace(cell, population=cell.population.restored(stored.calibrated))
            for cell in cells
            if (stored := known.get(cell_key(cell.vary, cell.setting.label)))
        ]

    def to_json(self) -> str:
        """The manifest in the current format, whichever format it was read from."""
        data = self.model_dump(mode="json", exclude_none=True) | {"format_version": FORMAT_VERSION}
        # Python's json module is avoided here: with an indent, it takes seconds for a large study.
        return to_json(data | {"sha256": _checksum(data)}, indent=1).decode() + "\n"


def cell_key(vary: dict[str, Any], label: str) -> tuple[Any, ...]:
    return (*(vary[key] for key in sorted(vary)), label)


def describe_run(scenario: Scenario, cells: Sequence[Cell]) -> Manifest:
    config = scenario.config
    return Manifest(
        format_version=FORMAT_VERSION,
        name=config.name,
        config=config.model_dump(mode="json", exclude_none=True),
        template=json.loads(json.dumps(scenario.template)),
        unreached_settings=scenario.unreached_settings,
        vary={key: column_kind(cell.vary[key] for cell in cells) for key in cells[0].vary},
        methods={method.name: method for method in config.methods},
        cells=[_stored(cell, scenario) for cell in cells],
        versions=[package_versions()],
        test=config.test,
        metrics=config.metrics,
    )


def package_versions() -> dict[str, str]:
    own = {"pvrf-sim": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        data = json.loads(path.read_bytes())
        found = int(data["format_version"])
    except (ValueError, KeyError, TypeError, OverflowError):
        raise _damaged(path, "it is not the manifest of a study") from None
    if found > FORMAT_VERSION:
        raise InputError(
            f"{folder} is stored in format version {found}, which is newer than the version "
            f"{FORMAT_VERSION} that pvrf-sim {__version__} reads. Upgrade pvrf-sim."
        )
    checksum = data.pop("sha256", None)
    if (found != 1 or checksum) and checksum != _checksum(data):
        raise _damaged(path, "its checksum does not hold")
    try:
        return Manifest.model_validate(data)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        if checksum:  # the checksum holds, so the file is not damaged
            raise InputError(
                f"{path} has {key}, which pvrf-sim {__version__} cannot read: {fault['msg']}. "
                "A later version may have written it: upgrade pvrf-sim."
            ) from None
        raise _damaged(path, f"{key}: {fault['msg']}") from None


def _checksum(data: dict[str, Any]) -> str:
    """A checksum of the parsed manifest, so that line ends changed by git do not count."""
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()


def _damaged(path: Path, sign: str) -> InputError:
    return InputError(
        f"{path} is damaged or was edited: {sign}. Restore it from a copy. The rows are not in "
        "this file: any parquet reader still opens the metrics.parquet beside it."
    )


def _stored(cell: Cell, scenario: Scenario) -> StoredCell:
    plan = {key_of(horizon): scenario.config.replications for horizon in cell.population.horizons}
    return StoredCell(
        vary=cell.vary,
        design=cell.design,
        calibrated=cell.population.describe(),
        planned={method.name: plan for method in scenario.config.methods},
    )


def _joined(earlier: StoredCell, later: StoredCell) -> StoredCell:
    planned = dict(earlier.planned)
    for method, plan in later.planned.items():
        before = planned.get(method, {})
        planned[method] = before | {key: max(n, before.get(key, 0)) for key, n in plan.items()}
    horizons = earlier.calibrated["horizons"] + [
        horizon
        for horizon in later.calibrated["horizons"]
        if not any(same_horizon(horizon, known) for known in earlier.calibrated["horizons"])
    ]
    calibrated = earlier.calibrated | {"horizons": horizons}
    return earlier.model_copy(update={"planned": planned, "calibrated": calibrated})


def same_horizon(first: dict[str, Any], second: dict[str, Any]) -> bool:
    given = "tau" if first["quantile"] is None else "quantile"
    return first["quantile"] == second["quantile"] and first[given] == second[given]
