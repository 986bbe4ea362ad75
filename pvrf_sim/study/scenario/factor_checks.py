"""Finds the mistakes in a config's ``factors``, ``vary`` and ``labels``."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import permutations
from typing import Annotated, Any

from pydantic import BaseModel, Field

from pvrf_sim.basics.errors import Severity, WarningKind, listing, suggestion
from pvrf_sim.config.document import Document
from pvrf_sim.config.yaml_syntax import Key
from pvrf_sim.simulation.setting import Setting
from pvrf_sim.study.performance.measures import is_summary_column
from pvrf_sim.study.scenario.overrides import split_key
from pvrf_sim.study.scenario.references import NAME, references
from pvrf_sim.study.scenario.result_columns import COLUMNS, TRIAL_COLUMNS
from pvrf_sim.study.scenario.schema import SampledDesign, ScenarioConfig

SETTING_NOT_VARIED = WarningKind("setting_not_varied", Severity.SERIOUS)
UNUSED_LABEL = WarningKind("unused_label", Severity.NOTICE)

DESIGN_KEYS = (*SampledDesign.model_fields, "estimands")
"""The top-level keys under which ``$name`` refers to a factor."""

# The config keys that cannot vary within a study, each with advice for the error message.
_FIXED = {
    "name": "",
    "replications": "",
    "test": " Run one study for each test.",
    "metrics": "",
    "report_as": "",
    "methods": " List the method once for each version, each with its own name.",
}
_NOT_FOR_VARY = _FIXED | {
    "description": "",
    "vary": "",
    "factors": "",
    "labels": "",
    "tau": " List all horizons under tau.",
    "settings": " List all settings under settings.",
}
_MAX_NESTING = 5
_LONGEST_NAME = 60


class FactorKeys(BaseModel):
    """The keys of a config that must be read before its design can be validated."""

    factors: dict[str, Any] = Field(default_factory=dict)
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)


def check_factors(document: Document, given: FactorKeys) -> None:
    """Refuses a factor whose name cannot be that of a column, or that has no levels."""
    metrics = document.data.get("metrics")
    for name, levels in given.factors.items():
        key = ("factors", name)
        if len(name) > _LONGEST_NAME or not re.fullmatch(NAME, name):
            problem = (
                f"a factor's name has up to {_LONGEST_NAME} letters, digits and underscores, and "
                "starts with no digit. Give its full title under 'labels'."
            )
            raise document.error(key, problem)
        is_metric = isinstance(metrics, dict) and name in metrics
        if name in COLUMNS | TRIAL_COLUMNS or is_summary_column(name) or is_metric:
            problem = f"the results have a column '{name}'. Give the factor another name."
            raise document.error(key, problem)
        if not isinstance(levels, list | dict) or not levels:
            problem = "should be a list of levels, or a mapping of level names to values."
            raise document.error(key, problem)


def check_vary_keys(document: Document, given: FactorKeys, overridden: Iterable[str]) -> None:
    """Refuses a key of ``vary`` that cannot be varied, or that overlaps another setting of it.

    It overlaps if ``--set`` or another key of ``vary`` sets the same part of the config.
    """
    for key in given.vary:
        head, *inner = split_key(key)
        if head in _NOT_FOR_VARY and not (head == "settings" and inner):
            raise document.error(("vary", key), f"cannot be varied.{_NOT_FOR_VARY[str(head)]}")
        if key in given.factors:
            raise document.error(("vary", key), "is also the name of a factor.")
        for lost in overridden:
            if _is_within(split_key(lost), split_key(key)):
                problem = f"is replaced by vary. Set vary.{key} instead."
                raise document.error(split_key(lost), problem)
    for outer, inner_key in permutations(given.vary, 2):
        if _is_within(split_key(inner_key), split_key(outer)):
            raise document.error(("vary", inner_key), f"is also varied as part of '{outer}'.")


def places_of_factors(document: Document, given: FactorKeys) -> dict[str, list[Key]]:
    """The config keys that each factor sets. Raises for a factor that is unknown or unused."""
    for key, advice in _FIXED.items():
        for place, name in references(document.data.get(key), (key,)):
            if name in given.factors:
                raise document.error(place, f"cannot depend on the factor '{name}'.{advice}")
    varied = {split_key(key): ("vary", key) for key in given.vary}
    places: dict[str, list[Key]] = {name: [] for name in given.factors}
    for key in DESIGN_KEYS:
        for place, name in references(document.data.get(key), (key,)):
            if any(_is_within(place, each) for each in varied):
                raise document.error(place, f"has the factor '{name}', which vary would replace.")
            for used in _factors_behind(document, given, place, name):
                places[used].append(place)
    for target, key_in_vary in varied.items():
        for place, name in references(given.vary[key_in_vary[1]], key_in_vary):
            for used in _factors_behind(document, given, place, name):
                places[used].append(target)
    for name in given.factors:
        if not places[name]:
            problem = f"is not used. Write ${name} where the design should take its levels."
            raise document.error(("factors", name), problem)
    return places


def _factors_behind(
    document: Document, given: FactorKeys, place: Key, name: str, outer: tuple[str, ...] = ()
) -> set[str]:
    """The factor ``name`` and all factors that its levels refer to, directly or indirectly."""
    if name not in given.factors:
        hint = suggestion(name, given.factors)
        raise document.error(place, f"there is no factor '{name}'. {hint} For a plain $, write $$.")
    if name in outer:
        raise document.error(place, f"the factor '{name}' refers to itself.")
    if len(outer) >= _MAX_NESTING:
        raise document.error(place, f"factors may be nested at most {_MAX_NESTING} deep.")
    inner = {used: at for at, used in references(given.factors[name], ("factors", name))}
    behind = (_factors_behind(document, given, inner[n], n, (*outer, name)) for n in inner)
    return {name}.union(*behind)


def check_horizon_counts(document: Document, configs: Sequence[ScenarioConfig]) -> None:
    """Refuses a study whose factor levels give different numbers of horizons."""
    counts = sorted({config.tau.n_horizons for config in configs})
    if len(counts) > 1:
        problem = f"every level must give as many horizons, but they give {listing(counts)}."
        raise document.error(("tau",), problem)


def unreached_settings(config: ScenarioConfig, places: Sequence[Key]) -> list[str]:
    """The labels of the settings that a factor leaves unchanged, given the keys that it sets."""
    return [
        setting.label
        for index, setting in enumerate(config.settings)
        if not any(_reaches(place, index, setting) for place in places)
    ]


def warn_of_unreached_settings(source: str, unreached: Mapping[str, list[str]]) -> None:
    """Warns of each factor that leaves the listed settings the same at all its levels."""
    for name, labels in unreached.items():
        which = f"setting{'s' * (len(labels) > 1)} {listing(map(repr, labels))}"
        SETTING_NOT_VARIED.warn(
            f"{source}: '{name}' does not change the {which}. The same trials are repeated "
            f"there, in rows that are labelled with each value of '{name}'. To vary it in "
            "every setting, list it under 'factors' and write its $name in each.",
            about=name,
        )


def _reaches(place: Key, index: int, setting: Setting) -> bool:
    if place[0] == "settings":
        return place[1:2] in ((), (index,))
    is_effect = place[:2] in (("treatment", "effect"), ("treatment", "effect_after_transition"))
    return not (is_effect and setting.event_b)


def warn_of_unused_labels(source: str, config: ScenarioConfig, listed_methods: Any) -> None:
    """Warns of entries under ``labels`` that match no factor or method.

    ``listed_methods`` is the config's full list of methods, before ``--methods`` selects from it.
    """
    known = [*config.factors, *config.vary, "scenario", "setting", "tau", "method"]
    known += [*(method.name for method in config.methods), *_method_names(listed_methods)]
    for name in config.labels:
        if name not in known:
            UNUSED_LABEL.warn(
                f"{source}: labels.{name} is not used, since no factor or method has that name. "
                + suggestion(name, dict.fromkeys(known)),
                about=name,
            )


def _method_names(listed: Any) -> Iterator[str]:
    for method in listed if isinstance(listed, list) else ():
        yield str(method.get("name") if isinstance(method, dict) else method)


def _is_within(key: Key, outer: Key) -> bool:
    return key[: len(outer)] == outer
