"""With competing events, readers are shown the time lost, which is tau minus what is estimated."""

import copy
from collections.abc import Mapping
from typing import Any

# Places in the summary's rows that change places when the scale is turned round.
_MIRRORED = {"lower": "upper", "min": "max", "q1": "q3"}
_LOCATIONS = ("estimate", "rmst", "mean", "median", *_MIRRORED, *_MIRRORED.values())


def quantity(time_lost: bool) -> str:
    return "time lost" if time_lost else "RMST"


def as_time_lost(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The same keys, with every RMST taken from tau and every difference's sign reversed."""
    shown = copy.deepcopy(dict(summary))
    tau = shown["tau"]
    for row in shown["kaplan_meier"].values():
        _subtract_from(tau, row)
    for pair in shown["kaplan_meier_comparisons"]:
        _subtract_from(0, pair["difference"])
        pair["ratio"] = pair["time_lost_ratio"]
    for row in shown["kaplan_meier_by_horizon"]:
        _subtract_from(0, row)
    for term, row in (shown["gee_coefficients"] or {}).items():
        _subtract_from(tau if term == "(Intercept)" else 0, row)
        if term == "(Intercept)":
            row["p_value"] = None  # It tests a time lost of tau.
    for method in shown["methods"].values():
        _turn_method(method, tau)
    return shown


def _turn_method(method: dict[str, Any], tau: float) -> None:
    method["n_below_0"], method["n_above_tau"] = method["n_above_tau"], method["n_below_0"]
    if method["contrast"] is not None:
        method["contrast"] *= -1
        method["contrast_range"] = [-end for end in reversed(method["contrast_range"])]
    if method["doubly_robust"]:
        for row in (method["doubly_robust"], *method["subgroup_contrasts"].values()):
            _subtract_from(0, row)
    for row in method["subgroups"].values():
        _subtract_from(tau, row)


def _subtract_from(origin: float, row: dict[str, Any]) -> None:
    row |= {key: origin - row[key] for key in _LOCATIONS if row.get(key) is not None}
    for low, high in _MIRRORED.items():
        if low in row:
            row[low], row[high] = row[high], row[low]
