"""Computes one study's measures from its stored rows, for all designs and methods at once."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim.study.performance.measures import Measure
from pvrf_sim.study.performance.monte_carlo import GroupedFits
from pvrf_sim.study.replication.rows import (
    FAILED,
    SHORT,
    WARNING,
    column_name,
)
from pvrf_sim.study.scenario.result_columns import COLUMNS, TEXT, TRIAL_COLUMNS
from pvrf_sim.study.store.manifest import Manifest, StoredCell, cell_key
from pvrf_sim.study.store.results import StoredStudy
from pvrf_sim.study.summaries.dimensions import horizon_level, setting_levels
from pvrf_sim.study.summaries.method_aims import MethodAim
from pvrf_sim.study.summaries.summary import METRIC, SummaryRow

KEYS = ("setting", "censoring", "tau_quantile", "tau", "method")
"""With the scenario and the factors, these columns identify a row of the summary."""
RANKED_ERRORS = ("rmse", "rmse_delta")

_COURSE = ("cutoff_time", "n_events", "n_entered")
_OF_EVERY_TRIAL = ("replication", "censored", "ate_true")


def study_rows(
    study: StoredStudy, measures: Sequence[Measure], report_as: str
) -> Iterator[SummaryRow]:
    """The summary's rows, by design, then by ascending horizon, then in the order of methods."""
    manifest, rows = study.manifest, study.rows
    if rows.empty:
        return
    aims = {name: MethodAim(name, manifest, report_as) for name in manifest.methods}
    case = _case_numbers(rows, manifest)
    method = pd.Index(list(aims)).get_indexer(pd.Index(rows["method"]))
    _, first, group = np.unique(case * len(aims) + method, return_index=True, return_inverse=True)
    values: dict[str, Any] = {name: rows[name].to_numpy()[first] for name in KEYS}
    cells = _cells_of(rows.iloc[first], manifest)

    columns = _measured_columns(study, group, cells, [aims[name] for name in values["method"]])
    for measure in measures:
        # A metric that only another of the summarised studies has is all NaN in this one.
        if measure.name.startswith(METRIC):
            columns.setdefault(measure.name, np.full(len(rows), np.nan))
    fits = GroupedFits(columns, group)
    values |= {
        "n": fits.count(columns["estimable"] == 1),
        "n_failed": fits.count(np.isnan(columns["short"])),
        "n_warned": fits.count(columns["warned"] == 1),
        "n_short": fits.count(columns["short"] == 1),
        "n_tested": fits.count(~np.isnan(columns["rejected"])),
    }
    is_rival = [manifest.methods[name].method != "reference" for name in values["method"]]
    # The measures of a group with too few values are NaN, so numpy's warnings are silenced.
    with np.errstate(divide="ignore", invalid="ignore"):
        values["ate_true"] = fits.constant(columns["ate_true"])
        for error in RANKED_ERRORS:
            best = _lowest(np.where(is_rival, fits.mean(fits[error]).value, np.nan), case[first])
            values[f"{error}_best"] = np.where(best < 0, "", values["method"][best])
            columns[f"{error}_of_best"] = _in_same_replication(fits, error, best, case)
        for measure in measures:
            assert measure.compute
            values[measure.name], values[f"{measure.name}_mcse"] = measure.compute(fits)

    positions = np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])
    settings = dict(zip(map(id, manifest.cells), setting_levels(manifest.cells), strict=True))
    records = zip(*(column.tolist() for column in values.values()), strict=True)
    for record, cell, own_positions in zip(records, cells, positions, strict=True):
        own = dict(zip(values, record, strict=True))
        aim, quantile = aims[own["method"]], own["tau_quantile"]
        own |= {"scenario": manifest.name, **aim.descriptions(cell, own)}
        levels = cell.vary | {name: own[name] for name in ("scenario", "method", "estimand")}
        levels["setting"] = settings[id(cell)]
        levels["tau"] = horizon_level(None if math.isnan(quantile) else quantile, own["tau"])
        words = aim.estimand_words(cell.has_competing)
        yield SummaryRow(levels, own, cell, aim.method, words, fits, own_positions)


def _case_numbers(rows: pd.DataFrame, manifest: Manifest) -> np.ndarray:
    """Numbers each row's pair of design and horizon, in stored order of design, then by tau."""
    cell = rows.groupby([*manifest.vary, "setting"], sort=False).ngroup().to_numpy()
    quantile = rows["tau_quantile"].to_numpy(float)
    # A horizon given as a quantile is negated, so that it cannot equal one given as a time.
    horizon, given = pd.factorize(np.where(np.isnan(quantile), rows["tau"], -quantile))
    _, first, case = np.unique(cell * len(given) + horizon, return_index=True, return_inverse=True)
    return np.argsort(np.lexsort([rows["tau"].to_numpy()[first], cell[first]]))[case]


def _cells_of(rows: pd.DataFrame, manifest: Manifest) -> list[StoredCell]:
    cells = manifest.cells_by_key()
    keys = rows[[*manifest.vary, "setting"]].to_dict("records")
    return [
        cells[cell_key({name: key[name] for name in manifest.vary}, key["setting"])] for key in keys
    ]


def _measured_columns(
    study: StoredStudy, group: np.ndarray, cells: Sequence[StoredCell], aims: Sequence[MethodAim]
) -> dict[str, np.ndarray]:
    """The numeric result columns, prepared for computing the performance measures.

    ``cells`` and ``aims`` have one entry per group of rows. Estimates are in the direction of
    ``report_as``, and values to exclude are NaN. Failed fits are excluded from every measure. A
    trial that ended before tau has no estimate, and does not reject.
    """
    rows, metrics = study.rows, study.manifest.metrics
    status = pd.Index([FAILED, SHORT, WARNING]).get_indexer(pd.Index(rows["status"]))
    failed, short, warned = (status == code for code in range(3))

    def masked(values: Any, counts: np.ndarray) -> np.ndarray:
        return np.where(counts, np.asarray(values, dtype=float), np.nan)

    def by_row(of_groups: Sequence[Any]) -> np.ndarray:
        return np.array(of_groups)[group]

    sources = {name: name for name, each in COLUMNS.items() if each.type != TEXT}
    sources |= {METRIC + name: name for name in metrics}
    columns = {
        name: masked(rows[source], (name in _OF_EVERY_TRIAL) | ~(failed | short))
        for name, source in sources.items()
    }
    for name, each in TRIAL_COLUMNS.items():
        if each.type != TEXT:
            columns[name] = masked(rows[column_name(name, metrics)], ~failed)
    columns |= {"short": masked(short, ~failed), "warned": masked(warned, ~failed)}
    columns["estimable"] = masked(1, ~(failed | short))

    settings = [cell.design.settings[0] for cell in cells]
    has_calendar = by_row([bool(each.accrual or each.cutoff or each.looks) for each in settings])
    columns |= {name: masked(columns[name], has_calendar) for name in _COURSE}
    n_looks = by_row([len(each.looks) for each in settings])
    columns["n_analyses"] = masked(n_looks + 1, n_looks > 0)

    # Rows in storage format 1 have no p-value, so their replications are excluded from the power.
    # That includes trials that ended before tau, or else only non-rejections would be counted.
    replication, is_old = columns["replication"], rows["version"].isna().to_numpy()
    last_old = np.full(len(cells), -1.0)
    np.maximum.at(last_old, group[is_old & ~failed], replication[is_old & ~failed])
    is_tested = by_row([aim.hypothesis is not None for aim in aims])
    columns["rejected"] = masked(
        columns["rejected"] == 1, is_tested & ~failed & (replication > last_old[group])
    )

    sign = by_row([aim.sign for aim in aims])
    lower, upper = columns["ate_lower"], columns["ate_upper"]
    columns["ate_lower"] = np.where(sign < 0, -upper, lower)
    columns["ate_upper"] = np.where(sign < 0, -lower, upper)
    return columns | {name: sign * columns[name] + 0.0 for name in ("ate", "ate_true")}


def _lowest(means: np.ndarray, case: np.ndarray) -> np.ndarray:
    """For each group of fits, the group with the lowest mean at the same design and horizon.

    ``case`` numbers each group's design and horizon. The result is -1 where all means are NaN.
    """
    # NaN sorts last, so a group without a mean comes first only if no group has one.
    order = np.lexsort([means, case])
    lowest = order[np.searchsorted(case[order], case)]
    return np.where(np.isnan(means[lowest]), -1, lowest)


def _in_same_replication(
    fits: GroupedFits, column: str, partner: np.ndarray, case: np.ndarray
) -> np.ndarray:
    """For each row, the comparator method's value on the same data set, for paired differences.

    ``partner`` maps each group of fits to the group of its comparator.
    """
    is_partner = partner[fits.group] == fits.group
    if not is_partner.any():
        return np.full(len(case), np.nan)
    replication = fits["replication"].astype(np.int64)
    data_set, distinct = pd.factorize(case * (replication.max() + 1) + replication)
    values = np.full(len(distinct), np.nan)
    values[data_set[is_partner]] = fits[column][is_partner]
    return values[data_set]
