"""Tabulates the results of a sample-size search: the sample sizes and the power curves."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from pvrf_sim.study.planning.curve import Point
from pvrf_sim.study.planning.search import Answer, Search
from pvrf_sim.study.planning.trials import Series
from pvrf_sim.study.replication.small_arms import SMALL_ARM_SIZE, TINY_ARM_SIZE, permutation_advice
from pvrf_sim.study.scenario.cells import Cell
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.survival.estimands import LOG_HAZARD_RATIO

# A sample size is not reported if more than this share of the trials near it have an arm too small
# for a valid test. The search has then only found the size at which the test becomes valid.
_MOST_TINY = 0.25


class Plan(NamedTuple):
    """The results of a sample-size search.

    ``answers`` has one row per setting, horizon and method. ``curve`` has a row for each sample
    size that was tried for them.
    """

    answers: pd.DataFrame
    curve: pd.DataFrame
    factors: list[str]
    """The columns of both tables that hold the levels of factors and of ``vary``."""
    labels: Mapping[str, str]
    """The display labels that the config gives its factors and methods."""


def tabulated(
    scenario: Scenario, cells: list[Cell], found: Mapping[Series, tuple[Answer, Search | None]]
) -> Plan:
    answers, curve, config = [], [], scenario.config
    for series, (answer, search) in found.items():
        cell, method = cells[series.cell], config.methods[series.method]
        key = cell.vary | {
            "setting": cell.setting.label,
            "tau": cell.population.horizons[series.horizon].tau,
            "method": method.name,
        }
        null = method.hypothesis(config.test).words(config.report_as) if method.has_test else ""
        is_of_hazards = method.target in (None, LOG_HAZARD_RATIO)
        test = {
            "null_hypothesis": null,
            "cause_specific": is_of_hazards and cell.population.has_competing,
        }
        points = sorted(search.points.values()) if search else []
        curve += [key | _plotted(point, search.fitted) | test for point in points if search]
        answers.append(key | _described(answer, cell, method, points) | test)
    table = pd.DataFrame(answers)
    counts = dict.fromkeys(["n", "n_lower", "n_upper", *event_columns(table)], "Int64")
    table = table.astype(counts | {"power": float, "power_mcse": float})
    return Plan(table, pd.DataFrame(curve), list(cells[0].vary), config.labels)


def event_columns(answers: pd.DataFrame) -> list[str]:
    """The names of the columns with the number of events at each interim and final analysis."""
    return [*(name for name in answers if name.startswith("events_at_look_")), "events"]


def _plotted(point: Point, fitted: Mapping[int, float]) -> dict[str, Any]:
    shown = {"power": point.power, "power_mcse": point.mcse}
    return point._asdict() | shown | {"fitted": fitted.get(point.n, point.power)}


def _described(
    answer: Answer, cell: Cell, method: MethodSpec, points: list[Point]
) -> dict[str, Any]:
    near = [each for each in points if answer.n and 2 / 3 < each.n / answer.n < 3 / 2]
    if not near and points:
        # If no sample size was found, or none was simulated near it, base the caveats on the size
        # with the most simulated trials, which is where the search ended.
        near = [max(points, key=lambda point: (point.replications, point.n))]
    if near and _share(near, "tiny_arm") > _MOST_TINY:
        answer = Answer(
            note=f"No answer: near n = {near[-1].n:,} an arm often has fewer than {TINY_ARM_SIZE} "
            f"patients, where this test is not valid.{permutation_advice(method)}"
        )
    elif near:
        answer = answer._replace(note=" ".join([answer.note, *_caveats(near, method)]).strip())
    scaled = cell.setting.with_events_scaled((answer.n or 0) / cell.design.n_train)
    analyses: dict[str, Any] = {"events": scaled.cutoff_events if answer.n else None}
    for number, look in enumerate(scaled.looks, start=1):
        analyses[f"events_at_look_{number}"] = look.events if answer.n else None
    values = answer._asdict()
    note = values.pop("note")
    return values | analyses | {"replications": sum(p.replications for p in points), "note": note}


def _caveats(near: Sequence[Point], method: MethodSpec) -> Iterator[str]:
    """A sentence for each problem in the trials simulated near the chosen sample size."""
    not_rejecting = "; they count as not rejecting."
    for count, problem in {
        "short": f"follow-up ended before tau{not_rejecting}",
        "failed": f"the fit failed{not_rejecting}",
        "tiny_arm": f"an arm had fewer than {TINY_ARM_SIZE} patients{not_rejecting}",
        "small_arm": f"an arm had fewer than {SMALL_ARM_SIZE} patients, where the normal test "
        f"exceeds its level, so a valid test needs more.{permutation_advice(method)}",
    }.items():
        if share := _share(near, count):
            yield f"In {100 * share:.3g}% of trials {problem}"


def _share(points: Sequence[Point], count: str) -> float:
    return sum(getattr(each, count) for each in points) / sum(each.replications for each in points)
