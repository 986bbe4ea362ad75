"""Finds the rows that lack a metric because it was added to the study after they were computed.

In a stored metric's column, null means that the metric was not computed, and NaN that it was
computed but is not a finite number. So a row itself shows whether it needs computing again.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.study.scenario.schema import Metric
from pvrf_sim.study.store.manifest import Manifest


def lacking(manifest: Manifest, rows: pa.Table, metrics: Iterable[str]) -> np.ndarray:
    """Marks the rows that could have one of these metrics, and do not have it yet."""
    found = np.zeros(len(rows), dtype=bool)
    for name in set(metrics) & set(manifest.incomplete_metrics):
        found |= _has_gap(manifest, rows, name).to_numpy()
    return found


def marked_as_computed(manifest: Manifest, rows: pa.Table, metrics: Iterable[str]) -> pa.Table:
    """Marks the metrics of new rows as computed, by storing NaN where a metric gave no number."""
    for name in metrics:
        filled = pc.if_else(_has_gap(manifest, rows, name), np.nan, rows[name])
        rows = rows.set_column(rows.column_names.index(name), name, filled)
    return rows


def gap_warning(manifest: Manifest, rows: pa.Table) -> str | None:
    gaps = []
    for name in manifest.incomplete_metrics:
        # A metric that never got a value, and has left the config, has no mean to warn about.
        is_unused = rows[name].null_count == len(rows) and name not in manifest.config["metrics"]
        if not is_unused and (count := lacking(manifest, rows, [name]).sum()):
            gaps.append(f"{name} in {count:,} rows")
    if not gaps:
        return None
    return (
        f"{manifest.name} lacks the metric {', and '.join(gaps)}, which its means leave out. "
        "Running the study with that metric computes those rows again."
    )


def _has_gap(manifest: Manifest, rows: pa.Table, name: str) -> pa.ChunkedArray:
    """Whether each row has the predictions that the metric scores, but no value of the metric."""
    is_of_contrasts = Metric.from_entry(manifest.metrics[name]).of == "contrast"
    error = rows["rmse_delta" if is_of_contrasts else "rmse"]
    return pc.and_(pc.is_valid(error), pc.is_null(rows[name]))
