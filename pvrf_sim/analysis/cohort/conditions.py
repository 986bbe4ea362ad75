"""Conditions on a column, as ``--where`` and the rules of subgroups state them."""

import math
import operator
import re
from collections.abc import Iterable, Mapping
from datetime import date
from numbers import Real
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.config.fields import Section
from pvrf_sim.tables.categories import find_level
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.dates import date_in_days
from pvrf_sim.tables.numbers import number_text, parse_number
from pvrf_sim.tables.table import fold, tidy

_KEYS = {
    "=": "one_of",
    "!=": "none_of",
    ">=": "at_least",
    ">": "above",
    "<=": "at_most",
    "<": "below",
}
_BOUNDS = {
    "at_least": operator.ge,
    "above": operator.gt,
    "at_most": operator.le,
    "below": operator.lt,
}
# The first "=" is the operator, so a name or a level may hold "<" or ">", as in size=<20.
_WITH_EQUALS = re.compile(r"([^=]*?)([<>!]?=)=?(.*)", re.DOTALL)
_WITHOUT_EQUALS = re.compile(r"(.*)([<>])(.*)", re.DOTALL)


def _as_text(value: Any) -> Any:
    """Converts a number or boolean to text, since YAML may read a level or a column name as one."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Real):
        return number_text(float(value))
    return tidy(value) if isinstance(value, str) else value


def as_list(value: Any) -> Any:
    """Wraps a single config value in a list, and leaves a list as it is."""
    return [value] if isinstance(value, str | Real | Mapping) else value


Text = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(as_list)]


def _as_bound(value: Any) -> Any:
    if value is None or isinstance(value, date):
        return value
    if (number := parse_number(str(value), ".")) is not None and math.isfinite(number):
        return number
    try:
        return date.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError(f"'{value}' is neither a number nor a date such as 2024-03-01.") from None


Bound = Annotated[float | date | None, BeforeValidator(_as_bound)]


class Condition(Section):
    """What one column must hold: certain levels, or a number or date within bounds."""

    one_of: Texts = ()
    """The levels to include. A level or a list alone means this."""
    none_of: Texts = ()
    """The levels to exclude."""
    at_least: Bound = None
    """The lowest value to include."""
    above: Bound = None
    """Only values above this."""
    at_most: Bound = None
    """The highest value to include."""
    below: Bound = None
    """Only values below this."""

    @model_validator(mode="before")
    @classmethod
    def _levels_alone(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping) else {"one_of": given}

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.model_dump(exclude_defaults=True):
            raise ValueError("give a level, a list of levels, or a bound such as {at_least: 4}.")
        return self

    @property
    def bounds(self) -> dict[str, float | date]:
        """The bounds that the condition sets, by key, such as ``{"at_least": 4}``."""
        return {key: bound for key in _BOUNDS if (bound := getattr(self, key)) is not None}

    def text(self) -> str:
        """The condition in words, to follow "the column is"."""
        parts = [" or ".join(f"“{level}”" for level in self.one_of)] if self.one_of else []
        parts += [f"not “{level}”" for level in self.none_of]
        for key, bound in self.bounds.items():
            shown = bound if isinstance(bound, date) else number_text(bound)
            parts.append(f"{key.replace('_', ' ')} {shown}")
        return " and ".join(parts)


def parse_conditions(texts: Iterable[Any]) -> dict[str, dict[str, Any]]:
    """Parses texts such as ``nodes>0`` and ``sex=F`` into each column's ``Condition`` fields."""
    conditions: dict[str, dict[str, Any]] = {}
    for text in map(str, texts):
        found = _WITH_EQUALS.fullmatch(text) or _WITHOUT_EQUALS.fullmatch(text)
        name, sign, value = map(str.strip, found.groups() if found else ("", "", ""))
        if not name or not value:
            raise InputError(
                "--where takes COL=VALUE, such as PARAMCD=OS, or a comparison by !=, <, <=, > or "
                f">=, not '{text}'. In a shell, put a comparison in quotes: \"nodes>0\"."
            )
        key, condition = _KEYS[sign], conditions.setdefault(name, {})
        if key not in _BOUNDS:
            condition.setdefault(key, []).append(value)
        elif condition.setdefault(key, value) != value:
            raise InputError(f"--where: '{name}' is compared by {sign} twice. Give one bound.")
    return conditions


def has_level(reader: ColumnReader, name: str, condition: Condition) -> pd.Series:
    """Which rows meet ``one_of`` and ``none_of``. A missing value meets neither."""
    texts = reader.texts(name, keep=(*condition.one_of, *condition.none_of))
    levels = sorted(texts.dropna().unique())

    def spellings(values: tuple[str, ...]) -> list[str]:
        chosen = set()
        for wanted in values:
            chosen.add(level := fold(find_level(reader, name, wanted, levels) or wanted))
            if level not in map(fold, levels):
                problem = f"no row has the --where value '{wanted}'. {suggestion(wanted, levels)}"
                raise reader.error(name, problem)
        return [level for level in levels if fold(level) in chosen]

    included = spellings(condition.one_of) if condition.one_of else levels
    return texts.isin(included) & ~texts.isin(spellings(condition.none_of))


def is_within_bounds(reader: ColumnReader, name: str, condition: Condition) -> pd.Series:
    """Which rows meet all of the condition's bounds. A missing value meets none."""
    met = reader.series(name, reader.cells(name).codes >= 0)
    for key, bound in condition.bounds.items():
        if reader.holds_dates(name) != isinstance(bound, date):
            needed = "a date such as 2024-03-01" if reader.holds_dates(name) else "a number"
            raise reader.error(name, f"the bound {bound} does not fit its values. Give {needed}.")
        if isinstance(bound, date):
            # The time of day is dropped, so that "at most" a date includes the whole of that day.
            values, limit = reader.dates([name])[0] // 1, date_in_days(bound.isoformat(), True)
        elif pd.isna(reader.rough_numbers(name)).all():
            raise reader.error(name, f"{key} needs numbers. List the levels to include.")
        else:
            values, limit = reader.numbers(name), bound
        met &= _BOUNDS[key](values, limit)
    return met
