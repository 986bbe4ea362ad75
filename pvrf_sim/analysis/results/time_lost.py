"""With competing events, readers are shown the time lost, which is tau minus what is estimated.

A difference keeps its saved value, and so its arms change places: A minus B in what is estimated is
B minus A in the time lost.
"""

import copy
from collections.abc import Mapping
from typing import Any

# Places in the summary's rows that change places when the scale is turned round.
_MIRRORED = {"lower": "upper", "min": "max", "q1": "q3"}
_LOCATIONS = ("rmst", "mean", "median", *_MIRRORED, *_MIRRORED.values())


def quantity(time_lost: bool) -> str:
    return "time lost" if time_lost else "RMST"


def in_shown_order(first: str, second: str, time_lost: bool) -> tuple[str, str]:
    """The two sides of a saved difference, of which the latter is subtracted from the former."""
    return (second, first) if time_lost else (first, second)


def as_time_lost(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The same keys, with every RMST taken from tau."""
    shown = copy.deepcopy(dict(summary))
    tau = shown["tau"] - (shown["landmark"] or 0)
    for row in shown["kaplan_meier"].values():
        _subtract_from(tau, row)
    for pair in shown["kaplan_meier_comparisons"]:
        pair["ratio"] = pair["time_lost_ratio"]
    for pair in shown["kaplan_meier_comparisons"][:1]:
        shown["contrast"] = f"{pair['second']} minus {pair['first']}"
    for method in shown["methods"].values():
        method["n_below_0"], method["n_above_tau"] = method["n_above_tau"], method["n_below_0"]
        for row in method["subgroups"].values():
            _subtract_from(tau, row)
    return shown


def _subtract_from(tau: float, row: dict[str, Any]) -> None:
    row |= {key: tau - row[key] for key in _LOCATIONS if row.get(key) is not None}
    for low, high in _MIRRORED.items():
        if low in row:
            row[low], row[high] = row[high], row[low]
