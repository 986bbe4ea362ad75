"""Removes the sample size from a scenario's factors, since a sample-size search sets it."""

from collections.abc import Iterator
from dataclasses import replace

from pvrf_sim.basics.errors import InputError, Severity, WarningKind
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.scenario.schema import ScenarioConfig
from pvrf_sim.study.scenario.variants import Variant

SIZE_IS_SEARCHED = WarningKind("size_is_searched", Severity.NOTICE)
LEVEL_HELD_FIXED = WarningKind("level_held_fixed")

_ANSWER_COLUMNS = (
    *("n", "n_total", "n_lower", "n_upper", "events", "power", "power_mcse", "replications"),
    *("note", "fitted", "rejected", "short", "failed"),
)


def at_one_size(scenario: Scenario) -> Scenario:
    """The scenario without ``vary.n_train``, and without any factor that only scales the trial."""
    config = scenario.config
    if "n_train" in config.vary:
        vary = {key: values for key, values in config.vary.items() if key != "n_train"}
        sized = [
            each._replace(config=each.config.model_copy(update={"n_train": config.n_train}))
            for each in _at_first_level(scenario, "n_train")
        ]
        config = config.model_copy(update={"vary": vary})
        scenario = replace(scenario, config=config, variants=tuple(sized))
    for name in config.factors:
        sets_size = ("n_train",) in scenario.places[name]
        if sets_size and _only_scales_trial(scenario, name):
            SIZE_IS_SEARCHED.warn(
                f"the levels of '{name}' are not used, since the sample size is searched for. Any "
                "numbers of events keep their proportion to it.",
                about=name,
            )
            scenario = replace(scenario, variants=tuple(_at_first_level(scenario, name)))
        elif name in _ANSWER_COLUMNS or name.startswith("events_at_look_"):
            raise InputError(
                f"{scenario.path}: factors.{name}: the table of sample sizes has a column "
                f"'{name}'. Give the factor another name."
            )
        elif sets_size:
            LEVEL_HELD_FIXED.warn(
                f"'{name}' sets more than the trial's size. Each level gets its own search, in "
                "which only n_train changes, with any numbers of events in proportion. All else "
                f"that depends on ${name} stays at the level's value.",
                about=name,
            )
    return scenario


def _at_first_level(scenario: Scenario, name: str) -> Iterator[Variant]:
    """The variants at the first level of a factor, without that factor's column."""
    first = scenario.variants[0].values[name]
    for variant in scenario.variants:
        if variant.values[name] == first:
            yield variant._replace(values=_without(variant, name))


def _only_scales_trial(scenario: Scenario, name: str) -> bool:
    """Whether a factor sets nothing but sample sizes, and numbers of events in proportion."""
    if any(place[-1] not in ("n_train", "n_test", "events") for place in scenario.places[name]):
        return False
    firsts = {tuple(each.values.values()): each.config for each in _at_first_level(scenario, name)}
    return all(
        _in_proportion(firsts[tuple(_without(variant, name).values())], variant.config)
        for variant in scenario.variants
    )


def _in_proportion(first: ScenarioConfig, other: ScenarioConfig) -> bool:
    """Whether both configs plan the same events per subject at each analysis, up to rounding."""
    rounding = 1 / min(first.n_train, other.n_train)
    return all(
        abs((one.events or 0) / first.n_train - (two.events or 0) / other.n_train) <= rounding
        for settings in zip(first.settings, other.settings, strict=True)
        for one, two in zip(*(each.analyses.values() for each in settings), strict=True)
    )


def _without(variant: Variant, name: str) -> dict[str, object]:
    return {key: value for key, value in variant.values.items() if key != name}
