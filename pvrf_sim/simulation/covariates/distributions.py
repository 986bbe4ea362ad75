"""Covariates from a named distribution."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import scipy
from pydantic import Field, field_validator, model_validator

from pvrf_sim.config.fields import Number, Positive, Share, check_limits, either, refuse_repeats
from pvrf_sim.simulation.covariates.base import Columns, CovariateGroup, Levels

MAX_LEVELS = 1000


class NormalCovariates(CovariateGroup):
    """Normal covariates, which may be correlated."""

    distribution: Literal["normal"] = "normal"
    mean: Annotated[float | tuple[float, ...], either(Number, tuple[Number, ...])] = 0.0
    """One number, or a list with one for each name."""
    sd: Annotated[float | tuple[float, ...], either(Positive, tuple[Positive, ...])] = 1.0
    """One number, or a list with one for each name."""
    covariance: tuple[tuple[Number, ...], ...] | None = None
    """The covariance matrix, in place of ``sd``."""

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        for key, value in (("mean", self.mean), ("sd", self.sd)):
            if isinstance(value, tuple) and len(value) != len(self.names):
                raise ValueError(f"{key}: give one number, or a list with one for each name.")
        if self.covariance is not None:
            if self.sd != 1:
                raise ValueError("sd: 'covariance' has the variances. Give only one of the two.")
            _check_covariance(self.covariance, self.names)
        return self

    def marginal(self, wanted: Collection[str]) -> Self:
        kept = [index for index, name in enumerate(self.names) if name in wanted]
        update: dict[str, Any] = {
            key: tuple(value[index] for index in kept)
            for key in ("names", "mean", "sd")
            if isinstance(value := getattr(self, key), tuple)
        }
        if self.covariance is not None:
            update["covariance"] = [[self.covariance[i][j] for j in kept] for i in kept]
        return self.model_copy(update=update)

    def from_uniforms(self, uniforms: np.ndarray) -> Columns:
        values = scipy.special.ndtri(uniforms)
        if self.covariance is not None:
            root = np.linalg.cholesky(self.covariance)
            # einsum, unlike BLAS, adds in the same order whatever the number of threads.
            values = np.array([np.einsum("ij,jn->in", root, sample) for sample in values])
        return self._named(np.reshape(self.mean, (-1, 1)) + np.reshape(self.sd, (-1, 1)) * values)


class LognormalCovariates(CovariateGroup):
    """Skewed, positive covariates."""

    distribution: Literal["lognormal"] = "lognormal"
    meanlog: Number = Field(default=0.0, ge=-100, le=100)
    """The mean of the logarithm."""
    sdlog: Positive = Field(default=1.0, le=20)
    """Its standard deviation."""

    def from_uniforms(self, uniforms: np.ndarray) -> Columns:
        return self._named(np.exp(self.meanlog + self.sdlog * scipy.special.ndtri(uniforms)))


class BernoulliCovariates(CovariateGroup):
    """Covariates that are 0 or 1."""

    distribution: Literal["bernoulli"] = "bernoulli"
    probability: Number = Field(ge=0, le=1)
    """The probability of 1."""

    @property
    def discrete_names(self) -> tuple[str, ...]:
        return self.names

    def from_uniforms(self, uniforms: np.ndarray) -> Columns:
        return self._named((uniforms < self.probability).astype(np.int64))


class UniformCovariates(CovariateGroup):
    """Covariates that are spread evenly over a range."""

    distribution: Literal["uniform"] = "uniform"
    low: Number
    """The lower end."""
    high: Number
    """The upper end."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        check_limits(self.low, self.high)
        return self

    def from_uniforms(self, uniforms: np.ndarray) -> Columns:
        return self._named(self.low + (self.high - self.low) * uniforms)


class CategoricalCovariates(CovariateGroup):
    """Categorical covariates. A term compares one with a level in quotes: ``stage == "II"``."""

    distribution: Literal["categorical"] = "categorical"
    levels: dict[str, Share] = Field(min_length=2, max_length=MAX_LEVELS)
    """Each level with its share: ``{I: 0.2, II: 0.8}``. The shares add up to 1."""

    @field_validator("levels", mode="before")
    @classmethod
    def _name_levels(cls, levels: Any) -> Any:
        if not isinstance(levels, Mapping):
            return levels
        names = [str(name).lower() if isinstance(name, bool) else str(name) for name in levels]
        refuse_repeats(names, "levels")
        return dict(zip(names, levels.values(), strict=True))

    @field_validator("levels")
    @classmethod
    def _check_total(cls, levels: dict[str, float]) -> dict[str, float]:
        if abs((total := sum(levels.values())) - 1) > 1e-6:
            raise ValueError(f"the shares add up to {total:.7g}, not to 1. A third is 1/3.")
        # The levels are sorted, so that reordering them in a config does not change the data.
        return dict(sorted(levels.items()))

    @property
    def levels_by_name(self) -> Levels:
        return dict.fromkeys(self.names, tuple(self.levels))

    def from_uniforms(self, uniforms: np.ndarray) -> Columns:
        import pandas as pd

        limits = np.cumsum(list(self.levels.values()))[:-1]
        codes = self._named(np.searchsorted(limits, uniforms))
        return {name: pd.Categorical.from_codes(codes[name], list(self.levels)) for name in codes}


def _check_covariance(rows: tuple[tuple[float, ...], ...], names: tuple[str, ...]) -> None:
    size = len(names)
    if len(rows) != size or any(len(row) != size for row in rows):
        raise ValueError(
            f"'covariance' must have {size} rows of {size} numbers, one for each name."
        )
    matrix = np.array(rows)
    unequal = np.argwhere(~np.isclose(matrix, matrix.T, rtol=1e-9, atol=0))
    if len(unequal):
        i, j = unequal[0]
        raise ValueError(
            f"'covariance' must be symmetric, but has {matrix[i, j]:g} and {matrix[j, i]:g} "
            f"for {names[i]} with {names[j]}."
        )
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(
            "'covariance' must be positive definite, but its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}."
        ) from None
