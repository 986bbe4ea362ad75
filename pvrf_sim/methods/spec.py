"""How a config, of a study or of an analysis, describes a method."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, model_validator

from pvrf_sim.config.fields import Section

RESULT_KEYS = ("estimate", "se", "lower", "upper", "df", "p_value", "p_one_sided")
"""The results that a user's method may return from ``contrast``, or in its list in R."""


class Method(Section):
    """One entry of a config's methods: its name, what it fits, and with which parameters."""

    name: str = Field(min_length=1, max_length=100, coerce_numbers_to_str=True)
    """Labels the results, and seeds the method's random numbers. By default ``method``."""
    method: str
    """A built-in name, ``module:Class`` or ``file.R:function``. By default ``name``."""
    params: dict[str, Any] = Field(default_factory=dict)
    """The estimator's or the test's parameters, such as ``{n_estimators: 100}``."""

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"name": value, "method": value}
        if isinstance(value, Mapping) and (either := value.get("name", value.get("method"))):
            return {"name": either, "method": either, **value}
        return value
