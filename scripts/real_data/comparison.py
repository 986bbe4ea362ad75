"""Every method on every cohort of a group: its errors, refusals, times and distance from R."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from pvrf_sim import wrss
from scripts.real_data import cohorts
from scripts.real_data.validation import (
    NO_MODEL,
    by_method,
    by_peers,
    installed_peers,
    registry_methods,
)
from scripts.study_cases import markdown

PEERS = ["coxph", "glmnet_ridge", "ranger_survival", "aorsf"]
BEST_PEER = "best peer"
_SAME_MODEL = {"cox": "coxph", "lognormal": "survreg"}


def measure(name: str, folder: Path | None) -> pd.DataFrame:
    """A row a method. A peer whose error the folder records is run only for its predictions."""
    cohort = cohorts.prepared(name, folder)
    recorded = cohorts.recorded_errors(folder, name)
    peers = [p for p in installed_peers() if p not in recorded or p in _SAME_MODEL.values()]
    found = {method: by_method(method, cohort) for method in (NO_MODEL, *registry_methods())}
    found |= by_peers(peers, cohort)
    rows: dict[str, dict] = {}
    for method, result in found.items():
        row = rows[method] = result._asdict()
        if (predicted := row.pop("predicted")) is None:
            continue
        row["wrss"] = wrss(cohort.y, predicted, cohort.tau)
        theirs = found.get(_SAME_MODEL.get(method, ""))
        if theirs and theirs.predicted is not None and not theirs.warned:
            row["distance"] = np.abs(predicted - theirs.predicted).max() / cohort.tau
    for method, error in recorded.items():
        rows.setdefault(method, {})["wrss"] = error
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method").reset_index()
    return table.assign(cohort=name).reindex(
        columns=["cohort", "method", "wrss", "seconds", "warned", "distance", "refusal"]
    )


def log_ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """Cohorts by rivals: the log of the ensemble's WRSS over the rival's."""
    errors = rows.pivot(index="cohort", columns="method", values="wrss")[rows["method"].unique()]
    if peers := [peer for peer in PEERS if peer in errors]:
        errors[BEST_PEER] = errors[peers].min(axis=1)
    return np.log(errors.drop(columns="ensemble").rdiv(errors["ensemble"], axis=0))


def geometric_mean(logs: pd.Series) -> np.ndarray:
    """The estimate, and the ends of its 95% t interval."""
    return np.exp([logs.mean(), *stats.ttest_1samp(logs, 0).confidence_interval()])


def report(rows: pd.DataFrame) -> str:
    tests = [_paired(rival, logs.dropna()) for rival, logs in log_ratios(rows).items()]
    run = rows.dropna(subset="seconds").groupby("method", sort=False)
    seconds = run["seconds"].sum()
    cost = seconds["ensemble"] / seconds[["cart_forest", "conditional_forest"]].sum()
    refused = rows.dropna(subset="refusal")
    return "\n\n".join(
        [
            markdown(tests),
            markdown([_conduct(method, own) for method, own in run]),
            f"The ensemble took {cost:.2f} times as long as the two tuned forests.",
            *(f"{row.method} refused {row.cohort}: {row.refusal}" for row in refused.itertuples()),
        ]
    )


def _paired(rival: str, logs: pd.Series) -> dict[str, object]:
    return {
        "rival": rival,
        "ensemble / rival (95% interval)": "{:.3f} ({:.3f} to {:.3f})".format(
            *geometric_mean(logs)
        ),
        "wins": f"{(logs < 0).sum()} of {len(logs)}",
        "Wilcoxon p": f"{stats.wilcoxon(logs).pvalue:.1g}",
        "worst": f"{np.exp(logs.max()):.3f} ({logs.idxmax()})",
    }


def _conduct(method: str, rows: pd.DataFrame) -> dict[str, object]:
    warned, distances = rows["warned"].eq(True), rows.set_index("cohort")["distance"]
    return {
        "method": method,
        "refused": rows["refusal"].notna().sum(),
        "warned": warned.sum(),
        "CPU seconds": f"{rows['seconds'].sum():.1f}",
        "distance from R / tau, where neither warns": _largest(distances[~warned.to_numpy()]),
        "where only ours warns": _largest(distances[warned.to_numpy()]),
    }


def _largest(distances: pd.Series) -> str:
    if not distances.count():
        return ""
    return f"{distances.max():.0e} ({distances.idxmax()}, the largest of {distances.count()})"
