"""Describes a subset of a study's cases by factor levels, as in "where delay is 0 or 2".

A case is one design at one horizon. A region is all the cases with given levels of some factors.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

from pvrf_sim.study.summaries.dimensions import Dimension
from pvrf_sim.study.summaries.layout import further_dimensions
from pvrf_sim.study.summaries.sentences import joined
from pvrf_sim.study.summaries.summary import Rows, Summary, SummaryRow, grouped

_MOST_REGIONS, _MOST_DIMENSIONS = 3, 3

Region = Mapping[str, set[Any]]
"""A subset of a study's designs, given as the allowed levels of some factors, by factor name."""


def exact_region(chosen: Rows, all_cases: Summary) -> str:
    """Describes the ``chosen`` designs in one clause, such as "where delay is 0 or 2".

    ``all_cases`` has one row for each design and horizon, and ``chosen`` are some of those rows.
    The result is empty if no clause selects exactly those rows.
    """
    bounds, n_enclosed = _smallest_region(chosen, all_cases)
    is_exact = len(chosen) == n_enclosed < len(all_cases.rows)
    return f"where {_words(bounds, all_cases)}" if is_exact else ""


def regions(chosen: Rows, all_cases: Summary) -> str:
    """Describes the ``chosen`` designs by factor levels in up to three clauses, counting the rest.

    If the clauses would miss half of them or more, the result describes the levels that enclose
    them all instead, or is empty if those enclose every design.
    """
    if exact := exact_region(chosen, all_cases):
        return exact
    dimensions = further_dimensions(all_cases, [])
    candidates = list(_regions_within(set(chosen), all_cases.rows, dimensions))
    left = set(chosen)
    clauses: list[str] = []
    while left and candidates and len(clauses) < _MOST_REGIONS:
        region, rows = max(candidates, key=lambda each: len(left & each[1]))
        if not left & rows:
            break
        clauses.append(f"where {_words(region, all_cases)}")
        left -= rows
    if 2 * len(left) < len(chosen):
        return "; ".join([*clauses, *[f"and in {len(left):,} more"] * bool(left)])
    bounds, n_enclosed = _smallest_region(chosen, all_cases)
    return (
        f"all of them where {_words(bounds, all_cases)}" if n_enclosed < len(all_cases.rows) else ""
    )


def _smallest_region(chosen: Rows, all_cases: Summary) -> tuple[Region, int]:
    """The factor levels that occur in ``chosen``, and how many rows lie within those levels."""
    names = [each.name for each in further_dimensions(all_cases, [])]
    bounds = {name: {row.levels.get(name) for row in chosen} for name in names}
    return bounds, sum(
        all(row.levels.get(name) in bounds[name] for name in names) for row in all_cases.rows
    )


def _regions_within(
    chosen: set[SummaryRow], cases: Rows, dimensions: Sequence[Dimension]
) -> Iterator[tuple[Region, set[SummaryRow]]]:
    """Yields sets of factor levels that select only ``chosen`` rows, with those rows.

    Each set allows several levels of one factor, and fixes up to two other factors at one level
    each. Sets with fewer fixed factors come first.
    """
    for n_fixed in range(min(_MOST_DIMENSIONS, len(dimensions))):
        for fixed in combinations(dimensions, n_fixed):
            for levels, rows in grouped(cases, lambda row: row.levels_in(fixed)).items():  # noqa: B023
                region = {each.name: {level} for each, level in zip(fixed, levels, strict=True)}
                for free in (each.name for each in dimensions if each.name not in region):
                    allowed = {row.levels.get(free) for row in rows}
                    allowed -= {row.levels.get(free) for row in rows if row not in chosen}
                    if inside := {row for row in rows if row.levels.get(free) in allowed}:
                        yield region | {free: allowed}, inside


def _words(region: Region, all_cases: Summary) -> str:
    """Describes a set of factor levels as a clause, omitting any factor that is unrestricted."""
    parts = []
    for name, dimension in all_cases.dimensions.items():
        present = {row.levels.get(name) for row in all_cases.rows}
        if name in region and region[name] != present:
            subject = {"tau": "τ", "setting": "the setting"}.get(name, dimension.label)
            parts.append(f"{subject} is {_level_words(dimension, region[name], present)}")
    return " and ".join(parts)


def _level_words(dimension: Dimension, levels: set[Any], present: set[Any]) -> str:
    """Levels as "1 or 2", or as "from 1 to 4" if they are three or more neighbouring numbers."""
    order = [level for level in dimension.levels if level in present]
    places = [at for at, level in enumerate(order) if level in levels]
    texts = [dimension.levels[order[at]] for at in places]
    is_ordered = dimension.name == "tau" or not any(isinstance(each, str) for each in order)
    if is_ordered and len(places) > 2 and places[-1] - places[0] == len(places) - 1:
        return f"from {texts[0]} to {texts[-1]}"
    return joined(texts, "or")
