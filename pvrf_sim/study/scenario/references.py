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
# Rounding error, relative to the number, within which an expression's value is a whole number.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Reference:
    """Stands for a whole value, as ``$name`` does, but its name may be any text."""

    name: str


def references(data: Any, key: Key = ()) -> Iterator[tuple[Key, str]]:
    """The place and the name of each reference in the data, in values and in mappings' keys."""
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
    """An expression of numbers, such as ``log(0.7)``, as its value; anything else as it is."""
    if isinstance(value, str):
        with suppress(InputError):
            number = constant_value(value.replace("\N{MINUS SIGN}", "-"))
            is_whole = abs(number - round(number)) <= _ROUNDING * abs(number) < 1
            return round(number) if is_whole else number
    return value


def substituted(data: Any, value_of: Callable[[str], Any], reads_text: bool = True) -> Any:
    """A copy of the data with each reference replaced, and the expressions that held one evaluated.

    Without ``reads_text``, only a ``Reference`` is replaced, and every ``$`` stays as it is.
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
    """If two times of a schedule coincide, the period between them is empty and is left out."""
    result: dict[Any, Any] = {}
    for written, item in data.items():
        name = substituted(written, value_of, reads_text)
        if not isinstance(name, str | int | float) and name is not written:
            raise InputError(f"'{written}' is a key, so it must stand for a number or for text.")
        if name in result and isinstance(name, str):
            raise InputError(f"two keys of one mapping are both '{name}'.")
        # A literal time 0 comes first wherever it is written, so its period is the empty one.
        if not (name in result and written == 0):
            result[name] = substituted(item, value_of, reads_text)
    return result


def _in_text(found: re.Match[str], value_of: Callable[[str], Any]) -> str:
    """A value as part of a longer text, in brackets where an operator could bind to part of it."""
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
