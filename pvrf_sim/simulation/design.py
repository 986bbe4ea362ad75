"""The keys of a config that say how data are generated."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from pvrf_sim.fields import (
    Effects,
    Number,
    Positive,
    Schedule,
    Section,
    Share,
    Whole,
    either,
    refuse_repeats,
)
from pvrf_sim.simulation.covariates import AnyGroup
from pvrf_sim.simulation.covariates.base import MAX_COVARIATES, TREATMENT
from pvrf_sim.simulation.predictors import check_terms
from pvrf_sim.simulation.setting import Setting
from pvrf_sim.simulation.user_generator import UserGenerator
from pvrf_sim.terms import parse_term

__all__ = ["TREATMENT", "Design", "Surroundings", "Tau", "Treatment"]

MAX_SUBJECTS = 10_000_000
MAX_SETTINGS = 1000
MAX_HORIZONS = 100


@dataclass(frozen=True)
class Surroundings:
    """The context in which a config's design is validated: its folder, and the files read."""

    folder: Path
    files: dict[Any, Any] = field(default_factory=dict)


class Treatment(Section):
    """The share in arm B, and the log hazard ratio of arm B (1) against arm A (0)."""

    probability: Share = 0.5
    allocation: Literal["random", "fixed"] = "random"
    effect: Annotated[float | dict[float, float], either(Number, Schedule)] = 0.0
    effect_after_transition: Number | None = None
    confounding: Effects = Field(default_factory=dict)

    def periods(self, transition: float | None) -> dict[float, float]:
        """The effect from each time on."""
        if isinstance(self.effect, dict):
            return {0.0: 0.0} | self.effect
        if transition is None or self.effect_after_transition is None:
            return {0.0: self.effect}
        return {0.0: self.effect, transition: self.effect_after_transition}

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if isinstance(self.effect, dict) and self.effect_after_transition is not None:
            raise ValueError("effect_after_transition: 'effect' lists its own times of change.")
        if self.allocation == "fixed" and any(self.confounding.values()):
            raise ValueError("allocation: a fixed allocation cannot have 'confounding'.")
        return self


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

    n_train: Whole = Field(ge=10, le=MAX_SUBJECTS)
    covariates: tuple[AnyGroup, ...] = Field(default=(), max_length=MAX_COVARIATES)
    effects: Effects = Field(default_factory=dict)
    treatment: Treatment = Field(default_factory=Treatment)
    generator: UserGenerator | None = None
    settings: tuple[Setting, ...] = Field(min_length=1, max_length=MAX_SETTINGS)
    tau: Tau

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(name for group in self.covariates for name in group.names)

    @property
    def true_terms(self) -> tuple[str, ...]:
        """The terms with an effect on the hazard, apart from the treatment's own."""
        return tuple(sorted(text for text, effect in self.effects.items() if effect != 0))

    @model_validator(mode="before")
    @classmethod
    def _default_setting(cls, keys: Any) -> Any:
        """A generator has its own laws, so it needs no setting."""
        if isinstance(keys, dict) and keys.get("generator") and "settings" not in keys:
            return keys | {"settings": [{}]}
        return keys

    @field_validator("effects")
    @classmethod
    def _check_effects(cls, effects: dict[str, float]) -> dict[str, float]:
        if any(text.strip("() ") == TREATMENT for text in effects):
            raise ValueError("the treatment's own effect belongs in treatment.effect.")
        return effects

    @model_validator(mode="after")
    def _check_parts_agree(self) -> Self:
        labels = (setting.label for setting in self.settings)
        refuse_repeats(labels, "settings", "Give each of these settings its own 'name'.")
        if self.generator is None:
            _check_covariates(self)
            _check_treatment(self)
        else:
            _check_generator_alone(self)
        for index, setting in enumerate(self.settings):
            _check_cutoff(self, setting, f"settings.{index}.cutoff")
        return self


def _check_covariates(design: Design) -> None:
    names = design.covariate_names
    if len(names) > MAX_COVARIATES:
        raise ValueError(f"covariates: there are {len(names)}, and the limit is {MAX_COVARIATES}.")
    refuse_repeats(names, "covariates")
    if any(TREATMENT in parse_term(text).names for text in design.treatment.confounding):
        raise ValueError("treatment.confounding: the treatment cannot depend on itself.")
    known = {
        name: each for group in design.covariates for name, each in group.levels_by_name.items()
    }
    if len(known) < len(names):  # a stored design, without its file's rows
        return
    check_terms(design.treatment.confounding, known, "treatment.confounding")
    columns = known | {TREATMENT: None}
    check_terms(design.effects, columns, "effects")
    for index, setting in enumerate(design.settings):
        for key, law in setting.laws.items():
            check_terms(law.effects, columns, f"settings.{index}.{key}.effects")
        setting.check_missing(known, f"settings.{index}.missing")


def _check_treatment(design: Design) -> None:
    treatment, n = design.treatment, design.n_train
    if treatment.allocation == "fixed" and not 0 < round(n * treatment.probability) < n:
        raise ValueError(f"treatment.probability: of {n} subjects, one arm would have none.")
    moves = treatment.effect_after_transition is not None
    if all(setting.event_b for setting in design.settings):  # noqa: SIM102
        if moves or any(treatment.periods(None).values()):
            raise ValueError("treatment.effect: 'event_b' takes its place. Give only one of them.")
    for index, setting in enumerate(design.settings):
        key = f"settings.{index}"
        needed = moves and setting.event_b is None
        if needed and setting.transition is None:
            raise ValueError(f"{key}.transition: treatment.effect_after_transition needs this key.")
        if setting.transition is not None and not needed:
            raise ValueError(
                f"{key}.transition: a transition needs treatment.effect_after_transition, and "
                "no 'event_b'."
            )
        changes = moves or len(treatment.periods(None)) > 1
        if changes and setting.event_b is None and setting.event.effects_on == "time":
            raise ValueError(f"{key}.event.effects_on: an effect that changes needs 'hazard'.")


def _check_generator_alone(design: Design) -> None:
    replaced = {
        "covariates": design.covariates,
        "effects": design.effects,
        "treatment": design.treatment != Treatment(),
    }
    for index, setting in enumerate(design.settings):
        for key in (*setting.laws, "transition"):
            replaced[f"settings.{index}.{key}"] = getattr(setting, key) != getattr(Setting(), key)
    for key, given in replaced.items():
        if given:
            raise ValueError(f"{key}: 'generator' takes its place. Give only one of them.")


def _check_cutoff(design: Design, setting: Setting, key: str) -> None:
    if (events := setting.cutoff_events) and events > design.n_train:
        raise ValueError(f"{key}.events: {design.n_train} subjects cannot have {events} events.")
    if setting.cutoff_time and (tau := max(design.tau.values, default=0)) > setting.cutoff_time:
        raise ValueError(
            f"{key}.time: nobody is followed beyond {setting.cutoff_time:g}, so the RMST up to "
            f"tau = {tau:g} cannot be estimated. Use a later cut-off, or a shorter horizon."
        )
