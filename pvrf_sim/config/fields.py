"""The kinds of value that the keys of a config take."""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    WrapValidator,
)

from pvrf_sim.basics.errors import InputError, listing, suggestion
from pvrf_sim.config.terms import constant_value, parse_term
from pvrf_sim.config.user_code import is_import_path, is_r_function

MAX_TERMS = 500
MAX_PERIODS = 200


class Section(BaseModel):
    """A part of a config. It is immutable, and refuses keys that it does not know."""

    # pydantic builds a section's validator only when it is first used, which shortens the start of
    # every command.
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class FactorNumber(float):
    """A number computed from a factor of the study design. It is rounded up if used as a count."""


Kind = TypeVar("Kind", bound=Section)


def refuse_repeats(items: Iterable[Hashable], key: str, remedy: str = "") -> None:
    repeated = [item for item, count in Counter(items).items() if count > 1]
    if repeated:
        raise ValueError(f"{key}: {listing(repeated)} is given more than once. {remedy}".strip())


def check_limits(low: float, high: float) -> None:
    if low >= high:
        raise ValueError(f"'low' ({low:g}) must be below 'high' ({high:g}).")


def by_distribution(
    keys: Mapping[str, Any], kinds: Mapping[str, type[Kind]], default: str | None = None
) -> type[Kind]:
    """The class, among ``kinds``, that the key ``distribution`` names."""
    name = keys.get("distribution") or default
    if name is None:
        raise ValueError(f"needs the key 'distribution'. Choose from: {listing(kinds)}.")
    if not isinstance(name, str) or name not in kinds:
        raise ValueError(f"distribution: there is no '{name!s:.60}'. {suggestion(name, kinds)}")
    return kinds[name]


def section_of(
    kind: type[Kind], keys: Mapping[str, Any], called: str, context: Any = None, also: str = ""
) -> Kind:
    """Validates ``keys`` as the config section ``kind``, which error messages name ``called``.

    ``also`` lists further keys to suggest for a misspelt one.
    """
    given = {key: value for key, value in keys.items() if value is not None}
    for key in given:
        if key not in kind.model_fields:
            hint = suggestion(key, [*kind.model_fields, *also.split()])
            raise ValueError(f"{key}: '{key}' is not a key of {called}. {hint}")
    for key, field in kind.model_fields.items():
        if field.is_required() and key not in given:
            raise ValueError(f"{called} needs the key '{key}'.")
    return kind.model_validate(given, context=context)


def either(single: Any, compound: Any) -> BeforeValidator:
    """A validator for a key that takes either a single value or a list or mapping.

    It chooses the form first, since a plain union would report a mistake once for each form.
    """

    @cache
    def adapter(is_compound: bool) -> TypeAdapter[Any]:
        return TypeAdapter(compound if is_compound else single)

    def choose(value: Any) -> Any:
        if value is None:
            return None
        is_compound = isinstance(value, Mapping | list | tuple | Section)
        return adapter(is_compound).validate_python(value)

    return BeforeValidator(choose)


def _evaluated(value: Any) -> Any:
    """Text that is a number or an expression of numbers, as a float; any other value as it is."""
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}.")
    if not isinstance(value, str):
        return value
    with suppress(ValueError):
        return float(value)
    if re.fullmatch(r"[-+]?\d+,\d+", value.strip()):
        raise ValueError(f"should be a number, with a point for decimals, but is '{value[:60]}'.")
    try:
        return constant_value(value.replace("\N{MINUS SIGN}", "-"))
    except InputError as error:
        problem = f"should be a number, or an expression such as log(0.75). {error}"
        raise ValueError(problem) from None


def _whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a whole number, but is {str(value).lower()}.")
    if isinstance(value, FactorNumber):
        return math.ceil(round(value, 9))
    if not isinstance(value, str) or value.strip().isdecimal():
        return value
    number = _evaluated(value)
    # Rounding removes floating-point error, by which 0.7*100 is not exactly 70.
    return round(number, 9)


def _readable(text: str) -> str:
    return parse_term(text).text


def _importable(text: str) -> str:
    if not is_import_path(text):
        raise ValueError(f"'{text[:60]}' should name a function as 'module:function'.")
    if text.startswith("__main__:"):
        raise ValueError("workers cannot import __main__. Put the function in a file of its own.")
    return text


def _in_python_or_r(text: str) -> str:
    return text if is_r_function(text) else _importable(text)


def _in_order(given: Any, validate: Callable[[Any], dict[float, float]]) -> dict[float, float]:
    schedule = validate(given)
    if len(schedule) < len(given):
        raise ValueError("has a time twice.")
    return dict(sorted(schedule.items()))


def _from_zero(schedule: dict[float, float]) -> dict[float, float]:
    if 0 not in schedule:
        raise ValueError("must begin at time 0, as {0: 0.1, 6: 0.05} does.")
    if not any(schedule.values()):
        raise ValueError("needs a value above 0.")
    return schedule


_EXPRESSION = BeforeValidator(_evaluated)

Whole = Annotated[int, BeforeValidator(_whole)]
Number = Annotated[float, Field(allow_inf_nan=False), _EXPRESSION]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _EXPRESSION]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _EXPRESSION]
Share = Annotated[float, Field(gt=0, lt=1, allow_inf_nan=False), _EXPRESSION]
ShareOrZero = Annotated[float, Field(ge=0, lt=1, allow_inf_nan=False), _EXPRESSION]
Shape = Annotated[float, Field(ge=0.1, le=50, allow_inf_nan=False), _EXPRESSION]
ImportPath = Annotated[str, AfterValidator(_importable)]
FunctionPath = Annotated[str, AfterValidator(_in_python_or_r)]
_TermText = Annotated[str, AfterValidator(_readable)]
Effects = Annotated[dict[_TermText, Number], Field(max_length=MAX_TERMS)]
# A schedule is a step function: it maps each period's start time to the value in that period. The
# times become floats, even where JSON has turned them into text.
_PERIODS = Field(min_length=1, max_length=MAX_PERIODS)
Schedule = Annotated[dict[NonNegative, Number], _PERIODS, WrapValidator(_in_order)]
Rates = Annotated[
    dict[NonNegative, NonNegative], _PERIODS, WrapValidator(_in_order), AfterValidator(_from_zero)
]
Effect = Annotated[float | dict[float, float], either(Number, Schedule)]
"""A log hazard ratio: a number, or a step function of time that is 0 before its first time."""
HazardEffects = Annotated[dict[_TermText, Effect], Field(max_length=MAX_TERMS)]
Label = Annotated[str, Field(min_length=1, max_length=200, coerce_numbers_to_str=True)]
