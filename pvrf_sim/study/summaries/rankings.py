"""Says in sentences which methods lead on a measure, and at which levels of the factors."""

from collections.abc import Sequence

from pvrf_sim.study.summaries.regions import regions
from pvrf_sim.study.summaries.sentences import joined
from pvrf_sim.study.summaries.significance import leaders, leaders_on_average
from pvrf_sim.study.summaries.summary import Rows, Summary, SummaryRow, by_method, grouped

_MOST_OUTCOMES = 4


def ranking(rivals: Summary, column: str, merit: str) -> list[str]:
    """Sentences on which methods have the ``merit``, such as "lowest RMSE", and in which designs.

    The list is empty if no design has two methods to compare.
    """
    cases = [rows for rows in grouped(rivals.rows, lambda row: row.case).values() if len(rows) > 1]
    if not cases:
        return []
    # Each case (a design at one horizon) is represented by its first row, and the cases are grouped
    # by their leading methods.
    all_cases = rivals.only(case[0] for case in cases)
    outcomes: dict[tuple[str, ...], list[SummaryRow]] = {}
    for case, leading in zip(cases, leaders(cases, column), strict=True):
        if len(leading) < len(case):
            outcomes.setdefault(tuple(row["method"] for row in leading), []).append(case[0])
    labels = rivals.dimensions["method"].levels
    compared = list(by_method([row for case in cases for row in case]))

    def lead(names: Sequence[str]) -> str:
        verb = "shared" if len(names) > 1 else "had"
        return f"{joined([labels[name] for name in names])} {verb} the {merit}"

    order = sorted(outcomes, key=lambda names: -len(outcomes[names]))
    shown = sorted(order[:_MOST_OUTCOMES], key=len)
    sentences = [f"{lead(names)}{_in_cases(outcomes[names], all_cases)}." for names in shown]
    if n_others := sum(len(outcomes[names]) for names in order[_MOST_OUTCOMES:]):
        sentences.append(f"Other methods or groups led in {_cases(n_others)}.")
    n_open = len(cases) - sum(map(len, outcomes.values()))
    never_leading = [labels[name] for name in compared if not any(name in each for each in order)]
    if n_open and outcomes:
        sentences.append(f"In {_cases(n_open)}, Monte Carlo error separates none of the methods.")
    elif never_leading and len(outcomes) > 1:
        verb = "were" if len(never_leading) > 1 else "was"
        sentences.append(f"{joined(never_leading)} {verb} beaten in every case.")

    # If most designs have no clear winner, the average over the designs may still have one.
    n_decided = sum(len(rows) for names, rows in outcomes.items() if len(names) == 1)
    if 2 * n_decided < len(cases) > 1:
        overall = leaders_on_average(cases, column)
        if len(overall) < len(compared) and order != [tuple(overall)]:
            on_average = f"On average over the cases, {lead(overall)}."
            if not outcomes:
                return [on_average, "No single case has enough replications to tell."]
            # If the winner differs between designs, the average would mislead, so it comes last.
            winner_changes = sum(len(names) == 1 for names in outcomes) > 1
            return [*sentences, on_average] if winner_changes else [on_average, *sentences]
    return sentences or [f"Monte Carlo error leaves open which method has the {merit}."]


def _in_cases(chosen: Rows, all_cases: Summary) -> str:
    n_cases = len(all_cases.rows)
    if len(chosen) == n_cases:
        return {1: "", 2: " in both cases"}.get(n_cases, f" in all {n_cases:,} cases")
    place = regions(chosen, all_cases)
    return f" in {len(chosen):,} of {n_cases:,} cases{f' ({place})' * bool(place)}"


def _cases(count: int) -> str:
    return "1 case" if count == 1 else f"{count:,} cases"
