"""The kinds of value that the keys of a config take."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from pvrf_sim.errors import listing
from pvrf_sim.terms import parse_term
from pvrf_sim.user_code import is_import_path

MAX_TERMS = 500


class Section(BaseModel):
    """A part of a config: it never changes, and refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def refuse_repeats(items: Iterable[Hashable], key: str, remedy: str = "") -> None:
    repeated = [item for item, count in Counter(items).items() if count > 1]
    if repeated:
        raise ValueError(f"{key}: {listing(repeated)} is given more than once. {remedy}".strip())


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"Input should be a number, not {str(value).lower()}")
    return value


def _readable(text: str) -> str:
    return parse_term(text).text


def _importable(text: str) -> str:
    if not is_import_path(text):
        raise ValueError(f"'{text[:60]}' should name a function as 'module:function'.")
    return text


ImportPath = Annotated[str, AfterValidator(_importable)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_not_boolean)]
Share = Annotated[float, Field(gt=0, lt=1, allow_inf_nan=False), BeforeValidator(_not_boolean)]
Shape = Annotated[float, Field(ge=0.1, le=50, allow_inf_nan=False), BeforeValidator(_not_boolean)]
Effects = Annotated[
    dict[Annotated[str, AfterValidator(_readable)], Number], Field(max_length=MAX_TERMS)
]
