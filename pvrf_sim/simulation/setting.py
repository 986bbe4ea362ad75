"""The keys of one setting: the laws of the times, the trial's timeline, and the blanks."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.config.fields import Effects, Positive, Section, Share, ShareOrZero, either
from pvrf_sim.simulation.covariates.base import TREATMENT, Levels
from pvrf_sim.simulation.laws import AnyLaw, DropOut, EventLaw
from pvrf_sim.simulation.laws.base import Law
from pvrf_sim.simulation.laws.weibull import CensoringShare, Weibull
from pvrf_sim.simulation.predictors import check_terms
from pvrf_sim.simulation.timeline import Accrual, Cutoff

ARMS = (0, 1)
LAW_KEYS = ("event", "event_b", "competing", "censoring", "censoring_b")


class TransitionQuantile(Section):
    """A transition at a population quantile of the observed time."""

    quantile: Share


class Blanks(Section):
    """The share of a covariate's values that is blank, and terms in the log odds of a blank."""

    proportion: ShareOrZero
    effects: Effects = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, value: Any) -> Any:
        return {"proportion": value} if isinstance(value, int | float | str) else value


class Setting(Section):
    """The times of one set of replications."""

    name: str | None = Field(default=None, min_length=1, max_length=100, coerce_numbers_to_str=True)
    event: EventLaw = Field(default_factory=lambda: Weibull(rate=1.0))
    event_b: AnyLaw | None = None
    competing: AnyLaw | None = None
    censoring: DropOut | None = None
    censoring_b: AnyLaw | None = None
    transition: Annotated[
        float | TransitionQuantile | None, either(Positive, TransitionQuantile)
    ] = None
    accrual: Accrual | None = None
    cutoff: Cutoff | None = None
    missing: dict[str, Blanks] = Field(default_factory=dict)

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
    def laws(self) -> dict[str, Law]:
        return {key: law for key in LAW_KEYS if (law := getattr(self, key)) is not None}

    def event_law(self, arm: int) -> Law:
        return self.event_b if arm and self.event_b else self.event

    def drop_out_law(self, arm: int) -> Law | None:
        return self.censoring_b if arm and self.censoring_b else self.censoring

    def with_events_scaled(self, factor: float) -> Self:
        """The setting of a trial that is ``factor`` times as large."""
        if self.cutoff_events is None:
            return self
        events = max(1, round(self.cutoff_events * factor))
        return self.model_copy(update={"cutoff": Cutoff(events=events)})

    def check_missing(self, covariates: Levels, key: str) -> None:
        for name, blanks in self.missing.items():
            if name not in covariates:
                hint = suggestion(name, covariates) if covariates else ""
                raise InputError(f"{key}.{name}: '{name}' is not a covariate. {hint}".strip())
            check_terms(blanks.effects, {**covariates, TREATMENT: None}, f"{key}.{name}.effects")

    @field_validator("event", "event_b")
    @classmethod
    def _check_no_effects(cls, law: Law | None) -> Law | None:
        if law is not None and law.effects:
            raise ValueError("effects: those on the event belong in the top-level 'effects'.")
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
        if self.cutoff_time and self.accrual and not self.accrual.share_entered(self.cutoff_time):
            raise ValueError("cutoff.time: nobody has entered by then.")
        return self

    @model_validator(mode="after")
    def _check_follow_up_ends(self) -> Self:
        for arm in ARMS:
            laws = (self.event_law(arm), self.competing, self.drop_out_law(arm))
            if not self.cutoff_time and not any(law and law.curve.ends for law in laws):
                raise ValueError(
                    f"{'event_b' if arm and self.event_b else 'event'}: some subjects never have "
                    "the event, and could be followed for ever. Add 'cutoff: {time: ...}', or a "
                    "'censoring' that everyone reaches in the end."
                )
        return self
