"""Says in sentences which methods lead on a measure, and at which levels of the factors."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

from pvrf_sim.study.summaries.captions import joined
from pvrf_sim.study.summaries.dimensions import Dimension
from pvrf_sim.study.summaries.layout import further_dimensions
from pvrf_sim.study.summaries.significance import leaders
from pvrf_sim.study.summaries.summary import Rows, Summary, SummaryRow, grouped

_MOST_OUTCOMES, _MOST_REGIONS, _MOST_DIMENSIONS = 4, 3, 3

Region = Mapping[str, set[Any]]
"""The levels allowed in some dimensions, by the dimension's name."""


def ranking(rivals: Summary, column: str, merit: str) -> str:
    """Who has the ``merit``, such as "lowest RMSE"; empty if no case has two methods."""
    cases = [rows for rows in grouped(rivals.rows, lambda row: row.case).values() if len(rows) > 1]
    if not cases:
        return ""
    # One row stands for each case, and the cases are sorted by who leads in them.
    all_cases = rivals.only(case[0] for case in cases)
    outcomes: dict[tuple[str, ...], list[SummaryRow]] = {}
    for case, leading in zip(cases, leaders(cases, column), strict=True):
        if len(leading) < len(case):
            outcomes.setdefault(tuple(row["method"] for row in leading), []).append(case[0])
    if not outcomes:
        return f"Monte Carlo error leaves open which method has the {merit}."
    labels = rivals.dimensions["method"].levels
    order = sorted(outcomes, key=lambda names: -len(outcomes[names]))
    shown = sorted(order[:_MOST_OUTCOMES], key=len)

    sentences = []
    for names in shown:
        who, verb = joined([labels[name] for name in names]), "shared" if names[1:] else "had"
        sentences.append(f"{who} {verb} the {merit}{_in_cases(outcomes[names], all_cases)}.")
    if rest := order[_MOST_OUTCOMES:]:
        n_rest = sum(len(outcomes[names]) for names in rest)
        sentences.append(f"Other methods or groups led in {_cases(n_rest)}.")
    if n_open := len(cases) - sum(map(len, outcomes.values())):
        sentences.append(f"In {_cases(n_open)}, Monte Carlo error separates none of the methods.")
    elif len(outcomes) > 1:
        compared = dict.fromkeys(row["method"] for case in cases for row in case)
        if behind := [labels[name] for name in compared if not any(name in each for each in order)]:
            sentences.append(f"{joined(behind)} {'were' if behind[1:] else 'was'} always beaten.")
    return " ".join(sentences)


def where(chosen: Rows, all_cases: Summary) -> str:
    """Which cases were chosen, as "where delay is 0 or 2"; empty if no factors describe them.

    ``all_cases`` has one row for each case, and ``chosen`` are some of those rows.
    """
    dimensions = further_dimensions(all_cases, [])
    bounds = {each.name: {row.levels.get(each.name) for row in chosen} for each in dimensions}
    enclosed = [row for row in all_cases.rows if _is_in(row, bounds)]
    if len(enclosed) == len(chosen):
        return f"where {_words(bounds, all_cases)}" if len(chosen) < len(all_cases.rows) else ""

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
    return f"only where {_words(bounds, all_cases)}" if len(enclosed) < len(all_cases.rows) else ""


def _in_cases(chosen: Rows, all_cases: Summary) -> str:
    n_cases = len(all_cases.rows)
    if len(chosen) == n_cases:
        return f" in all {n_cases:,} cases" * (n_cases > 1)
    place = where(chosen, all_cases)
    return f" in {len(chosen):,} of {n_cases:,} cases{f' ({place})' * bool(place)}"


def _cases(count: int) -> str:
    return "1 case" if count == 1 else f"{count:,} cases"


def _regions_within(
    chosen: set[SummaryRow], cases: Rows, dimensions: Sequence[Dimension]
) -> Iterator[tuple[Region, set[SummaryRow]]]:
    """Regions that hold only chosen cases, each with its cases, and the simplest first.

    A region allows several levels of one dimension, at one level of each of a few others.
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


def _is_in(row: SummaryRow, region: Region) -> bool:
    return all(row.levels.get(name) in levels for name, levels in region.items())


def _words(region: Region, all_cases: Summary) -> str:
    """A region as a clause. A dimension of which it has every level is left out."""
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
