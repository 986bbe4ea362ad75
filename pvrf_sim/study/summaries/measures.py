"""Performance measures over replications, each with its Monte Carlo standard error (MCSE)."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from pvrf_sim.study.replication.rows import FAILED, SHORT, WARNING
from pvrf_sim.study.scenario.schema import HypothesisTest, MethodSpec
from pvrf_sim.study.store.manifest import Manifest, cell_key
from pvrf_sim.study.store.results import StoredStudy

ERRORS = ("rmse", "rmse_delta")

Record = dict[str, Any]


def summarize(studies: Sequence[StoredStudy]) -> pd.DataFrame:
    """One row for each scenario, combination of ``vary``, setting, horizon and method.

    Measure ``m`` has its error in ``m_mcse``. Failed fits are counted, and left out of the rest.
    So are trials whose follow-up ended before tau, except that in power they do not reject.
    """
    vary = list(dict.fromkeys(key for study in studies for key in study.manifest.vary))
    records = [record for study in studies for record in _study_records(study)]
    summary = pd.DataFrame(records, dtype=object)
    if summary.empty:
        return summary
    rest = [name for name in summary.columns if name not in ("scenario", *vary)]
    # Varied values keep their own types, so that 250 is not shown as 250.0 beside other studies.
    return pd.concat([summary[["scenario", *vary]], summary[rest].infer_objects()], axis=1)


def metric_columns(summary: pd.DataFrame) -> list[str]:
    """The measures that are users' metrics. They come last, each before its MCSE."""
    names = list(summary)
    return names[names.index("competing") + 1 :: 2]


def _study_records(study: StoredStudy) -> Iterator[Record]:
    manifest, rows = study.manifest, study.rows
    cells, keys = manifest.cells_by_key(), [*manifest.vary, "setting"]
    measured = _measured(rows, manifest)
    for values, places in rows.groupby(keys, sort=False).indices.items():
        named = dict(zip(keys, values if len(keys) > 1 else [values], strict=True))
        label = named.pop("setting")
        competing = cells[cell_key(named, label)].has_competing
        cell = measured.iloc[places]
        key = {"scenario": manifest.name, **named, "setting": label}
        for horizon in _horizons(cell):
            first = {name: horizon[name].iloc[0] for name in ("censoring", "tau_quantile", "tau")}
            for record in _horizon_records(horizon, manifest, competing):
                yield key | first | record


def _measured(rows: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    """Without text to compare, which is slow for a million rows."""
    measured = rows.drop(columns=["scenario", *manifest.vary, "setting", "message"])
    for name in ("method", "status", "version"):
        measured[name] = rows[name].astype("category")
    return measured.set_index("replication")


def _horizons(cell: pd.DataFrame) -> list[pd.DataFrame]:
    quantile = cell["tau_quantile"]
    keys = [quantile.isna().to_numpy(), quantile.where(quantile.notna(), cell["tau"].to_numpy())]
    return sorted((rows for _, rows in cell.groupby(keys)), key=lambda rows: rows["tau"].iloc[0])


def _horizon_records(group: pd.DataFrame, manifest: Manifest, competing: bool) -> Iterator[Record]:
    specs, tried = manifest.methods, dict(iter(group.groupby("method", observed=True)))
    fits = {
        name: tried[name][~tried[name]["status"].isin([FAILED, SHORT])]
        for name in specs
        if name in tried
    }
    rivals = {name: rows for name, rows in fits.items() if specs[name].method != "reference"}
    best = {error: _lowest(rivals, error) for error in ERRORS}
    for name, rows in fits.items():
        status = tried[name]["status"]
        record: Record = {"method": name, "n": len(rows)}
        record |= {"n_failed": (status == FAILED).sum(), "n_warned": (status == WARNING).sum()}
        for error in ERRORS:
            # Series align on the replication, so only those that both methods have are paired.
            paired = rows[error] - (rivals[best[error]][error] if best[error] else math.nan)
            record |= _mean(error, rows[error]) | {f"{error}_best": best[error]}
            record |= _mean(f"{error}_excess", paired)
        record |= _contrast_measures(rows) | _trial_measures(tried[name])
        record |= _test_measures(tried[name], specs[name], manifest.test, competing)
        record["competing"] = competing
        for metric in manifest.metrics:
            record |= _mean(_free_name(metric, record), rows[metric])
        yield record


def _free_name(metric: str, record: Record) -> str:
    taken = metric in record or f"{metric}_mcse" in record
    return _free_name(f"metric_{metric}", record) if taken else metric


def _lowest(fits: dict[str, pd.DataFrame], error: str) -> str:
    means = {name: rows[error].mean() for name, rows in fits.items() if rows[error].count()}
    return min(means, key=means.__getitem__, default="")


def _contrast_measures(rows: pd.DataFrame) -> Record:
    spread, n = float(rows["ate"].std()), rows["ate"].count()
    intervals = rows[["ate_lower", "ate_upper", "ate_true"]].dropna(subset="ate_lower")
    lower, upper, truth = (intervals[name] for name in intervals)
    return {
        "ate_true": float(rows["ate_true"].iloc[0]) if n else math.nan,
        **_mean("ate_bias", rows["ate"] - rows["ate_true"]),
        "ate_sd": spread,
        "ate_sd_mcse": spread / math.sqrt(2 * (n - 1)) if n > 1 else math.nan,
        **_share("coverage", ((lower <= truth) & (truth <= upper))[truth.notna()]),
        **_mean("width", upper - lower),
        **_share("rejection", (lower > 0) | (upper < 0)),
        **_mean("ate", rows["ate"]),
    }


def _trial_measures(tried: pd.DataFrame) -> Record:
    is_short = tried["status"][tried["status"] != FAILED] == SHORT
    counted = {"n_short": is_short.sum(), **_share("short", is_short)}
    return counted | _mean("censored", tried["censored"])


def _test_measures(
    tried: pd.DataFrame, spec: MethodSpec, test: HypothesisTest | None, competing: bool
) -> Record:
    trials = tried[tried["status"] != FAILED]
    # Format 1 has no p-values. The short trials among its replications are left out with them.
    if len(untested := trials.index[trials["version"].isna()]):
        trials = trials[trials.index > untested.max()]
    if test is None or not (spec.interval or trials["p_value"].count()):
        test, trials = HypothesisTest(), trials.iloc[:0]
    name = "contrast" if spec.interval else "own"
    if spec.method == "logrank":
        name = "cause-specific log-rank" if competing else "log-rank"
    described = {"test": name, **test.model_dump()}
    return {
        "n_tested": len(trials),
        **_share("power", trials["p_value"] < test.alpha),
        **(described if len(trials) else dict.fromkeys(described, math.nan)),
    }


def _mean(name: str, values: pd.Series) -> Record:
    return {name: float(values.mean()), f"{name}_mcse": float(values.sem())}


def _share(name: str, holds: pd.Series) -> Record:
    share = float(holds.mean())
    mcse = math.sqrt(share * (1 - share) / len(holds)) if len(holds) > 1 else math.nan
    return {name: share, f"{name}_mcse": mcse}


def failure_counts(study: StoredStudy, status: str = FAILED) -> pd.DataFrame:
    """For each method with such rows: their count, and the commonest message."""
    rows = study.rows.loc[study.rows["status"] == status, ["method", "message"]]
    messages = rows.groupby("method")["message"]
    return messages.agg(count="size", message=lambda texts: texts.mode().iloc[0])
