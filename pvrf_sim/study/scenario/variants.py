"""Expands a study's config into one config (a variant) per combination of factor levels.

Factors are declared in two ways. Under ``factors``, each has a name that the design refers to as
``$name``. Under ``vary``, each is a config key, such as ``n_train``, with a list of values.
"""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, Literal, NamedTuple

from pvrf_sim.basics.errors import InputError
from pvrf_sim.config.document import Document
from pvrf_sim.config.yaml_syntax import Key
from pvrf_sim.simulation.design import ConfigContext
from pvrf_sim.simulation.setting import MissingValues
from pvrf_sim.study.scenario import factor_checks
from pvrf_sim.study.scenario.overrides import split_key, with_value
from pvrf_sim.study.scenario.references import Reference, as_number, references, substituted
from pvrf_sim.study.scenario.schema import ScenarioConfig

MAX_CELLS = 2000

Kind = Literal["integer", "number", "text"]


class Variant(NamedTuple):
    """One combination of factor levels, as stored in the result rows, and the resulting config."""

    values: dict[str, Any]
    config: ScenarioConfig


class Factorial(NamedTuple):
    """A config with its factors expanded."""

    config: ScenarioConfig
    """The config with every factor at its first level, and without the values of ``vary``."""
    variants: tuple[Variant, ...]
    places: dict[str, list[Key]]
    """For each factor and each key of ``vary``, the keys of the config that it sets."""
    template: dict[str, Any]
    """The config's entries that refer to a factor, with each ``$name`` still unsubstituted."""


def column_kind(values: Iterable[Any]) -> Kind:
    """The type of the result column that holds these levels."""
    values = list(values)
    if all(type(value) is int and abs(value) < 2**63 for value in values):
        return "integer"
    return "number" if all(type(value) in (int, float) for value in values) else "text"


def expanded(document: Document, context: ConfigContext, overridden: Iterable[str]) -> Factorial:
    """Builds and validates the config at every combination of factor levels.

    ``overridden`` lists the keys that were given to ``--set``.
    """
    given = document.validate(factor_checks.FactorKeys)
    factor_checks.check_factors(document, given)
    factor_checks.check_vary_keys(document, given, overridden)
    factors = {name: _named_levels(levels) for name, levels in given.factors.items()}
    places = factor_checks.places_of_factors(document, given) if factors else {}
    names = {name: _column(document, ("factors", name), list(factors[name][0])) for name in factors}
    values = {name: levels for name, (_, levels) in factors.items()} | given.vary

    def validated(template: Document, chosen: Mapping[str, int], fixed: Any) -> ScenarioConfig:
        levels = {name: values[name][at] for name, at in chosen.items()}
        shown = ", ".join(f"{name} = {names[name][chosen[name]]}" for name in factors)
        return _validated(template, levels, shown, fixed, context)

    written = {
        key: value
        for key, value in document.data.items()
        if factors and key in factor_checks.DESIGN_KEYS and "$" in str(value)
    }
    others = {key: value for key, value in document.data.items() if key not in written}
    config = validated(document, dict.fromkeys(factors, 0), others)
    n_cells = math.prod(map(len, values.values())) * len(config.settings)
    if n_cells > MAX_CELLS:
        problem = f"with the settings, {n_cells:,} combinations; the limit is {MAX_CELLS:,}."
        raise document.error(("factors" if factors else "vary",), problem)

    template = _with_vary_as_references(document, given.vary)
    places |= {key: [split_key(key)] for key in given.vary}
    changing = {*written, *(split_key(key)[0] for key in given.vary)}
    # The config's entries that no factor changes are validated once, and shared by all variants.
    fixed = {key: getattr(config, key) for key in config.model_fields_set - changing}
    combinations = list(product(*(range(len(levels)) for levels in values.values())))
    configs = [
        validated(template, dict(zip(values, at, strict=True)), fixed) for at in combinations
    ]
    factor_checks.check_horizon_counts(document, configs)

    vary = _evaluated_vary(given.vary, configs)
    columns = names | {key: _column(document, ("vary", key), vary[key]) for key in vary}
    rows = (dict(zip(columns, each, strict=True)) for each in product(*columns.values()))
    config = config.model_copy(update={"vary": vary})
    return Factorial(config, tuple(map(Variant, rows, configs)), places, written)


def _named_levels(levels: list[Any] | dict[Any, Any]) -> tuple[list[Any], list[Any]]:
    """A factor's levels as stored in the result rows, and the config values that they stand for."""
    if isinstance(levels, dict):
        return list(levels), [as_number(value) for value in levels.values()]
    numbers = [as_number(level) for level in levels]
    return (levels if column_kind(numbers) == "text" else numbers), numbers


def _with_vary_as_references(document: Document, vary: Iterable[str]) -> Document:
    for key in vary:
        line = document.places.get(("vary", key))
        document = with_value(document, key, Reference(key), f"{line} (vary)" if line else "vary")
    return document


def _validated(
    template: Document,
    levels: Mapping[str, Any],
    shown: str,
    fixed: Mapping[str, Any],
    context: ConfigContext,
) -> ScenarioConfig:
    """The validated config at these factor levels. ``shown`` describes them in error messages."""
    fill = partial(substituted, reads_text=bool(shown))

    def value_of(name: str) -> Any:
        return fill(levels[name], value_of)

    source = f"{template.source}, with {shown}" if shown else template.source
    document = replace(template, source=source, data=dict(fixed))
    for key, value in template.data.items():
        if key not in fixed:
            try:
                document.data[key] = fill(value, value_of)
            except InputError as error:
                raise document.error((key,), str(error)) from None
    return document.validate(ScenarioConfig, context)


def _evaluated_vary(
    vary: Mapping[str, list[Any]], configs: list[ScenarioConfig]
) -> dict[str, list[Any]]:
    """The values under ``vary``, with each expression replaced by its number from ``configs``.

    ``configs`` lists all combinations of levels, with the keys of ``vary`` changing fastest.
    """
    evaluated, stride = {}, math.prod(map(len, vary.values()))
    for key, values in vary.items():
        stride //= len(values)
        evaluated[key] = [
            _evaluated(value, key, configs[at * stride]) for at, value in enumerate(values)
        ]
    return evaluated


def _evaluated(value: Any, key: str, config: ScenarioConfig) -> Any:
    """Replaces an expression such as ``log(0.75)`` by its value in the validated config."""
    if not isinstance(value, str) or any(references(value)):
        return value
    found: Any = config
    for part in split_key(key):
        found = found[part] if isinstance(found, dict | list | tuple) else getattr(found, str(part))
    found = found.proportion if isinstance(found, MissingValues) else found
    return found if type(found) in (int, float) else value


def _column(document: Document, key: Key, levels: list[Any]) -> list[Any]:
    """The levels as a result column holds them: all numbers, or else all text."""
    column = list(map(_as_text, levels)) if column_kind(levels) == "text" else levels
    if len(set(column)) < len(column):
        raise document.error(key, "has a value twice.")
    return column


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(_text_keyed(value), sort_keys=True)


def _text_keyed(value: Any) -> Any:
    """Converts the keys of nested mappings to strings, so that mixed keys can be sorted."""
    if isinstance(value, dict):
        return {str(key): _text_keyed(item) for key, item in value.items()}
    return [_text_keyed(item) for item in value] if isinstance(value, list) else value
