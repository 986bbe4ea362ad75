"""Converts the summary for display: it labels the arms, and shows time lost under competing risks.

With competing events, the package estimates tau minus the time lost to the event, and readers are
shown the time lost itself. A difference keeps its saved value, so its arms change places: A minus B
in the saved quantity is B minus A in the time lost.
"""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pvrf_sim.analysis.cohort.labels import Labels

# These pairs of statistics swap when values are subtracted from a constant, such as tau.
_MIRRORED = {"lower": "upper", "min": "max", "q1": "q3"}


def quantity(time_lost: bool) -> str:
    return "time lost" if time_lost else "RMST"


def in_shown_order(first: str, second: str, time_lost: bool) -> tuple[str, str]:
    """The two arms in the order of the displayed difference, which is reversed for time lost."""
    return (second, first) if time_lost else (first, second)


def horizon_length(summary: Mapping[str, Any]) -> float:
    """The length of the period that an RMST covers: from any landmark, or else from 0, to tau."""
    return float(summary["tau"] - (summary["landmark"] or 0))


def shown_summary(summary: Mapping[str, Any], labels: Labels) -> dict[str, Any]:
    """A copy of the summary with labelled arms and, under competing risks, the time lost."""
    shown = copy.deepcopy(dict(summary))
    _label_arms(shown, partial(labels.level, shown["treatment"]))
    if stratified := shown["stratified"]:
        stratified["columns"] = [labels.column(name) for name in stratified["columns"]]
    is_lost = shown["n_competing"] is not None
    for pair in shown["kaplan_meier_comparisons"][:1]:
        shown["contrast"] = " minus ".join(in_shown_order(pair["first"], pair["second"], is_lost))
    if is_lost:
        _turn_to_time_lost(shown)
    return shown


def _label_arms(shown: dict[str, Any], label: Callable[[str], str]) -> None:
    by_arm = [(shown, "kaplan_meier")]
    for pair in shown["kaplan_meier_comparisons"]:
        pair |= {side: label(pair[side]) for side in ("first", "second")}
    for method in shown["methods"].values():
        if method["doubly_robust"]:
            rows = (method["doubly_robust"], *method["subgroup_contrasts"].values())
            by_arm += [(row, "arms") for row in rows]
    if balance := shown["balance"]:
        overlap = balance["overlap"]
        overlap["propensity_of"] = label(overlap["propensity_of"])
        by_arm += [(balance, "effective_size"), (overlap, "range"), (overlap, "shares")]
    for owner, key in by_arm:
        owner[key] = {label(arm): value for arm, value in owner[key].items()}


def _turn_to_time_lost(shown: dict[str, Any]) -> None:
    """RMSTs become times lost, and survival becomes the cumulative incidence."""
    length, ratios = horizon_length(shown), list(shown["kaplan_meier_comparisons"])
    for row in shown["kaplan_meier"].values():
        _subtract_from(length, row, "rmst")
        for milestone in row["milestones"]:
            _subtract_from(1, milestone, "estimate")
    for method in shown["methods"].values():
        method["n_below_0"], method["n_above_tau"] = method["n_above_tau"], method["n_below_0"]
        for row in method["subgroups"].values():
            _subtract_from(length, row, "mean", "median")
        if robust := method["doubly_robust"]:
            ratios.append(robust)
            for row in robust["arms"].values():
                _subtract_from(length, row, "estimate")
    for row in ratios:
        row["ratio"] = row["time_lost_ratio"]
    if not shown["contrast"]:
        _subtract_from(length, shown["primary"], "estimate")


def _subtract_from(total: float, row: dict[str, Any], *centres: str) -> None:
    keys = (*centres, *_MIRRORED, *_MIRRORED.values())
    row |= {key: total - row[key] for key in keys if row.get(key) is not None}
    for low, high in _MIRRORED.items():
        if low in row:
            row[low], row[high] = row[high], row[low]
