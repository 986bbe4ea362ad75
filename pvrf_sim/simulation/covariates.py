"""Groups of covariates: their keys in a config, and their distribution."""

from collections.abc import Collection
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from pvrf_sim.fields import Number, Section, Share
from pvrf_sim.terms import is_name

TREATMENT = "treatment"
MAX_COVARIATES = 5000

_RESERVED = (TREATMENT, "time", "event")
_KEYS = {"normal": ("covariance",), "bernoulli": ("probability",), "uniform": ("low", "high")}


class CovariateGroup(Section):
    """Covariates of one distribution. Only a normal group's can be correlated."""

    names: tuple[str, ...] = Field(min_length=1, max_length=MAX_COVARIATES)
    distribution: Literal["normal", "bernoulli", "uniform"]
    covariance: tuple[tuple[Number, ...], ...] | None = None
    probability: Share | None = None
    low: Number | None = None
    high: Number | None = None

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

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        for distribution, keys in _KEYS.items():
            for key in keys:
                given = getattr(self, key) is not None
                if given and distribution != self.distribution:
                    raise ValueError(f"'{key}' is not a key of a {self.distribution} distribution.")
                if not given and distribution == self.distribution != "normal":
                    raise ValueError(f"A {distribution} distribution needs the key '{key}'.")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError(f"'low' ({self.low:g}) must be below 'high' ({self.high:g}).")
        if self.covariance is not None:
            _check_covariance(self.covariance, self.names)
        return self

    def marginal(self, wanted: Collection[str]) -> "CovariateGroup":
        """The distribution of those of the group's covariates that are wanted."""
        kept = [index for index, name in enumerate(self.names) if name in wanted]
        covariance = self.covariance and [[self.covariance[i][j] for j in kept] for i in kept]
        names = tuple(self.names[index] for index in kept)
        return self.model_copy(update={"names": names, "covariance": covariance or None})

    def from_uniforms(self, uniforms: np.ndarray) -> dict[str, np.ndarray]:
        """Columns of this distribution, from one row of independent uniforms for each name."""
        if self.probability is not None:
            values = (uniforms < self.probability).astype(np.int64)
        elif self.low is not None and self.high is not None:
            values = self.low + (self.high - self.low) * uniforms
        else:
            values = self._normals(uniforms)
        return dict(zip(self.names, values, strict=True))

    def _normals(self, uniforms: np.ndarray) -> np.ndarray:
        # Imported here so that a config can be validated without waiting for scipy.
        from scipy.special import ndtri

        if self.covariance is None:
            return ndtri(uniforms)
        # einsum, unlike BLAS, adds in the same order whatever the number of threads.
        return np.einsum("ij,jn->in", np.linalg.cholesky(self.covariance), ndtri(uniforms))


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
