"""The tables of a finished search."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from pvrf_sim.study.planning.curve import Point
from pvrf_sim.study.planning.search import Answer, Search
from pvrf_sim.study.planning.trials import Series
from pvrf_sim.study.scenario.cells import Cell
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.scenario.schema import MethodSpec
from pvrf_sim.survival.estimands import LOG_HAZARD_RATIO

CAUSE_SPECIFIC = "The test is cause-specific."


class Plan(NamedTuple):
    """``answers`` has a row a setting, horizon and method; ``curve`` has one for each n tried."""

    answers: pd.DataFrame
    curve: pd.DataFrame
    cause_specific: set[tuple[str, str]]
    """The settings and methods that are log-rank tests beside competing events."""


def tabulated(
    scenario: Scenario, cells: list[Cell], found: Mapping[Series, tuple[Answer, Search | None]]
) -> Plan:
    answers, curve = [], []
    for series, (answer, search) in found.items():
        cell, method = cells[series.cell], scenario.config.methods[series.method]
        key = cell.vary | {
            "setting": cell.setting.label,
            "tau": cell.population.horizons[series.horizon].tau,
            "method": method.name,
        }
        points = sorted(search.points.values()) if search else []
        curve += [key | _plotted(point, search.fitted) for point in points if search]
        answers.append(key | _described(answer, cell, method, points))
    table = pd.DataFrame(answers)
    counts = dict.fromkeys(["n", "n_lower", "n_upper", *event_columns(table)], "Int64")
    table = table.astype(counts | {"power": float, "power_mcse": float})
    cause_specific = {
        (cell.setting.label, method.name)
        for cell, method in product(cells, scenario.config.methods)
        if _is_cause_specific(cell, method)
    }
    return Plan(table, pd.DataFrame(curve), cause_specific)


def event_columns(answers: pd.DataFrame) -> list[str]:
    """The events at each look, and then at the cut-off."""
    return [*(name for name in answers if name.startswith("events_at_look_")), "events"]


def _is_cause_specific(cell: Cell, method: MethodSpec) -> bool:
    return method.target in (None, LOG_HAZARD_RATIO) and cell.population.has_competing


def _plotted(point: Point, fitted: Mapping[int, float]) -> dict[str, Any]:
    shown = {"power": point.power, "power_mcse": point.mcse}
    return point._asdict() | shown | {"fitted": fitted.get(point.n, point.power)}


def _described(
    answer: Answer, cell: Cell, method: MethodSpec, points: list[Point]
) -> dict[str, Any]:
    scaled = cell.setting.with_events_scaled((answer.n or 0) / cell.design.n_train)
    analyses: dict[str, Any] = {"events": scaled.cutoff_events if answer.n else None}
    for number, look in enumerate(scaled.looks, start=1):
        analyses[f"events_at_look_{number}"] = look.events if answer.n else None
    notes = [CAUSE_SPECIFIC * _is_cause_specific(cell, method), answer.note]
    # The sizes that the answer rests on, or else the largest.
    near = [p for p in points if answer.n and 2 / 3 < p.n / answer.n < 3 / 2] or points[-1:]
    for fate, count in (
        ("follow-up ended before tau", sum(point.short for point in near)),
        ("the fit failed", sum(point.failed for point in near)),
    ):
        if count:
            share = count / sum(point.replications for point in near)
            notes.append(f"In {100 * share:.3g}% of trials {fate}; they count as not rejecting.")
    return {name: value for name, value in answer._asdict().items() if name != "note"} | {
        **analyses,
        "replications": sum(point.replications for point in points),
        "note": " ".join(filter(None, notes)),
    }
