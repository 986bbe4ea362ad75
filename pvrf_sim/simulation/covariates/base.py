"""What every group of covariates provides."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator

from pvrf_sim.config.fields import Section
from pvrf_sim.config.terms import is_name

TREATMENT = "treatment"
MAX_COVARIATES = 5000

# By name: an array of numbers, or a pandas Categorical.
Columns = dict[str, Any]
# By name: a category's levels, or None for numbers.
Levels = Mapping[str, tuple[str, ...] | None]

_RESERVED = (TREATMENT, "time", "event")


class CovariateGroup(Section, ABC):
    """Covariates drawn together, from a ``distribution`` or a ``file``. Groups are independent."""

    names: tuple[str, ...] = Field(min_length=1, max_length=MAX_COVARIATES)
    """A list. A covariate that is in no term is noise."""

    @field_validator("names")
    @classmethod
    def _check_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name in _RESERVED:
                raise ValueError(f"'{name}' is a column that the generator adds. Use another name.")
            if not is_name(name):
                raise ValueError(
                    f"'{name}' cannot be used in a term. A name has letters, digits and "
                    "underscores, starts with no digit, and is no function or Python keyword."
                )
        return names

    @property
    def n_draws(self) -> int:
        """The number of uniforms that one subject takes."""
        return len(self.names)

    @property
    def levels_by_name(self) -> Levels:
        return dict.fromkeys(self.names)

    @property
    def discrete_names(self) -> tuple[str, ...]:
        """The categories, and the covariates that are 0 or 1."""
        return tuple(name for name, levels in self.levels_by_name.items() if levels)

    def marginal(self, wanted: Collection[str]) -> Self:
        """The distribution of those of the group's covariates that are wanted."""
        return self.model_copy(update={"names": tuple(n for n in self.names if n in wanted)})

    @abstractmethod
    def from_uniforms(self, uniforms: np.ndarray) -> Columns:
        """From uniforms by (sample, draw, subject), columns that hold one sample after another."""

    def _named(self, values: np.ndarray) -> Columns:
        return {name: values[:, place].ravel() for place, name in enumerate(self.names)}
