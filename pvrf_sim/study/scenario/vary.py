"""Expands ``vary`` into the full factorial of designs."""

import json
import math
from itertools import permutations, product
from typing import Any, Literal, NamedTuple

from pvrf_sim.study.scenario.overrides import split_key, with_value
from pvrf_sim.study.scenario.schema import ScenarioConfig
from pvrf_sim.yaml_loader import Document

MAX_CELLS = 2000

Kind = Literal["integer", "number", "text"]

_FIXED = {
    "name": "",
    "description": "",
    "vary": "",
    "replications": "",
    "test": " Run one study for each test.",
    "metrics": "",
    "methods": " List the method once for each version, each with its own name.",
    "tau": " List all horizons under tau.",
    "settings": " List all settings under settings.",
}


class Variant(NamedTuple):
    """One combination: its values as the result columns hold them, and the config it gives."""

    values: dict[str, Any]
    config: ScenarioConfig


def column_kind(values: list[Any]) -> Kind:
    if all(type(value) is int and abs(value) < 2**63 for value in values):
        return "integer"
    return "number" if all(type(value) in (int, float) for value in values) else "text"


def expand(document: Document, config: ScenarioConfig) -> list[Variant]:
    _check_keys(document, config)
    n_cells = math.prod(map(len, config.vary.values())) * len(config.settings)
    if n_cells > MAX_CELLS:
        problem = f"with the settings, {n_cells:,} combinations; the limit is {MAX_CELLS:,}."
        raise document.error(("vary",), problem)
    kinds = {key: column_kind(values) for key, values in config.vary.items()}
    variants = []
    for combination in product(*config.vary.values()):
        changed, values = document, {}
        for key, value in zip(config.vary, combination, strict=True):
            line = document.places.get(("vary", key))
            changed = with_value(changed, key, value, f"{line} (vary)" if line else "vary")
            values[key] = _as_text(value) if kinds[key] == "text" else value
        variants.append(Variant(values, changed.validate(ScenarioConfig)))
    return variants


def _check_keys(document: Document, config: ScenarioConfig) -> None:
    for key, values in config.vary.items():
        head, *inner = split_key(key)
        if head in _FIXED and not (head == "settings" and inner):
            raise document.error(("vary", key), f"cannot be varied.{_FIXED[str(head)]}")
        numeric = column_kind(values) != "text"
        if len({value if numeric else _as_text(value) for value in values}) < len(values):
            raise document.error(("vary", key), "has a value twice.")
    for outer, inner_key in permutations(config.vary, 2):
        if split_key(inner_key)[: len(split_key(outer))] == split_key(outer):
            raise document.error(("vary", inner_key), f"is also varied as part of '{outer}'.")


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, sort_keys=True)
