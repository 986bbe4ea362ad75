"""Changes a config by dotted keys, as ``--set`` and ``vary`` do."""

import copy
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import BaseModel

from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.config.document import Document
from pvrf_sim.methods.registry import entries, names_code
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.scenario.schema import ScenarioConfig

# The keys inside these mappings may contain a dot, as the term (x1 > 0.5) does.
_FREE_KEYED = ("effects", "confounding", "vary", "labels")
# The keys inside these mappings are times, such as 0.5.
_SCHEDULES = ("effect", "hazards", "rates", "per_time")


class _ListedMethods(BaseModel):
    methods: tuple[MethodSpec, ...] = ()


def overridden(
    document: Document, overrides: Mapping[str, Any], methods: Sequence[str] | None
) -> Document:
    """A copy of the config with the overrides applied, and then only the selected methods kept."""
    for key, value in overrides.items():
        value = _as_levels(document, split_key(key), value)
        document = with_value(document, key, value, "as overridden")
    if methods is None:
        return document
    listed = {method.name: method for method in document.validate(_ListedMethods).methods}
    chosen = []
    for name in method_names([methods] if isinstance(methods, str) else methods, listed):
        if name not in listed and name not in entries() and not names_code(name):
            hint = suggestion(name, listed | entries())
            raise InputError(f"{document.source}: there is no method '{name}' to select. {hint}")
        chosen.append(listed[name].model_dump() if name in listed else name)
    return with_value(document, "methods", chosen, "as selected")


def _as_levels(document: Document, key: tuple[Any, ...], value: Any) -> Any:
    """Expands an override of a factor into its levels. Other overrides are returned unchanged."""
    factors = document.data.get("factors")
    if not isinstance(factors, dict):
        return value
    if key[0] in factors and key[0] not in ScenarioConfig.model_fields:
        raise InputError(
            f"{document.source}: '{key[0]}' is a factor. Set factors.{key[0]} to one of its "
            "levels, or to a list of them."
        )
    if len(key) != 2 or key[0] != "factors" or isinstance(value, dict):
        return value
    wanted, levels = value if isinstance(value, list) else [value], factors.get(key[1])
    if not isinstance(levels, dict):
        return wanted
    for name in wanted:
        if name not in list(levels):
            problem = f"has no level '{name}'. {suggestion(name, levels)}"
            raise document.error(key, problem)
    return {name: levels[name] for name in wanted}


def method_names(parts: Sequence[str], known: Iterable[str]) -> list[str]:
    """The distinct method names in a list that was split at its commas.

    A ``known`` name that contains a comma, such as FH(0,1), is joined again.
    """
    by_parts = {tuple(part.strip() for part in name.split(",")): name for name in known}
    names, rest = [], tuple(parts)
    while rest:
        count = next((n for n in range(len(rest), 1, -1) if rest[:n] in by_parts), 1)
        names.append(by_parts[rest[:count]] if count > 1 else rest[0])
        rest = rest[count:]
    return list(dict.fromkeys(names))


def with_value(document: Document, dotted_key: str, value: Any, place: str) -> Document:
    """A copy of the config with one key set. Errors cite ``place`` instead of a line number."""
    key = split_key(dotted_key)
    places = {known: at for known, at in document.places.items() if known[: len(key)] != key}
    changed = replace(document, data=copy.deepcopy(document.data), places=places | {key: place})
    parent: Any = changed.data
    for depth, part in enumerate(key, start=1):
        if problem := _obstacle(parent, key[:depth]):
            raise changed.error(key, f"'{'.'.join(map(str, key[: depth - 1]))}' {problem}")
        if depth == len(key):
            parent[part] = copy.deepcopy(value)
        elif key[:depth] == ("methods", part) and isinstance(parent[part], str):
            parent[part] = {"name": parent[part]}
        elif isinstance(parent, dict) and parent.get(part) is None:
            parent[part] = {}
        parent = parent[part]
    return changed


def split_key(dotted_key: str) -> tuple[Any, ...]:
    """Splits a dotted config key, converting list indices and schedule times to numbers."""
    key: list[Any] = []
    rest = dotted_key.strip()
    while rest:
        if key and key[-1] in _FREE_KEYED:
            return (*key, rest)
        if key and key[-1] in _SCHEDULES and re.fullmatch(r"[0-9]+\.[0-9]+", rest):
            return (*key, float(rest))
        part, _, rest = rest.partition(".")
        key.append(int(part) if part.isdecimal() and len(part) < 10 else part)
    return tuple(key) or ("",)


def _obstacle(parent: Any, key: tuple[Any, ...]) -> str | None:
    """Why the last part of ``key`` cannot be set in ``parent``, or None if it can."""
    if isinstance(parent, list):
        if isinstance(key[-1], int) and key[-1] < len(parent):
            return None
        return f"is a list: follow it with a position from 0 to {len(parent) - 1}."
    if not isinstance(parent, dict):
        return "is a single value, with no keys inside it."
    by_number = key[-1] in parent or (len(key) > 1 and key[-2] in _SCHEDULES)
    return "is not a list." if isinstance(key[-1], int) and not by_number else None
