"""How a config, of a study or of an analysis, describes a method."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, model_validator

from pvrf_sim.config.fields import Section


class Method(Section):
    """``name`` labels the results and seeds the fits; ``method`` says what is fitted."""

    name: str = Field(min_length=1, max_length=100, coerce_numbers_to_str=True)
    method: str
    params: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"name": value, "method": value}
        if isinstance(value, Mapping) and (either := value.get("name", value.get("method"))):
            return {"name": either, "method": either, **value}
        return value
