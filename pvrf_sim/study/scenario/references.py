"""Finds the references ``$name`` in a config's data, and replaces them with values."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pvrf_sim.basics.errors import InputError
from pvrf_sim.config.fields import FactorNumber
from pvrf_sim.config.terms import constant_value, is_name, parse_term
from pvrf_sim.config.yaml_syntax import Key

NAME = r"[^\W\d]\w*"
# $$ is a literal dollar sign. After a letter or a bracket, as in R's data$age, $ is literal too.
_REFERENCE = re.compile(rf"\$\$|(?<![\w)\]])\$({NAME})")
# An expression's value is taken to be an integer if it is within this relative error of one.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Reference:
    """A placeholder for a factor's value, like ``$name``, but its name may be any text."""

    name: str


def references(data: Any, key: Key = ()) -> Iterator[tuple[Key, str]]:
    """Yields the config key and the factor's name for each ``$name`` in nested config data."""
    if isinstance(data, Reference):
        yield key, data.name
    elif isinstance(data, str):
        yield from ((key, name) for name in _REFERENCE.findall(data) if name)
    elif isinstance(data, list):
        for index, item in enumerate(data):
            yield from references(item, (*key, index))
    elif isinstance(data, dict):
        for name, item in data.items():
            yield from references(name, (*key, name))
            yield from references(item, (*key, name))


def as_number(value: Any) -> Any:
    """Evaluates a numeric expression such as ``log(0.7)``; returns any other value unchanged."""
    if isinstance(value, str):
        with suppress(InputError):
            number = constant_value(value.replace("\N{MINUS SIGN}", "-"))
            is_whole = abs(number - round(number)) <= _ROUNDING * abs(number) < 1
            return round(number) if is_whole else number
    return value


def substituted(data: Any, value_of: Callable[[str], Any], reads_text: bool = True) -> Any:
    """A copy of the config data with each ``$name`` replaced, and resulting expressions evaluated.

    If ``reads_text`` is False, only ``Reference`` objects are replaced, and strings are unchanged.
    """
    if isinstance(data, Reference):
        return value_of(data.name)
    if isinstance(data, list):
        return [substituted(item, value_of, reads_text) for item in data]
    if isinstance(data, dict):
        return _substituted_mapping(data, value_of, reads_text)
    if not (reads_text and isinstance(data, str) and "$" in data):
        return data
    if (whole := _REFERENCE.fullmatch(data.strip())) and whole[1]:
        value = value_of(whole[1])
    else:
        value = _REFERENCE.sub(lambda found: _in_text(found, value_of), data)
        value = as_number(value) if any(references(data)) else value
    return FactorNumber(value) if type(value) is float else value


def _substituted_mapping(
    data: dict[Any, Any], value_of: Callable[[str], Any], reads_text: bool
) -> dict[Any, Any]:
    """Replaces each ``$name`` in a mapping's keys and values.

    If two change times of a piecewise schedule become equal, the empty period between them is
    dropped.
    """
    result: dict[Any, Any] = {}
    for written, item in data.items():
        name = substituted(written, value_of, reads_text)
        if not isinstance(name, str | int | float) and name is not written:
            raise InputError(f"'{written}' is a key, so it must stand for a number or for text.")
        if name in result and isinstance(name, str):
            raise InputError(f"two keys of one mapping are both '{name}'.")
        # If a factor sets a change time to 0, its entry replaces the one written for time 0,
        # whichever of them comes first in the mapping.
        if not (name in result and written == 0):
            result[name] = substituted(item, value_of, reads_text)
    return result


def _in_text(found: re.Match[str], value_of: Callable[[str], Any]) -> str:
    """The text that replaces a ``$name`` in an expression, in parentheses where necessary."""
    if found[1] is None:
        return "$"
    value = value_of(found[1])
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(
            f"'{found.string[:60]}' needs a number for {found[0]}, and this level is not one."
        )
    if not isinstance(value, str):
        return f"({value})" if value < 0 else str(value)
    with suppress(InputError):
        return value if is_name(value) else f"({parse_term(value).text})"
    return value
