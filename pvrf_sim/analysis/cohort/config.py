"""The settings of an analysis, from a YAML file, from flags, or from both."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from pvrf_sim.analysis.cohort.conditions import Condition, Text, Texts, as_list, parse_conditions
from pvrf_sim.basics.errors import InputError
from pvrf_sim.config.document import Document, read_yaml
from pvrf_sim.config.fields import Section
from pvrf_sim.methods.spec import Method
from pvrf_sim.tables.files import EXAMPLE_PREFIX
from pvrf_sim.tables.table import fold

MAX_SUBGROUPS = 30
MAX_MILESTONES = 20
N_FOLDS = 5

_REQUIRED = {
    "time": "the column of follow-up times",
    "event": "the column that marks events",
    "tau": "the horizon of the RMST, in the unit of the times; it has no default",
}


Rule = Annotated[
    tuple[Annotated[dict[Text, Condition], Field(min_length=1)], ...],
    BeforeValidator(as_list),
    Field(min_length=1),
]
"""A subgroup's rule: sets of conditions. A member must meet all conditions of at least one set."""

Subgroups = Annotated[
    Annotated[dict[Text, Rule], Field(max_length=MAX_SUBGROUPS), Tag("rules")]
    | Annotated[Texts, Tag("columns")],
    Discriminator(lambda given: "rules" if isinstance(given, Mapping) else "columns"),
]
"""A rule for each subgroup, or the columns whose levels are the subgroups."""


class Label(Section):
    """What the report calls a column and its levels."""

    label: Text | None = None
    """The column's name in the report. Text alone means this."""
    levels: dict[Text, Text] = Field(default_factory=dict)
    """For a level, its name in the report. A mapping of levels alone means this."""

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return {"label": given}
        is_whole = isinstance(given.get("levels"), Mapping) or set(given) == {"label"}
        return given if is_whole else {"levels": given}


def _as_conditions(given: Any) -> Any:
    """Expands short texts such as ``nodes>0`` into a mapping from columns to their conditions."""
    return parse_conditions(as_list(given)) if isinstance(given, str | list | tuple) else given


class AnalysisConfig(Section):
    """The analysis of one table. A flag of the same name overrides a key."""

    title: Text | None = None
    """The report's title."""
    description: Text | None = None
    """A paragraph under the title."""
    data: str | Path | None = None
    """The table, relative to the config. ``--data`` replaces it."""
    where: Annotated[dict[Text, Condition], BeforeValidator(_as_conditions)] = Field(
        default_factory=dict
    )
    """For each column, the condition that the analysed rows meet: ``{PARAMCD: OS, nodes:
    {above: 0}}``. Or a list of the flag's texts: ``[PARAMCD=OS, nodes>0]``."""
    id: Text | None = None
    """The column of the patients' identifier, for ``predictions.csv``."""
    start: Text | None = None
    """The column of the dates of time 0. ``time`` is then a date, and tau is in days."""
    entry: Text | None = None
    """The column that says when observation began, on the clock of ``time``."""
    weights: Text | None = None
    """The column of sampling weights. They are not counts, so only their ratios matter."""
    cluster: Text | None = None
    """The column that groups rows that are not independent, such as clinics."""
    time: Text
    """The column of follow-up times."""
    event: Text
    """The column that marks events."""
    tau: Annotated[float, Field(gt=0, allow_inf_nan=False)]
    """The horizon, in the unit of ``time``. It must lie within each arm's follow-up."""
    milestones: Annotated[
        tuple[Annotated[float, Field(gt=0, allow_inf_nan=False)], ...],
        BeforeValidator(as_list),
        Field(max_length=MAX_MILESTONES),
    ] = ()
    """Up to 20 times at which survival is reported, on the clock of ``time``. By default tau."""
    landmark: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    """Keeps the patients who are followed beyond this time, and estimates the mean time lived
    from then until ``tau``. Both are on the clock of ``time``."""
    treatment_time: Text | None = None
    """The column that says when the treatment began; it is empty in the untreated arm. Whoever
    began after the ``landmark`` counts as untreated. Without ``treatment``, it defines the arms."""
    time_unit: Text | None = None
    """The unit's name, for the report."""
    event_value: Text | None = None
    """The value that marks an event; all others are censored."""
    censored_value: Text | None = None
    """The value that marks censoring; all others are events."""
    competing_value: Texts = ()
    """The values that mark a competing event. Where another column records it, ``died=1`` marks
    the censored patients with that value, and ``death_date=*`` those with any value."""
    treatment: Text | None = None
    """The column of the arms, of which there may be two to eight."""
    contrast: Texts | None = None
    """Two arms: the RMST of the first minus that of the second. By default the first two."""
    randomised: bool = False
    """Takes each arm's share as every patient's chance of it, and estimates no propensity."""
    strata: Texts = ()
    """Categorical columns, within whose combinations the arms are also compared."""
    covariates: Texts | None = None
    """By default, every column that may be a baseline covariate."""
    categorical: Texts = ()
    """Columns whose numbers are codes of a category."""
    incomplete: Literal["drop", "keep"] | None = None
    """What to do with a patient who lacks a covariate. By default, ``keep`` in a randomised trial
    and otherwise ``drop``."""
    methods: Annotated[tuple[Method, ...], BeforeValidator(as_list), Field(min_length=1)] = tuple(
        Method(name=name, method=name)
        for name in ("conditional_forest", "cart_forest", "cox", "gee")
    )
    """Names, or mappings with ``name``, ``method`` and ``params``, as in a study."""
    censoring_model: Literal["cox"] | None = None
    """Lets censoring depend on the covariates, through a Cox model."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Fixes the folds and the forests."""
    levels: dict[Text, Annotated[Texts, Field(min_length=1)]] = Field(default_factory=dict)
    """For a categorical column, its levels in order."""
    ordered: Texts = ()
    """The columns under ``levels`` whose order matters to the forests."""
    labels: dict[Text, Label] = Field(default_factory=dict)
    """For a column, its name in the report, the names of its levels, or both:
    ``{age: Age, sex: {1: Men, 2: Women}, trt: {label: Therapy, levels: {0: Placebo}}}``."""
    subgroups: Subgroups = ()
    """Columns whose levels are subgroups; numbers with more than six values are cut at the
    median. Or, for each subgroup's name, a list of alternatives, each of which maps columns to
    conditions."""
    missing: Texts = ()
    """Further values that mean missing, in every column."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the file leaves doubt."""
    encoding: str | None = None
    """That of a text file, such as ``cp1250`` or ``shift_jis``."""
    sheet: Text | None = None
    """The worksheet, the data frame of an R file, or the data set of a SAS transport file."""

    @model_validator(mode="before")
    @classmethod
    def _arms_from_treatment_time(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and given.get("treatment") is None:
            return {**given, "treatment": given.get("treatment_time")}
        return given

    @model_validator(mode="after")
    def _check_landmark(self) -> Self:
        if self.horizon <= 0:
            raise ValueError(
                f"landmark: it must lie before tau, {self.tau:g}. Both are on the table's clock."
            )
        if self.treatment_time is not None and self.landmark is None:
            raise ValueError(
                "treatment_time: needs --landmark, the time by which a treatment must have begun."
            )
        if self.treatment_time is not None and self.randomised:
            raise ValueError(
                "treatment_time: arms that depend on when a treatment began are not randomised. "
                "Leave out this or --randomised."
            )
        return self

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.event_value is not None and self.censored_value is not None:
            raise ValueError("censored_value: give this or event_value, not both.")
        if self.contrast is not None and self.treatment is None:
            raise ValueError("contrast: needs a treatment column.")
        if self.strata and self.treatment is None:
            raise ValueError("strata: needs a treatment column.")
        if self.contrast is not None and (len(self.contrast), len(set(self.contrast))) != (2, 2):
            raise ValueError("contrast: give two different levels of the treatment.")
        if unlisted := {fold(name) for name in self.ordered} - set(map(fold, self.levels)):
            raise ValueError(f"ordered: give the order of '{min(unlisted)}' under levels.")
        lists = {f"levels.{name}": levels for name, levels in self.levels.items()}
        lists |= {"covariates": self.covariates or (), "methods": self.method_names}
        lists["strata"] = self.strata
        for key, items in lists.items():
            if repeated := [item for item in items if items.count(item) > 1]:
                raise ValueError(f"{key}: '{repeated[0]}' is given twice.")
        if self.encoding is not None:
            try:
                b" ".decode(self.encoding, "ignore")
            except LookupError:
                raise ValueError("encoding: unknown; give a name such as cp1250.") from None
        return self

    @property
    def horizon(self) -> float:
        """The length of the period over which the RMST is taken: tau, less any landmark."""
        return self.tau - (self.landmark or 0)

    @property
    def keeps_incomplete(self) -> bool:
        """Whether a patient with a missing covariate is analysed."""
        return self.incomplete == "keep" if self.incomplete else self.randomised

    @property
    def method_names(self) -> tuple[str, ...]:
        return tuple(method.name for method in self.methods)


def load_config(path: Path | None, settings: Mapping[str, Any]) -> AnalysisConfig:
    """Reads and validates an analysis config. ``settings`` override the file's keys."""
    stored = read_yaml(path) if path else Document("the options", {}, {})
    data = dict(stored.data)
    if "effects" in data and "time" not in data:
        raise InputError(f"{path} is a simulation scenario. Use `pvrf-sim run` for it.")
    if path and isinstance(data.get("data"), str) and not data["data"].startswith(EXAMPLE_PREFIX):
        data["data"] = path.parent / Path(data["data"]).expanduser()
    codings = {"event_value", "censored_value"}
    if not {*codings, "event"}.isdisjoint(settings):
        # The file's event coding is dropped if the options give another event column or coding.
        stale = {*codings, "competing_value"} if "event" in settings else codings
        data = {key: value for key, value in data.items() if key not in stale}
    data |= settings
    for key, meaning in _REQUIRED.items():
        if key not in data and not path:
            raise InputError(f"--{key} ({key}= in Python) is required: {meaning}.")
    places = {key: place for key, place in stored.places.items() if not {*key[:1]} & {*settings}}
    return Document(stored.source, data, places).validate(AnalysisConfig)
