"""The keys of a config that say how data are generated."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from pvrf_sim.config.fields import HazardEffects, Positive, Section, Share, Whole, refuse_repeats
from pvrf_sim.simulation.covariates import AnyGroup
from pvrf_sim.simulation.covariates.base import MAX_COVARIATES, TREATMENT
from pvrf_sim.simulation.predictors import is_nonzero, names_in
from pvrf_sim.simulation.setting import Setting
from pvrf_sim.simulation.treatment import Treatment
from pvrf_sim.simulation.user_generator import UserGenerator

MAX_SUBJECTS = 10_000_000
MAX_SETTINGS = 1000
MAX_HORIZONS = 100


@dataclass(frozen=True)
class ConfigContext:
    """The context of a design's validation: the config's folder, and a cache of its data files."""

    folder: Path
    files: dict[Any, Any] = field(default_factory=dict)


class Tau(Section):
    """The horizons, given either as times or as quantiles of the observed time."""

    quantiles: tuple[Share, ...] = Field(default=(), max_length=MAX_HORIZONS)
    """Population quantiles of the observed time. For this purpose, a cut-off by events is placed at
    the date when that many events are expected."""
    values: tuple[Positive, ...] = Field(default=(), max_length=MAX_HORIZONS)
    """Times since entry."""

    @property
    def n_horizons(self) -> int:
        return len(self.quantiles or self.values)

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        if bool(self.quantiles) == bool(self.values):
            raise ValueError("Give the horizons as either 'quantiles' or 'values'.")
        refuse_repeats(self.quantiles, "quantiles")
        refuse_repeats(self.values, "values")
        return self


class Design(Section):
    """A population of covariates, treatments and times, under one or more settings.

    Each part is valid by itself; ``check_consistency`` finds where they contradict each other.
    """

    n_train: Whole = Field(ge=10, le=MAX_SUBJECTS)
    """Subjects in the training set: a trial's size, over both arms."""
    covariates: tuple[AnyGroup, ...] = Field(default=(), max_length=MAX_COVARIATES)
    """A list of independent groups of covariates."""
    effects: HazardEffects = Field(default_factory=dict)
    """Terms, each with its log hazard ratio. One with ``treatment`` in it modifies the effect. A
    mapping gives a term's log hazard ratio from each time since entry on, as in
    ``treatment.effect``."""
    treatment: Treatment = Field(default_factory=Treatment)
    """Who gets arm B, and what it does."""
    generator: UserGenerator | None = None
    """A function of yours, in place of ``covariates``, ``effects``, ``treatment`` and the laws."""
    settings: tuple[Setting, ...] = Field(min_length=1, max_length=MAX_SETTINGS)
    """A list of settings, each with its own laws of the times and its own calendar. Each gets its
    own replications."""
    tau: Tau
    """The horizons of the RMST."""

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(name for group in self.covariates for name in group.names)

    @property
    def discrete_names(self) -> tuple[str, ...]:
        """The names of the categorical and 0/1 covariates, which can be strata."""
        return tuple(name for group in self.covariates for name in group.discrete_names)

    @property
    def true_terms(self) -> tuple[str, ...]:
        """The terms with a non-zero effect on the hazard, except the treatment's main effect."""
        return tuple(sorted(text for text, effect in self.effects.items() if is_nonzero(effect)))

    @property
    def has_modifier(self) -> bool:
        """Whether the treatment's effect on the hazard depends on a covariate."""
        return TREATMENT in names_in(self.effects)

    @model_validator(mode="before")
    @classmethod
    def _default_setting(cls, keys: Any) -> Any:
        """Supplies one empty setting if a design with a user's generator lists none."""
        if isinstance(keys, dict) and keys.get("generator") and "settings" not in keys:
            return keys | {"settings": [{}]}
        return keys

    @field_validator("effects")
    @classmethod
    def _check_effects(cls, effects: dict[str, Any]) -> dict[str, Any]:
        if any(text.strip("() ") == TREATMENT for text in effects):
            raise ValueError("the treatment's own effect belongs in treatment.effect.")
        return effects
