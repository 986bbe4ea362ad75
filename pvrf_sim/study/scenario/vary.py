"""Expands ``vary`` into the full factorial of designs."""

import json
import math
from collections.abc import Iterable, Sequence
from itertools import permutations, product
from typing import Any, Literal, NamedTuple

from pvrf_sim.config.document import Document
from pvrf_sim.simulation.design import Surroundings
from pvrf_sim.simulation.setting import Blanks
from pvrf_sim.study.scenario.overrides import split_key, with_value
from pvrf_sim.study.scenario.schema import ScenarioConfig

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


def expanded(
    document: Document,
    config: ScenarioConfig,
    surroundings: Surroundings,
    overridden: Iterable[str],
) -> tuple[ScenarioConfig, tuple[Variant, ...]]:
    """The config with its varied expressions as numbers, and each combination with its values."""
    _check_keys(document, config, overridden)
    copies = _combinations(document, config)
    return _labelled(
        document, config, [each.validate(ScenarioConfig, surroundings) for each in copies]
    )


def _combinations(document: Document, config: ScenarioConfig) -> list[Document]:
    """A copy of the document for each combination of the varied values."""
    n_cells = math.prod(map(len, config.vary.values())) * len(config.settings)
    if n_cells > MAX_CELLS:
        problem = f"with the settings, {n_cells:,} combinations; the limit is {MAX_CELLS:,}."
        raise document.error(("vary",), problem)
    copies = [document]
    for key, values in config.vary.items():
        line = document.places.get(("vary", key))
        place = f"{line} (vary)" if line else "vary"
        copies = [with_value(copy, key, value, place) for copy in copies for value in values]
    return copies


def _labelled(
    document: Document, config: ScenarioConfig, configs: Sequence[ScenarioConfig]
) -> tuple[ScenarioConfig, tuple[Variant, ...]]:
    vary, stride = {}, len(configs)
    for key, values in config.vary.items():
        stride //= len(values)
        vary[key] = [_evaluated(each, key, configs[at * stride]) for at, each in enumerate(values)]
    columns = {
        key: list(map(_as_text, values)) if column_kind(values) == "text" else values
        for key, values in vary.items()
    }
    for key, column in columns.items():
        if len(set(column)) < len(column):
            raise document.error(("vary", key), "has a value twice.")
    labels = (dict(zip(columns, each, strict=True)) for each in product(*columns.values()))
    return config.model_copy(update={"vary": vary}), tuple(map(Variant, labels, configs))


def _evaluated(value: Any, key: str, config: ScenarioConfig) -> Any:
    """``log(0.75)`` as the number that validation made of it; anything else as it is."""
    if not isinstance(value, str):
        return value
    found: Any = config
    for part in split_key(key):
        found = found[part] if isinstance(found, dict | list | tuple) else getattr(found, str(part))
    found = found.proportion if isinstance(found, Blanks) else found
    return found if type(found) in (int, float) else value


def _check_keys(document: Document, config: ScenarioConfig, overridden: Iterable[str]) -> None:
    for key in config.vary:
        head, *inner = split_key(key)
        if head in _FIXED and not (head == "settings" and inner):
            raise document.error(("vary", key), f"cannot be varied.{_FIXED[str(head)]}")
        for lost in overridden:
            if _is_within(lost, key):
                problem = f"is replaced by vary. Set vary.{key} instead."
                raise document.error(split_key(lost), problem)
    for outer, inner_key in permutations(config.vary, 2):
        if _is_within(inner_key, outer):
            raise document.error(("vary", inner_key), f"is also varied as part of '{outer}'.")


def _is_within(key: str, outer: str) -> bool:
    return split_key(key)[: len(split_key(outer))] == split_key(outer)


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(_text_keyed(value), sort_keys=True)


def _text_keyed(value: Any) -> Any:
    """A mapping's keys may mix numbers and expressions, which cannot be sorted together."""
    if isinstance(value, dict):
        return {str(key): _text_keyed(item) for key, item in value.items()}
    return [_text_keyed(item) for item in value] if isinstance(value, list) else value
