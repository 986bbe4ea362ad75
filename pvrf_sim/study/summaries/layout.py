"""Reads a user's choice of measures, rows and dimensions for one table or figure."""

import math
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import Any

from pvrf_sim.basics.errors import InputError, listing, suggestion
from pvrf_sim.config.terms import constant_value
from pvrf_sim.study.performance.measures import Measure
from pvrf_sim.study.summaries.dimensions import Dimension
from pvrf_sim.study.summaries.summary import Rows, Summary, SummaryRow, any_has, grouped


def chosen_measures(summary: Summary, names: Sequence[str]) -> list[Measure]:
    """The measures named by ``--measure``: any summary column except the scenario and factors."""
    if not names:
        raise InputError("--measure: name at least one, such as power or rmse.")
    available = [
        name for name, each in summary.measures.items() if any_has(summary.rows, each.name)
    ]
    measures = []
    for name in dict.fromkeys(names):
        if name not in summary.columns:
            raise InputError(f"--measure: there is no '{name}'. {suggestion(name, available)}")
        measure = summary.measures.get(name) or Measure(summary.columns[name], name, "")
        if not any_has(summary.rows, measure.name):
            raise InputError(
                f"--measure: no row has a value of {name}. {measure.meaning} These have values: "
                f"{listing(available, 40)}."
            )
        measures.append(measure)
    return measures


def chosen_dimensions(summary: Summary, **options: Sequence[str]) -> list[list[Dimension]]:
    """The dimensions that each option names, such as ``rows=["delay"]``. Repeats are refused."""
    used: dict[str, str] = {}
    for option, names in options.items():
        for name in names:
            _dimension(summary, name, f"--{option}")
            if name in used:
                raise InputError(f"--{option}: {name} is already given to --{used[name]}.")
            used[name] = option
    return [[summary.dimensions[name] for name in names] for names in options.values()]


def where(summary: Summary, conditions: Sequence[str]) -> Summary:
    """The rows that meet all conditions such as ``delay=4``; those on one factor combine by OR."""
    kept: dict[str, set[SummaryRow]] = {}
    for condition in conditions:
        # A dimension's name may itself contain "=", so the longest matching name is taken.
        known = [name for name in summary.dimensions if condition.startswith(f"{name}=")]
        name = max(known, key=len, default=condition.partition("=")[0])
        if "=" not in condition or name.endswith(("<", ">", "!")):
            raise InputError(f"--where takes NAME=VALUE, such as tau=18, not '{condition}'.")
        dimension = _dimension(summary, name.strip(), "--where")
        rows = _rows_at(summary.rows, dimension, condition[len(name) + 1 :].strip())
        kept.setdefault(dimension.name, set()).update(rows)
    rows = [row for row in summary.rows if all(row in each for each in kept.values())]
    if not rows:
        raise InputError(f"--where: no row meets all of {listing(conditions)}.")
    return summary.only(rows)


def further_dimensions(summary: Summary, placed: Sequence[Dimension]) -> list[Dimension]:
    """The dimensions needed, besides those in ``placed``, to identify each summary row uniquely."""

    def n_places(dimensions: Sequence[Dimension]) -> int:
        return len({row.levels_in(dimensions) for row in summary.rows})

    further: list[Dimension] = []
    n_found = n_places(placed)
    for dimension in summary.dimensions.values():
        if (n_finer := n_places([*placed, *further, dimension])) > n_found:
            further.append(dimension)
            n_found = n_finer
    return further


def ordered_groups(rows: Rows, dimensions: Sequence[Dimension]) -> dict[tuple[Any, ...], Rows]:
    """The rows at each combination of levels that occurs, with the first dimension outermost."""
    ranks = [{level: at for at, level in enumerate(each.levels)} for each in dimensions]
    groups = grouped(rows, lambda row: row.levels_in(dimensions))
    order = sorted(groups, key=lambda key: list(map(dict.__getitem__, ranks, key)))
    return {key: groups[key] for key in order}


def conditions(dimensions: Iterable[Dimension], levels: Iterable[Hashable]) -> list[str]:
    """A combination of levels in words. A factor that a study lacks is passed over."""
    pairs = zip(dimensions, levels, strict=True)
    return [dimension.condition(level) for dimension, level in pairs if level is not None]


def fixed_conditions(summary: Summary, placed: Iterable[Dimension]) -> list[str]:
    """The levels that all rows share, for a caption: what ``--where`` or the config has fixed."""
    shown, found = {each.name for each in placed} | {"estimand"}, []
    if not any(row.method.has_horizon for row in summary.rows):
        shown.add("tau")
    for dimension in summary.dimensions.values():
        level, *others = {row.levels.get(dimension.name) for row in summary.rows}
        # The name of the only study, or of the only setting, tells the reader nothing.
        is_only_name = dimension.name in ("scenario", "setting") and len(dimension.levels) == 1
        if not (others or dimension.name in shown or is_only_name):
            found += conditions([dimension], [level])
    return found


def _dimension(summary: Summary, name: str, option: str) -> Dimension:
    if name not in summary.dimensions:
        hint = suggestion(name, summary.dimensions)
        raise InputError(f"{option}: there is no factor '{name}'. {hint}")
    return summary.dimensions[name]


def _rows_at(rows: Rows, dimension: Dimension, text: str) -> Rows:
    """The rows whose level is given by its name, its label, its number, or an expression."""
    number = math.nan
    with suppress(InputError):
        number = constant_value(text)

    def is_named(level: Any) -> bool:
        if isinstance(level, int | float):
            return math.isclose(level, number, rel_tol=1e-9)
        return bool(level == text)

    by_level = grouped(rows, lambda row: row.levels.get(dimension.name))
    levels = [level for level in by_level if is_named(level)]
    levels = levels or [level for level in by_level if dimension.levels[level] == text]
    found = [row for level in levels for row in by_level[level]]
    if not found and dimension.name in ("setting", "tau"):
        # Also accept the value in the CSV: the tau that a quantile gave, or a setting's own label.
        found = [row for row in rows if is_named(row[dimension.name])]
    if not found:
        shown = [
            level if isinstance(level, str) and level[0] not in "{[" else dimension.levels[level]
            for level in dimension.levels
            if level in by_level and level is not None
        ]
        raise InputError(
            f"--where: {dimension.name} is never '{text}'. It is one of: {listing(shown, 20)}."
        )
    return found
