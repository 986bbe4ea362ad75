"""The reference of config keys, from each section's fields and their docstrings."""

import ast
import inspect
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, Literal, get_args, get_origin

import yaml
from pydantic.fields import FieldInfo

from pvrf_sim.analysis.cohort.config import AnalysisConfig, Condition, Label
from pvrf_sim.comparisons.kaplan_meier import KaplanMeier
from pvrf_sim.comparisons.logrank import LogRank
from pvrf_sim.comparisons.maxcombo import MaxCombo
from pvrf_sim.config.fields import Section
from pvrf_sim.methods.spec import Method
from pvrf_sim.simulation.covariates import DISTRIBUTIONS
from pvrf_sim.simulation.covariates.base import CovariateGroup
from pvrf_sim.simulation.covariates.from_file import FileRows
from pvrf_sim.simulation.design import Tau
from pvrf_sim.simulation.laws import LAWS
from pvrf_sim.simulation.laws.base import Law
from pvrf_sim.simulation.laws.weibull import CensoringShare
from pvrf_sim.simulation.setting import MissingValues, Setting, TransitionQuantile
from pvrf_sim.simulation.timeline import Accrual, Cutoff, Look
from pvrf_sim.simulation.treatment import Treatment
from pvrf_sim.simulation.user_generator import UserGenerator
from pvrf_sim.study.scenario.hypothesis import HwangShihDeCani, HypothesisTest
from pvrf_sim.study.scenario.method_spec import IntervalParams, MethodSpec
from pvrf_sim.study.scenario.schema import Metric, OwnEstimand, ScenarioConfig
from scripts.manual.markdown import plain, table

STUDY_SECTIONS: dict[str, type[Section]] = {
    "## The top level": ScenarioConfig,
    "## covariates": CovariateGroup,
    **{f"### {name} covariates": kind for name, kind in DISTRIBUTIONS.items()},
    "### covariates from a file": FileRows,
    "## treatment": Treatment,
    "## settings": Setting,
    "### accrual": Accrual,
    "### cutoff": Cutoff,
    "### looks": Look,
    "### transition": TransitionQuantile,
    "### missing": MissingValues,
    "## Laws": Law,
    **{f"### {name} law": kind for name, kind in LAWS.items()},
    "### A censoring proportion": CensoringShare,
    "## generator": UserGenerator,
    "## tau": Tau,
    "## methods": MethodSpec,
    "### interval_params": IntervalParams,
    "### params of kaplan_meier": KaplanMeier,
    "### params of logrank": LogRank,
    "### params of maxcombo": MaxCombo,
    "## estimands": OwnEstimand,
    "## metrics": Metric,
    "## test": HypothesisTest,
    "### spending": HwangShihDeCani,
}
ANALYSIS_SECTIONS: dict[str, type[Section]] = {
    "## The top level": AnalysisConfig,
    "## methods": Method,
    "## A condition in subgroups": Condition,
    "## A column's labels": Label,
}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def study_keys() -> Iterator[str]:
    yield "# Keys of a study"
    yield "These are for `run`, `power`, `check` and `generate`. See also the [syntax](syntax.md)."
    yield from _sections(STUDY_SECTIONS)


def analysis_keys() -> Iterator[str]:
    yield "# Keys of an analysis"
    yield "These are for `analyze`. Most are also [options](commands.md#analyze), which win."
    yield from _sections(ANALYSIS_SECTIONS)


def _sections(sections: Mapping[str, type[Section]]) -> Iterator[str]:
    """Each section's keys. A key that several sections share is described only in the first."""
    described: dict[tuple[str, str], str] = {}
    chapter = ""
    for heading, kind in sections.items():
        title = heading.lstrip("# ")
        chapter = title if heading.startswith("## ") else chapter
        yield heading
        yield from map(plain, inspect.cleandoc(kind.__doc__ or "").split("\n\n"))
        keys = list(kind.model_fields)
        if kind is not Law and "distribution" in keys:
            yield f"Its `distribution` is `{kind.model_fields['distribution'].default}`."
            keys.remove("distribution")
        # A key without a docstring raises a KeyError here, and so fails the tests.
        meanings = _meanings(kind)
        texts = {key: plain(meanings[key]) + _values(kind, key) for key in keys}
        homes = {key: described.setdefault((key, texts[key]), title) for key in keys}
        # The keys at the head of a chapter hold for all its sections, which need not say so.
        for home in dict.fromkeys(each for each in homes.values() if each not in (title, chapter)):
            names = ", ".join(f"`{key}`" for key in keys if homes[key] == home)
            yield f"It also takes {names}, as under [{home}](#{home.lower().replace(' ', '-')})."
        if rows := [(f"`{key}`", texts[key]) for key in keys if homes[key] == title]:
            yield table(["key", "meaning"], rows)


def _meanings(kind: type[Section]) -> dict[str, str]:
    """The docstring under each field, in the source of the section and of its parent classes."""
    meanings = {}
    for each in reversed([parent for parent in kind.__mro__ if issubclass(parent, Section)]):
        (definition,) = ast.parse(inspect.getsource(each)).body
        for field, after in pairwise(definition.body):
            if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                meanings[field.target.id] = after.value.value
    return meanings


def _values(kind: type[Section], key: str) -> str:
    """What the field says of itself: its choices or bounds, and its default."""
    field = kind.model_fields[key]
    choices = [f"`{each}`" for each in _choices(field.annotation)]
    limits = [
        f"{sign} {getattr(rule, name):,}"
        for name, sign in _BOUNDS.items()
        for rule in field.metadata
        if hasattr(rule, name)
    ]
    limits += [f"up to {r.max_length:,}" for r in field.metadata if hasattr(r, "max_length")]
    is_implied = (issubclass(kind, Method) and key != "params") or kind is Law
    needed = "required" if field.is_required() and not is_implied else _default(field)
    said = "; ".join(filter(None, [", ".join(choices or limits), needed]))
    return f" [{said}]" if said else ""


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _default(field: FieldInfo) -> str:
    if not isinstance(field.default, int | float | str) or field.default == "":
        return ""
    value = f"{field.default:g}" if isinstance(field.default, float) else field.default
    return f"default `{value if isinstance(value, str) else yaml.safe_dump(value).split()[0]}`"
