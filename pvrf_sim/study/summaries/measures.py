"""Performance measures over replications, each with its Monte Carlo standard error (MCSE)."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from pvrf_sim.study.replication.rows import FAILED, WARNING
from pvrf_sim.study.store.results import StoredStudy

ERRORS = ("rmse", "rmse_delta")

_COUNTS = ("n", "n_failed", "n_warned")


def summarize(studies: Sequence[StoredStudy]) -> pd.DataFrame:
    """One row for each scenario, combination of ``vary``, setting, horizon and method.

    Measure ``m`` has its error in ``m_mcse``. Failed fits are counted, and left out of the rest.
    """
    vary = list(dict.fromkeys(key for study in studies for key in study.manifest.vary))
    records = [record for study in studies for record in _study_records(study)]
    summary = pd.DataFrame(records, dtype=object)
    if summary.empty:
        return summary
    rest = [name for name in summary.columns if name not in ("scenario", *vary)]
    # Varied values keep their own types, so that 250 is not shown as 250.0 beside other studies.
    return pd.concat([summary[["scenario", *vary]], summary[rest].infer_objects()], axis=1)


def _study_records(study: StoredStudy) -> Iterator[dict[str, Any]]:
    manifest, rows = study.manifest, study.rows
    oracles = {name for name, spec in manifest.methods.items() if spec.method == "reference"}
    keys = ["scenario", *manifest.vary, "setting", "censoring"]
    horizon = [rows["tau_quantile"].isna(), rows["tau_quantile"].fillna(rows["tau"])]
    for values, cell in rows.groupby(keys, sort=False):
        groups = [group for _, group in cell.groupby([key[cell.index] for key in horizon])]
        for group in sorted(groups, key=lambda group: group["tau"].iloc[0]):
            key = dict(zip(keys, values, strict=True))
            key |= {name: float(group[name].iloc[0]) for name in ("tau_quantile", "tau")}
            for record in _horizon_records(group, list(manifest.methods), oracles):
                yield key | record


def _horizon_records(
    group: pd.DataFrame, order: list[str], oracles: set[str]
) -> Iterator[dict[str, Any]]:
    tried = dict(iter(group.set_index("replication").groupby("method")))
    fits = {name: tried[name][tried[name]["status"] != FAILED] for name in order if name in tried}
    rivals = {name: rows for name, rows in fits.items() if len(rows) and name not in oracles}
    best = {error: _lowest(rivals, error) for error in ERRORS}
    for name, rows in fits.items():
        counts = (len(rows), len(tried[name]) - len(rows), int((rows["status"] == WARNING).sum()))
        record: dict[str, Any] = {"method": name, **dict(zip(_COUNTS, counts, strict=True))}
        for error in ERRORS:
            # Series align on the replication, so only those that both methods have are paired.
            paired = rows[error] - (rivals[best[error]][error] if best[error] else math.nan)
            record |= _mean(error, rows[error]) | {f"{error}_best": best[error]}
            record |= _mean(f"{error}_excess", paired)
        yield record | _contrast_measures(rows)


def _lowest(fits: dict[str, pd.DataFrame], error: str) -> str:
    return min(fits, key=lambda name: fits[name][error].mean(), default="")


def _contrast_measures(rows: pd.DataFrame) -> dict[str, float]:
    spread = float(rows["ate"].std())
    spread_mcse = spread / math.sqrt(2 * (len(rows) - 1)) if len(rows) > 1 else math.nan
    intervals = rows.dropna(subset=["ate_lower", "ate_upper"])
    lower, upper, truth = (intervals[name] for name in ("ate_lower", "ate_upper", "ate_true"))
    return {
        "ate_true": float(rows["ate_true"].iloc[0]) if len(rows) else math.nan,
        **_mean("ate_bias", rows["ate"] - rows["ate_true"]),
        "ate_sd": spread,
        "ate_sd_mcse": spread_mcse,
        **_share("coverage", (lower <= truth) & (truth <= upper)),
        **_mean("width", upper - lower),
        **_share("rejection", (lower > 0) | (upper < 0)),
    }


def _mean(name: str, values: pd.Series) -> dict[str, float]:
    return {name: float(values.mean()), f"{name}_mcse": float(values.sem())}


def _share(name: str, holds: pd.Series) -> dict[str, float]:
    share = float(holds.mean())
    mcse = math.sqrt(share * (1 - share) / len(holds)) if len(holds) > 1 else math.nan
    return {name: share, f"{name}_mcse": mcse}


def failure_counts(study: StoredStudy, status: str = FAILED) -> pd.DataFrame:
    """For each method with such rows: their count, and the commonest message."""
    rows = study.rows[study.rows["status"] == status]
    messages = rows.groupby("method")["message"]
    return messages.agg(count="size", message=lambda texts: texts.mode().iloc[0])
