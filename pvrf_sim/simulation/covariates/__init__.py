"""Groups of covariates. A new distribution is a subclass of ``CovariateGroup``, listed here."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo

from pvrf_sim.config.fields import by_distribution, section_of
from pvrf_sim.simulation.covariates.base import CovariateGroup
from pvrf_sim.simulation.covariates.distributions import (
    BernoulliCovariates,
    CategoricalCovariates,
    LognormalCovariates,
    NormalCovariates,
    UniformCovariates,
)
from pvrf_sim.simulation.covariates.from_file import FileRows

DISTRIBUTIONS: dict[str, type[CovariateGroup]] = {
    group.model_fields["distribution"].default: group
    for group in (
        NormalCovariates,
        LognormalCovariates,
        BernoulliCovariates,
        UniformCovariates,
        CategoricalCovariates,
    )
}


def _group(keys: Any, info: ValidationInfo) -> Any:
    if not isinstance(keys, Mapping):
        return keys
    if keys.get("file") is not None:
        return section_of(FileRows, keys, "a group from a file", info.context)
    kind = by_distribution(keys, DISTRIBUTIONS)
    return section_of(kind, keys, f"a {keys['distribution']} distribution")


AnyGroup = Annotated[SerializeAsAny[CovariateGroup], BeforeValidator(_group)]
