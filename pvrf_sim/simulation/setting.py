"""The config keys of one setting: distributions of times, the trial's calendar, missing values."""

import math
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.config.fields import (
    Effects,
    NonNegative,
    Positive,
    Section,
    Share,
    ShareOrZero,
    either,
)
from pvrf_sim.simulation.covariates.base import TREATMENT, Levels
from pvrf_sim.simulation.laws import AnyLaw, DropOut, EventLaw
from pvrf_sim.simulation.laws.base import Law
from pvrf_sim.simulation.laws.weibull import CensoringShare, Weibull
from pvrf_sim.simulation.predictors import check_terms
from pvrf_sim.simulation.timeline import MAX_LOOKS, Accrual, Cutoff, Intake, Look

ARMS = (0, 1)
LAW_KEYS = ("event", "event_b", "competing", "censoring", "censoring_b")


class TransitionQuantile(Section):
    """A transition given as a quantile. It is calibrated together with the censoring rate."""

    quantile: Share
    """Its population quantile among the observed times."""


class MissingValues(Section):
    """A covariate's missing values, in the training and test sets. They change no other draw."""

    proportion: ShareOrZero
    """The share of its values that are missing."""
    effects: Effects = Field(default_factory=dict)
    """Terms in the log odds that a value is missing. They may use the covariate itself."""

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, value: Any) -> Any:
        return {"proportion": value} if isinstance(value, int | float | str) else value


class Setting(Section):
    """The laws of the times, and the calendar, of one set of replications. The event, competing
    event and drop-out times are independent, given the covariates and the arm."""

    name: str | None = Field(default=None, min_length=1, max_length=100, coerce_numbers_to_str=True)
    """The name in the results, which also seeds the data. By default it is the censoring
    proportion, or else ``base``."""
    event: EventLaw = Field(default_factory=lambda: Weibull(rate=1.0))
    """The baseline law of the event; by default exponential with rate 1."""
    event_b: AnyLaw | None = None
    """Arm B's own law, in place of ``treatment.effect``. The design's ``effects`` act on it too."""
    competing: AnyLaw | None = None
    """The law of a competing event, as a cause-specific hazard."""
    censoring: DropOut | None = None
    """Drop-out: a law, or a censoring proportion."""
    censoring_b: AnyLaw | None = None
    """Arm B's own law of drop-out."""
    transition: Annotated[
        float | TransitionQuantile | None, either(NonNegative, TransitionQuantile)
    ] = None
    """When the treatment's effect changes: a time, or ``{quantile: q}``."""
    accrual: Accrual | None = None
    """When subjects enter. Without it, all enter on day 0."""
    follow_up: Positive | None = None
    """Nobody is followed for longer than this after entry."""
    cutoff: Cutoff | None = None
    """The final analysis. Whoever would enter after it is not in the trial."""
    looks: tuple[Look, ...] = ()
    """A list of interim analyses, in order. One that falls after a later analysis is skipped in
    that trial."""
    missing: dict[str, MissingValues] = Field(default_factory=dict)
    """Covariates, each with its share of missing values, or with the keys under ``missing``."""

    @property
    def label(self) -> str:
        """The setting's name in results, and in the seeds of its data."""
        proportion = self.censoring_proportion
        return self.name or ("base" if proportion is None else f"{proportion:.12g}")

    @property
    def censoring_proportion(self) -> float | None:
        return self.censoring.proportion if isinstance(self.censoring, CensoringShare) else None

    @property
    def cutoff_time(self) -> float | None:
        return self.cutoff.time if self.cutoff else None

    @property
    def cutoff_events(self) -> int | None:
        return self.cutoff.events if self.cutoff else None

    @property
    def analyses(self) -> dict[str, Cutoff]:
        """The looks and then the cut-off, each under its key in the config, such as ``looks.0``."""
        looks = {f"looks.{index}": look for index, look in enumerate(self.looks)}
        return {**looks, "cutoff": self.cutoff} if self.cutoff else {**looks}

    @property
    def depends_on_size(self) -> bool:
        """Whether the dates of entry or of an analysis depend on the number of subjects."""
        waits_for_entry = self.cutoff is not None and self.cutoff.min_follow_up is not None
        has_rate = self.accrual is not None and self.accrual.per_time is not None
        return bool(self.cutoff_events or self.looks or waits_for_entry or has_rate)

    @property
    def laws(self) -> dict[str, Law]:
        return {key: law for key in LAW_KEYS if (law := getattr(self, key)) is not None}

    def intake(self, n: int) -> Intake | None:
        """The entry dates' distribution in a trial of n subjects; None if all enter on day 0."""
        return self.accrual.intake(n) if self.accrual else None

    def latest_date(self, rule: Cutoff, n: int) -> float:
        """The latest possible date of an analysis in a trial of n subjects; it may be infinite."""
        intake = self.intake(n)
        return float(
            rule.date(math.inf if rule.events else 0.0, intake.dates[-1] if intake else 0.0)
        )

    def event_law(self, arm: int) -> Law:
        return self.event_b if arm and self.event_b else self.event

    def drop_out_law(self, arm: int) -> Law | None:
        return self.censoring_b if arm and self.censoring_b else self.censoring

    def with_events_scaled(self, factor: float) -> Self:
        """A copy with each analysis's number of events multiplied by ``factor``."""
        cutoff = self.cutoff and self.cutoff.with_events_scaled(factor)
        looks = tuple(look.with_events_scaled(factor) for look in self.looks)
        return self.model_copy(update={"cutoff": cutoff, "looks": looks})

    def check_missing(self, covariates: Levels, key: str) -> None:
        for name, missing in self.missing.items():
            if name not in covariates:
                hint = suggestion(name, covariates) if covariates else ""
                raise InputError(f"{key}.{name}: '{name}' is not a covariate. {hint}".strip())
            check_terms(missing.effects, {**covariates, TREATMENT: None}, f"{key}.{name}.effects")

    @field_validator("event", "event_b")
    @classmethod
    def _check_event_law(cls, law: Law | None) -> Law | None:
        if law is not None and law.effects:
            raise ValueError("effects: those on the event belong in the top-level 'effects'.")
        if law is not None and law.never_happens:
            raise ValueError("rate: should be greater than 0, or nobody would have the event.")
        return law

    @model_validator(mode="after")
    def _check_cutoff(self) -> Self:
        if self.cutoff_events and self.censoring_proportion is not None:
            raise ValueError(
                "censoring.proportion: a cut-off by events fixes the censored share already. "
                "Give the drop-out as a law, such as {rate: 0.01}."
            )
        if self.cutoff_events and isinstance(self.transition, TransitionQuantile):
            raise ValueError("transition: with a cut-off by events, give it as a time.")
        return self

    @model_validator(mode="after")
    def _check_looks(self) -> Self:
        if len(self.looks) > MAX_LOOKS:
            raise ValueError(f"looks: there are {len(self.looks)}, and the limit is {MAX_LOOKS}.")
        for unit in ("events", "time"):
            given = [
                (key, at) for key, rule in self.analyses.items() if (at := getattr(rule, unit))
            ]
            for (key, earlier), (later_key, later) in pairwise(given):
                # A later analysis need not ask for more events if it also has an earliest date.
                is_delayed = unit == "events" and self.analyses[later_key].has_earliest_date
                if earlier >= later and not is_delayed:
                    raise ValueError(
                        f"{key}.{unit}: {earlier:g} is not before the {later:g} of a later "
                        "analysis. List the looks in order, and leave the last one to 'cutoff'."
                    )
        return self

    @model_validator(mode="after")
    def _check_follow_up_ends(self) -> Self:
        for arm in ARMS:
            laws = (self.event_law(arm), self.competing, self.drop_out_law(arm))
            if not (self.cutoff or self.follow_up or any(law and law.curve.ends for law in laws)):
                raise ValueError(
                    f"{'event_b' if arm and self.event_b else 'event'}: some subjects never have "
                    "the event, and could be followed for ever. Add a 'cutoff', a 'follow_up', "
                    "or a 'censoring' that everyone reaches in the end."
                )
        return self
