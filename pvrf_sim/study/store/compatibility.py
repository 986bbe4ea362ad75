"""Checks that a run has the same design as the stored study to which it would add rows."""

import json
import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

from pydantic import BaseModel

from pvrf_sim.basics.errors import listing
from pvrf_sim.study.replication.rows import column_name
from pvrf_sim.study.scenario.overrides import split_key
from pvrf_sim.study.scenario.result_columns import TRIAL_COLUMNS
from pvrf_sim.study.scenario.schema import Metric
from pvrf_sim.study.store.manifest import Manifest, StoredCell, same_horizon

# The relative tolerance: far above rounding on other machines, and far below a change of design.
_CALIBRATION_TOLERANCE = 1e-6

_ABSENT = object()


def differences(stored: Manifest, wanted: Manifest) -> list[str]:
    """Describes each change that prevents adding the ``wanted`` run to the ``stored`` study.

    A run may add replications, methods, metrics, horizons, settings and levels of factors.
    """
    if stored.name != wanted.name:
        return [_change(("name",), stored.name, wanted.name)]
    if _varied(stored) != _varied(wanted):
        has_factors = stored.template or wanted.template
        subject = "the study had the factors" if has_factors else "vary had the keys"
        return [f"{subject} [{_varied(stored)}] and now has [{_varied(wanted)}]"]
    found = [*_method_changes(stored, wanted), *_design_changes(stored, wanted)]
    found += _renamed_columns(stored, wanted)
    found += [_change(*change) for change in _column_changes(stored, wanted)]
    return list(dict.fromkeys(found or _calibration_changes(stored, wanted)))


def _varied(manifest: Manifest) -> str:
    keys = sorted(manifest.vary)
    return listing(f"{key} (as text)" if manifest.vary[key] == "text" else key for key in keys)


def _method_changes(stored: Manifest, wanted: Manifest) -> Iterator[str]:
    for name, method in wanted.methods.items():
        before = stored.methods.get(name, method)
        for change in _changes(_as_json(before), _as_json(method), ("methods", name)):
            yield _change(*change)


def _renamed_columns(stored: Manifest, wanted: Manifest) -> Iterator[str]:
    """Describes each added or removed metric that would rename a stored built-in column."""
    for name in TRIAL_COLUMNS:
        old, new = (column_name(name, each.metrics) for each in (stored, wanted))
        if len(new) > len(old):
            yield f"metrics.{old} is new, and the rows have a column of that name: rename it"
        elif len(new) < len(old):
            yield f"metrics.{new} is missing, and cannot be left out, since a column has its name"


def _column_changes(stored: Manifest, wanted: Manifest) -> Iterator[tuple[Any, Any, Any]]:
    """The changes to the metrics or the test that would alter the meaning of a stored column.

    Without interim looks, the spending function and alpha may change: no row depends on the former,
    and ``rejected`` is recomputed from the latter.
    """
    for name in stored.metrics.keys() & wanted.metrics.keys():
        old, new = (_as_json(Metric.from_entry(each.metrics[name])) for each in (stored, wanted))
        yield from _changes(old, new, ("metrics", name))
    if stored.test and wanted.test:
        free = [] if stored.has_looks else ["spending"] + ["alpha"] * (not wanted.has_looks)
        old, new = (_as_json(test, *free) for test in (stored.test, wanted.test))
        yield from _changes(old, new, ("test",))


def _as_json(section: BaseModel, *without: str) -> dict[str, Any]:
    """A config section as the manifest stores it: JSON turns keys to text, and tuples to lists."""
    return json.loads(section.model_dump_json(exclude=set(without)))


def _design_changes(stored: Manifest, wanted: Manifest) -> Iterator[str]:
    by_key = stored.cells_by_key()
    factors = wanted.config.get("factors", {})
    varied = [place for key in wanted.vary if key not in factors for place in _places(key)]
    varied += [(key,) for key in stored.template | wanted.template]
    yield from (_change(*change) for change in _factor_changes(stored, wanted))
    settings_vary = any(key[0] == "settings" for key in varied)
    for key, cell in wanted.cells_by_key().items():
        if key in by_key:
            yield from (_change(*change) for change in _cell_changes(by_key[key], cell))
            continue
        # A new design cell may differ from the stored ones only in its setting and the varied keys.
        namesake = next((other for other in stored.cells if other.label == cell.label), None)
        for change in _cell_changes(namesake or stored.cells[0], cell):
            where = change[0]
            own_setting = where[0] == "settings" and (namesake is None or settings_vary)
            if not own_setting and not any(where[: len(part)] == part for part in varied):
                yield _change(*change)


def _factor_changes(stored: Manifest, wanted: Manifest) -> Iterator[tuple[Any, Any, Any]]:
    """Finds the factor levels and settings whose definition changed while their name did not.

    This is needed only if each run has design cells that the other lacks. Otherwise, comparing the
    cells that they share reveals such changes.
    """
    old_cells, new_cells = stored.cells_by_key().keys(), wanted.cells_by_key().keys()
    if old_cells <= new_cells or new_cells <= old_cells:
        return
    old, new = (
        _written_parts(each, stored.template | wanted.template) for each in (stored, wanted)
    )
    for key in old:
        yield from _changes(old[key], new.get(key, old[key]), key)


def _written_parts(manifest: Manifest, keys: Iterable[str]) -> dict[tuple[Any, ...], Any]:
    """The config's values at ``keys`` as written, with an entry per setting and named level."""
    written = manifest.config | manifest.template
    parts: dict[tuple[Any, ...], Any] = {(key,): written.get(key) for key in keys if key != "tau"}
    if isinstance(settings := parts.get(("settings",)), list):
        del parts["settings",]
        for index, setting in enumerate(settings):
            name = setting.get("name", index) if isinstance(setting, dict) else index
            parts["settings", name] = setting
    for factor, levels in manifest.config.get("factors", {}).items():
        if isinstance(levels, dict):
            parts |= {("factors", factor, name): value for name, value in levels.items()}
    return parts


def _places(varied: str) -> Iterator[tuple[Any, ...]]:
    """The paths of the entries in a stored design that this key of ``vary`` changes."""
    *outer, last = split_key(varied)
    yield (*outer, last)
    if last == "file":
        yield (*outer, "sha256")
    # The last key is a time in a piecewise schedule, which JSON stores as a string like "2.0".
    elif not isinstance(last, str):
        yield (*outer, str(float(last)))


def _cell_changes(before: StoredCell, after: StoredCell) -> Iterator[tuple[Any, Any, Any]]:
    texts = [cell.design.model_dump_json(exclude={"tau"}) for cell in (before, after)]
    if texts[0] == texts[1]:
        return
    old, new = map(json.loads, texts)
    yield from _changes(old.pop("settings")[0], new.pop("settings")[0], ("settings", after.label))
    yield from _changes(old, new, ())


def _calibration_changes(stored: Manifest, wanted: Manifest) -> Iterator[str]:
    """Calibrated values that differ under the same config, as after an edit to a generator."""
    by_key = stored.cells_by_key()
    for key, cell in wanted.cells_by_key().items():
        for name, was, now, least in _calibrated_pairs(by_key.get(key, cell), cell):
            if not math.isclose(was or 0, now or 0, rel_tol=_CALIBRATION_TOLERANCE, abs_tol=least):
                yield f"the calibrated {name} of setting {cell.label} was {was} and is now {now}"


def _calibrated_pairs(
    before: StoredCell, after: StoredCell
) -> Iterator[tuple[str, float | None, float | None, float]]:
    """For each calibrated value: its name, its old and new values, and an absolute tolerance."""
    old, new = before.calibrated, after.calibrated
    for name in old | new:
        if name in ("censoring_rate", "transition"):
            yield name, old.get(name), new.get(name), 0.0
        elif name.endswith("of the generator"):
            yield name, old.get(name), new.get(name), 1e-12
    for first, second in product(old["horizons"], new["horizons"]):
        if same_horizon(first, second):
            yield "tau", first["tau"], second["tau"], 0.0
            if after.design.generator:
                least = _CALIBRATION_TOLERANCE * second["tau"]
                yield "true contrast", first["true_contrast"], second["true_contrast"], least


def _changes(old: Any, new: Any, key: tuple[Any, ...]) -> Iterator[tuple[Any, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(old.get(name, _ABSENT), new.get(name, _ABSENT), (*key, name))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _changes(pair[0], pair[1], (*key, index))
    # Types count: to scikit-learn, max_features 1 is one covariate and 1.0 is all of them.
    elif old != new or type(old) is not type(new):
        yield key, old, new


def _change(key: tuple[Any, ...], old: Any, new: Any) -> str:
    return f"{'.'.join(map(str, key))} was {_shown(old)} and is now {_shown(new)}"


def _shown(value: Any) -> str:
    if value is _ABSENT or value is None:
        return "not set"
    text = json.dumps(value)
    too_long = len(text) > 60
    return f"a list of {len(value)}" if too_long and isinstance(value, list) else text[:60]
