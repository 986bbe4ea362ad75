"""The keys that a scenario's config has beside those of its design."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from pvrf_sim.comparisons.base import BatchTest, KnownDesign
from pvrf_sim.config.fields import ImportPath, Section, Whole, refuse_repeats
from pvrf_sim.methods.registry import build_test, is_test_only
from pvrf_sim.methods.spec import Method
from pvrf_sim.simulation.consistency import check_consistency
from pvrf_sim.simulation.design import MAX_SUBJECTS, Design
from pvrf_sim.study.scenario.hypothesis import HypothesisTest

MAX_DATA_VALUES = 200_000_000
MAX_METHODS = 200
MAX_METRICS = 100


# Windows takes these for devices, whatever follows a dot.
_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\..*)?", re.IGNORECASE)


class IntervalParams(Section):
    """Arguments of ``average_contrast``; it has the defaults."""

    n_folds: Whole | None = Field(default=None, ge=2, le=100)
    """Folds of the ``doubly_robust`` cross-fitting."""
    n_repeats: Whole | None = Field(default=None, ge=1, le=1000)
    """How often that cross-fitting is repeated."""
    n_resamples: Whole | None = Field(default=None, ge=2, le=100_000)
    """Resamples of the ``bootstrap``."""
    censoring_model: Literal["cox"] | None = None
    """For ``doubly_robust``: let censoring depend on the covariates, by a Cox model."""


_INTERVAL_TAKES = {
    "doubly_robust": ("n_folds", "n_repeats", "censoring_model"),
    "bootstrap": ("n_resamples",),
}


class MethodSpec(Method):
    """One entry of a study's methods."""

    interval: Literal["doubly_robust", "bootstrap", "kaplan_meier", "own"] | None = None
    """A 95% interval and a test for the average contrast. With ``doubly_robust``, ``ate`` is the
    corrected estimate. ``kaplan_meier`` is for the method of that name, and ``own`` calls the
    method's ``contrast``."""
    interval_params: IntervalParams = IntervalParams()
    """The interval's options."""

    @property
    def is_contrast(self) -> bool:
        """Whether it estimates the difference in RMST. Otherwise it is a test with no horizon."""
        return not is_test_only(self.method)

    @property
    def has_test(self) -> bool:
        return self.interval is not None or not self.is_contrast

    def batch_test(self, design: KnownDesign | None = None) -> BatchTest | None:
        """The test that computes this method for many trials at once, if there is one."""
        options = self.interval_params.model_dump(exclude_none=True)
        return build_test(self.method, self.params, self.interval, options, design)

    @model_validator(mode="after")
    def _check_interval(self) -> Self:
        for key in self.interval_params.model_dump(exclude_none=True):
            if key not in _INTERVAL_TAKES.get(self.interval or "", ()):
                owner = next(name for name, keys in _INTERVAL_TAKES.items() if key in keys)
                raise ValueError(f"interval_params.{key}: needs 'interval: {owner}'.")
        if self.interval == "kaplan_meier" != self.method:
            raise ValueError("interval: 'kaplan_meier' goes with 'method: kaplan_meier' only.")
        return self


class SampledDesign(Design):
    """Everything that decides a replication's data."""

    seed: Whole = Field(ge=0)
    """A whole number, from which all random numbers follow."""
    n_test: Whole = Field(default=1000, ge=1, le=MAX_SUBJECTS)
    """Subjects in the independent test set, on which predictions are scored."""

    @model_validator(mode="after")
    def _check_parts_agree(self) -> Self:
        check_consistency(self)
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        n_values = (self.n_train + self.n_test) * len(self.covariate_names)
        if n_values > MAX_DATA_VALUES:
            raise ValueError(
                f"n_train: with n_test and the covariates, one replication has {n_values:,} "
                f"values, and the limit is {MAX_DATA_VALUES:,}."
            )
        return self


class ScenarioConfig(SampledDesign):
    """A study. Arm A has ``treatment`` = 0, and arm B has 1."""

    name: str = Field(coerce_numbers_to_str=True)
    """The study's folder, and its ``scenario`` column."""
    description: str = Field(default="", coerce_numbers_to_str=True)
    """The study's aim, which its report repeats."""
    replications: Whole = Field(ge=1)
    """For each setting, and each combination of ``vary``."""
    methods: tuple[MethodSpec, ...] = Field(min_length=1, max_length=MAX_METHODS)
    """A list of names, or of mappings with the keys under ``methods``."""
    test: HypothesisTest = Field(default_factory=HypothesisTest)
    """What the column ``p_value`` tests."""
    metrics: dict[str, ImportPath] = Field(default_factory=dict, max_length=MAX_METRICS)
    """Further columns, each from a function of yours: ``{mae: "my_metrics:mae"}``."""
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    """Dotted keys, each with a list of values. Every combination is run."""

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not re.fullmatch(r"\w([\w .+=-]{0,78}\w)?", name) or name == "figures":
            raise ValueError(
                f"'{name[:80]}' cannot name the study's folder. Use up to 80 letters, digits, "
                "spaces and . + = - _, with a letter or digit at both ends, other than 'figures'."
            )
        if _DEVICE.fullmatch(name):
            raise ValueError(f"'{name}' cannot name the study's folder: on Windows it is a device.")
        return name

    @field_validator("metrics")
    @classmethod
    def _check_metric_names(cls, metrics: dict[str, str]) -> dict[str, str]:
        for name in metrics:
            if not re.fullmatch(r"[^\W\d]\w{0,59}", name):
                raise ValueError(
                    f"'{name[:60]}' cannot name a column. Use up to 60 letters, digits and "
                    "underscores, and start with no digit."
                )
        return metrics

    @model_validator(mode="after")
    def _check_method_names(self) -> Self:
        names = (method.name for method in self.methods)
        refuse_repeats(names, "methods", "Give each its own 'name'.")
        return self

    @model_validator(mode="after")
    def _check_futility(self) -> Self:
        for index, setting in enumerate(self.settings):
            for at, look in enumerate(setting.looks):
                if self.test.sides == 2 and look.futility is not None and look.futility <= 0:
                    raise ValueError(
                        f"settings.{index}.looks.{at}.futility: a two-sided test's z is never "
                        "below 0. Give a bound above 0, or a one-sided test.alternative."
                    )
        return self
