"""Performance measures over replications, each with its Monte Carlo standard error (MCSE)."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from pvrf_sim.study.replication.rows import FAILED, SHORT, WARNING, column_name
from pvrf_sim.study.scenario.schema import MethodSpec
from pvrf_sim.study.store.manifest import Manifest, StoredCell, cell_key
from pvrf_sim.study.store.results import StoredStudy
from pvrf_sim.study.summaries.monte_carlo import Record, mean, share
from pvrf_sim.study.summaries.stopping import COURSE, stopping_measures

ERRORS = ("rmse", "rmse_delta")


def summarize(studies: Sequence[StoredStudy]) -> pd.DataFrame:
    """One row for each scenario, combination of ``vary``, setting, horizon and method.

    Measure ``m`` has its error in ``m_mcse``. Failed fits are counted, and left out of the rest.
    So are trials whose follow-up ended before tau, except that in power they do not reject.
    """
    vary = list(dict.fromkeys(key for study in studies for key in study.manifest.vary))
    metrics = {name for study in studies for name in study.manifest.metrics}
    records = [record for study in studies for record in _study_records(study, metrics)]
    summary = pd.DataFrame(records, dtype=object)
    if summary.empty:
        return summary
    last = dict.fromkeys(name for record in records for name in _from_competing(record))
    rest = [*(name for name in summary.columns if name not in ("scenario", *vary, *last)), *last]
    # Varied values keep their own types, so that 250 is not shown as 250.0 beside other studies.
    return pd.concat([summary[["scenario", *vary]], summary[rest].infer_objects()], axis=1)


def metric_columns(summary: pd.DataFrame) -> list[str]:
    """The measures that are users' metrics. They come last, each before its MCSE."""
    names = list(summary)
    return names[names.index("competing") + 1 :: 2]


def course_columns(summary: pd.DataFrame) -> dict[str, str]:
    """The trials' mean duration, events and patients, with their headings."""
    return {column_name(name, metric_columns(summary)): COURSE[name] for name in COURSE}


def _from_competing(record: Record) -> list[str]:
    names = list(record)
    return names[names.index("competing") :]


def _study_records(study: StoredStudy, all_metrics: set[str]) -> Iterator[Record]:
    manifest, rows = study.manifest, study.rows
    cells, keys = manifest.cells_by_key(), [*manifest.vary, "setting"]
    measured = _measured(rows, manifest)
    for values, places in rows.groupby(keys, sort=False).indices.items():
        named = dict(zip(keys, values if len(keys) > 1 else [values], strict=True))
        label = named.pop("setting")
        stored = cells[cell_key(named, label)]
        cell = measured.iloc[places]
        key = {"scenario": manifest.name, **named, "setting": label}
        for horizon in _horizons(cell):
            first = {name: horizon[name].iloc[0] for name in ("censoring", "tau_quantile", "tau")}
            for record in _horizon_records(horizon, manifest, stored, all_metrics):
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


def _horizon_records(
    group: pd.DataFrame, manifest: Manifest, cell: StoredCell, all_metrics: set[str]
) -> Iterator[Record]:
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
            record |= mean(error, rows[error]) | {f"{error}_best": best[error]}
            record |= mean(f"{error}_excess", paired)
        record |= _contrast_measures(rows) | _trial_measures(tried[name])
        trials = tried[name][status != FAILED]
        record |= _test_measures(trials, specs[name], manifest, cell.has_competing)
        setting, is_tested = cell.design.settings[0], record["n_tested"] > 0
        for key, value in stopping_measures(trials, setting, is_tested, manifest.metrics).items():
            stem = key.removesuffix("_mcse")
            record[column_name(stem, all_metrics) + key.removeprefix(stem)] = value
        record["competing"] = cell.has_competing
        for metric in manifest.metrics:
            record |= mean(_free_name(metric, record), rows[metric])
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
        **mean("ate_bias", rows["ate"] - rows["ate_true"]),
        "ate_sd": spread,
        "ate_sd_mcse": spread / math.sqrt(2 * (n - 1)) if n > 1 else math.nan,
        **share("coverage", ((lower <= truth) & (truth <= upper))[truth.notna()]),
        **mean("width", upper - lower),
        **share("rejection", (lower > 0) | (upper < 0)),
        **mean("ate", rows["ate"]),
    }


def _trial_measures(tried: pd.DataFrame) -> Record:
    is_short = tried["status"][tried["status"] != FAILED] == SHORT
    counted = {"n_short": is_short.sum(), **share("short", is_short)}
    return counted | mean("censored", tried["censored"])


def _test_measures(
    trials: pd.DataFrame, spec: MethodSpec, manifest: Manifest, competing: bool
) -> Record:
    # Format 1 has no p-values. The short trials among its replications are left out with them.
    if len(untested := trials.index[trials["version"].isna()]):
        trials = trials[trials.index > untested.max()]
    described: Record = dict.fromkeys(["test", "alpha", "alternative", "margin"], math.nan)
    if manifest.test is None or not spec.has_test:
        trials = trials.iloc[:0]
    elif len(trials):
        title = "contrast"
        if spec.estimand is None and (test := spec.batch_test()):
            title = "cause-specific " * competing + test.title
        described = {"test": title, **manifest.test.model_dump(exclude={"spending"})}
    rejected = trials[column_name("rejected", manifest.metrics)] == 1
    return {"n_tested": len(trials), **share("power", rejected), **described}


def failure_counts(study: StoredStudy, status: str = FAILED) -> pd.DataFrame:
    """For each method with such rows: their count, and the commonest message."""
    rows = study.rows.loc[study.rows["status"] == status, ["method", "message"]]
    messages = rows.groupby("method")["message"]
    return messages.agg(count="size", message=lambda texts: texts.mode().iloc[0])
