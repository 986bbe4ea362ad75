"""The base class for a group of covariates that are drawn together."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator

from pvrf_sim.config.fields import Section
from pvrf_sim.config.terms import is_name

TREATMENT = "treatment"
MAX_COVARIATES = 5000

# Covariate columns by name. Each is an array of numbers, or a pandas Categorical.
Columns = dict[str, Any]
# The levels of each categorical covariate by name, with None for a numeric covariate.
Levels = Mapping[str, tuple[str, ...] | None]

_RESERVED = (TREATMENT, "time", "event")


class CovariateGroup(Section, ABC):
    """Covariates drawn together, from a ``distribution`` or a ``file``. Groups are independent."""

    names: tuple[str, ...] = Field(min_length=1, max_length=MAX_COVARIATES)
    """A list of the covariates' names. A covariate that is in no term is noise."""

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
        """How many uniform random numbers are needed to draw one subject's covariates."""
        return len(self.names)

    @property
    def levels_by_name(self) -> Levels:
        return dict.fromkeys(self.names)

    @property
    def discrete_names(self) -> tuple[str, ...]:
        """The names of the categorical and 0/1 covariates."""
        return tuple(name for name, levels in self.levels_by_name.items() if levels)

    def marginal(self, wanted: Collection[str]) -> Self:
        """The group restricted to the ``wanted`` covariates, with their marginal distribution."""
        return self.model_copy(update={"names": tuple(n for n in self.names if n in wanted)})

    @abstractmethod
    def from_uniforms(self, uniforms: np.ndarray) -> Columns:
        """Turns uniform random numbers of the shape (sample, draw, subject) into covariate columns.

        Each column holds the subjects of all samples, concatenated.
        """

    def _named(self, values: np.ndarray) -> Columns:
        return {name: values[:, place].ravel() for place, name in enumerate(self.names)}
