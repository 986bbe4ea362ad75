"""The keys of a config that say how data are generated."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

from pydantic import Field, TypeAdapter, field_validator, model_validator

from pvrf_sim.errors import suggestion
from pvrf_sim.fields import (
    Effects,
    Number,
    Positive,
    Section,
    Shape,
    Share,
    refuse_repeats,
)
from pvrf_sim.simulation.covariates import MAX_COVARIATES, TREATMENT, CovariateGroup
from pvrf_sim.terms import parse_term

MAX_SETTINGS = 1000
MAX_HORIZONS = 100


class Treatment(Section):
    """The share in arm B, and the log hazard ratio of arm B (1) against arm A (0)."""

    probability: Share = 0.5
    effect: Number
    effect_after_transition: Number | None = None
    confounding: Effects = Field(default_factory=dict)


class Censoring(Section):
    """Weibull censoring times, whose rate is solved for."""

    proportion: Number = Field(ge=0, lt=1)
    shape: Shape = 1.0
    effects: Effects = Field(default_factory=dict)


class Event(Section):
    """The baseline hazard, rate * shape * t ** (shape - 1)."""

    rate: Positive = 1.0
    shape: Shape = 1.0


class TransitionQuantile(Section):
    """A transition at a population quantile of the observed time."""

    quantile: Share


class Setting(Section):
    """The times of one set of replications."""

    name: str | None = Field(default=None, min_length=1, max_length=100, coerce_numbers_to_str=True)
    censoring: Censoring
    event: Event = Event()
    transition: Positive | TransitionQuantile | None = None

    @field_validator("transition", mode="before")
    @classmethod
    def _choose_form(cls, value: Any) -> Any:
        # Left to the union, one mistake would be reported once for each form.
        if value is None or isinstance(value, TransitionQuantile):
            return value
        if isinstance(value, Mapping):
            return TransitionQuantile.model_validate(value)
        return TypeAdapter(Positive).validate_python(value)

    @property
    def label(self) -> str:
        """The setting's name in results, and in the seeds of its data."""
        return self.name or f"{self.censoring.proportion:.12g}"


class Tau(Section):
    """The horizons: population quantiles of the observed time, or times."""

    quantiles: tuple[Share, ...] = Field(default=(), max_length=MAX_HORIZONS)
    values: tuple[Positive, ...] = Field(default=(), max_length=MAX_HORIZONS)

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        if bool(self.quantiles) == bool(self.values):
            raise ValueError("Give the horizons as either 'quantiles' or 'values'.")
        refuse_repeats(self.quantiles, "quantiles")
        refuse_repeats(self.values, "values")
        return self


class Design(Section):
    """A population of covariates, treatments and times, under one or more settings."""

    covariates: tuple[CovariateGroup, ...] = Field(min_length=1, max_length=MAX_COVARIATES)
    effects: Effects = Field(default_factory=dict)
    treatment: Treatment
    settings: tuple[Setting, ...] = Field(min_length=1, max_length=MAX_SETTINGS)
    tau: Tau

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(name for group in self.covariates for name in group.names)

    @property
    def true_terms(self) -> tuple[str, ...]:
        """The terms with an effect on the hazard, apart from the treatment's own."""
        return tuple(sorted(text for text, effect in self.effects.items() if effect != 0))

    @model_validator(mode="after")
    def _check_covariates(self) -> Self:
        if (count := len(self.covariate_names)) > MAX_COVARIATES:
            raise ValueError(f"covariates: there are {count}, and the limit is {MAX_COVARIATES}.")
        refuse_repeats(self.covariate_names, "covariates")
        return self

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        covariates = dict.fromkeys(self.covariate_names)
        columns = {**covariates, TREATMENT: None}
        if any(text.strip("() ") == TREATMENT for text in self.effects):
            raise ValueError("effects: the treatment's own effect belongs in treatment.effect.")
        if any(TREATMENT in parse_term(text).names for text in self.treatment.confounding):
            raise ValueError("treatment.confounding: the treatment cannot depend on itself.")
        _check_names(self.effects, columns, "effects")
        _check_names(self.treatment.confounding, covariates, "treatment.confounding")
        for index, setting in enumerate(self.settings):
            _check_names(setting.censoring.effects, columns, f"settings.{index}.censoring.effects")
        return self

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        labels = (setting.label for setting in self.settings)
        refuse_repeats(labels, "settings", "Give each of these settings its own 'name'.")
        changes = self.treatment.effect_after_transition is not None
        for index, setting in enumerate(self.settings):
            key = f"settings.{index}.transition"
            if changes and setting.transition is None:
                raise ValueError(f"{key}: treatment.effect_after_transition needs this key.")
            if not changes and setting.transition is not None:
                raise ValueError(f"{key}: a transition needs treatment.effect_after_transition.")
        return self


def _check_names(terms: Iterable[str], known: Mapping[str, None], key: str) -> None:
    for text in terms:
        for name in parse_term(text).names:
            if name not in known:
                raise ValueError(
                    f"{key}: the term '{text}' uses '{name}', which is not a covariate. "
                    + suggestion(name, known)
                )
