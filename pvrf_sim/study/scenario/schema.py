"""The schema of a study's config: the keys that it adds to the data-generating design."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, field_validator, model_validator

from pvrf_sim.basics.errors import suggestion
from pvrf_sim.config.fields import ImportPath, Label, Number, Section, Whole, either, refuse_repeats
from pvrf_sim.simulation.consistency import check_consistency
from pvrf_sim.simulation.design import MAX_SUBJECTS, Design
from pvrf_sim.study.scenario.hypothesis import HypothesisTest
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.survival.estimands import ESTIMANDS

MAX_DATA_VALUES = 200_000_000
MAX_METHODS = 200
MAX_METRICS = 100


# Windows reserves these file names for devices, with any extension.
_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\..*)?", re.IGNORECASE)


class OwnEstimand(Section):
    """An estimand of your own. As for the built-in ones, a positive value must favour arm A."""

    truth: ImportPath | Number | None = None
    """A number, or a function ``f(population, tau)`` as ``module:function``. Without it, bias and
    coverage are not known."""

    @field_validator("truth", mode="before")
    @classmethod
    def _number_or_function(cls, truth: Any) -> Any:
        """Validates the truth as either a function or a number, so a mistake gives one error."""
        if truth is None:
            return None
        names_function = isinstance(truth, str) and ":" in truth
        return TypeAdapter(ImportPath if names_function else Number).validate_python(truth)


class Metric(Section):
    """A function of yours that scores a method's predictions on the test set."""

    function: ImportPath
    """``module:function``, which is called as ``f(predicted, truth, X)`` and returns a number."""
    of: Literal["rmst", "contrast"] = "rmst"
    """What ``predicted`` and ``truth`` hold: each subject's RMST in the arm received, or each
    subject's contrast, A minus B."""

    @classmethod
    def from_entry(cls, entry: "str | Metric") -> "Metric":
        return cls(function=entry) if isinstance(entry, str) else entry


MetricEntry = Annotated[ImportPath | Metric, either(ImportPath, Metric)]


class SampledDesign(Design):
    """Everything that decides a replication's data."""

    seed: Whole = Field(ge=0)
    """A whole number, from which all random numbers follow."""
    n_test: Whole = Field(default=1000, ge=1, le=MAX_SUBJECTS)
    """Subjects in the independent test set, on which predictions are scored."""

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
    """The number of simulated trials for each setting and each combination of the factors."""
    methods: tuple[MethodSpec, ...] = Field(min_length=1, max_length=MAX_METHODS)
    """A list of names, or of mappings with the keys under ``methods``."""
    test: HypothesisTest = Field(default_factory=HypothesisTest)
    """What the column ``p_value`` tests."""
    estimands: dict[str, OwnEstimand] = Field(default_factory=dict, max_length=MAX_METHODS)
    """Estimands of your own, by name: ``{slope: {truth: "mine:true_slope"}}``."""
    metrics: dict[str, MetricEntry] = Field(default_factory=dict, max_length=MAX_METRICS)
    """Further columns, each from a function of yours: ``{mae: "my_metrics:mae"}``, or a mapping
    with the keys under ``metrics``."""
    report_as: Literal["a_minus_b", "b_minus_a"] = "a_minus_b"
    """The direction of differences and RMST ratios in all that is printed, summarised or drawn.
    Stored rows are always A minus B, so it may change at any time."""
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    """Dotted keys, each with a list of values. Every combination is run."""
    factors: dict[str, Any] = Field(default_factory=dict)
    """Names, each with a list of levels, or a mapping of level names to values. The design refers
    to a factor as ``$name``, and every combination of levels is run."""
    labels: dict[str, Label] = Field(default_factory=dict)
    """What tables, figures and the report call each factor, key of ``vary`` or method. They may
    change at any time."""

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

    @model_validator(mode="after")
    def _check_parts_agree(self) -> Self:
        check_consistency(self)
        return self

    @field_validator("metrics")
    @classmethod
    def _check_metric_names(cls, metrics: dict[str, Any]) -> dict[str, Any]:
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
    def _check_estimands(self) -> Self:
        known = [*ESTIMANDS, *self.estimands]
        if taken := [name for name in self.estimands if name in ESTIMANDS]:
            raise ValueError(f"estimands.{taken[0]}: is built in. Give your own another name.")
        for index, method in enumerate(self.methods):
            if method.estimand is not None and method.estimand not in known:
                raise ValueError(
                    f"methods.{index}.estimand: there is no '{method.estimand:.60}'. "
                    f"{suggestion(method.estimand, known)} Define your own under 'estimands'."
                )
            if method.margin and self.test.sides == 2:
                raise ValueError(
                    f"methods.{index}.margin: needs a one-sided test.alternative, b_longer or "
                    "a_longer."
                )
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
