"""Reads stored studies, finished or not, without writing anything or taking a lock."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pvrf_sim.basics.errors import DataWarning, InputError, WarningKind
from pvrf_sim.study.replication.rows import column_name, row_schema
from pvrf_sim.study.scenario.result_columns import TRIAL_COLUMNS
from pvrf_sim.study.store.corrections import OUTDATED_ROWS, outdated_warning
from pvrf_sim.study.store.manifest import MANIFEST, Manifest, read_manifest
from pvrf_sim.study.store.metric_gaps import gap_warning
from pvrf_sim.study.store.row_files import METRICS, journal_paths, read_rows

UNFINISHED = WarningKind("unfinished")
METRIC_INCOMPLETE = WarningKind("metric_incomplete")


@dataclass(frozen=True)
class StoredStudy:
    manifest: Manifest
    rows: pd.DataFrame
    outdated: str | None = None
    """A warning, if some rows were computed before a release that corrected their method."""
    metric_gaps: str | None = None
    """A warning, if some rows lack a metric that was added to the study."""

    @property
    def warnings(self) -> list[DataWarning]:
        """Warnings that the study is unfinished, predates a correction, or lacks a metric."""
        texts = {
            UNFINISHED: self.shortfall,
            OUTDATED_ROWS: self.outdated,
            METRIC_INCOMPLETE: self.metric_gaps,
        }
        return [kind.warning(text, self.manifest.name) for kind, text in texts.items() if text]

    @property
    def shortfall(self) -> str | None:
        """A sentence on how many rows are missing, or None if the study is finished."""
        n_stored, n_planned = len(self.rows), self.manifest.n_planned
        if n_stored >= n_planned:
            return None
        return f"{self.manifest.name} is unfinished: it has {n_stored:,} of {n_planned:,} rows."


def read_results(directory: str | Path) -> pd.DataFrame:
    """Each replication's estimates and errors, as a study has stored them.

    An unfinished study gives the rows that it has, and a warning. So does one with rows from
    before a correction of their method. Nothing is written, and a run may be at work meanwhile.

    Parameters
    ----------
    directory : str or Path
        A study's folder, or else a folder with studies directly inside it.

    Returns
    -------
    pandas.DataFrame
        One row for each scenario, combination of ``vary``, setting, replication, horizon and
        method. A column that a study or a method has no value for is null.

    Raises
    ------
    InputError
        If there is no study, or one is damaged or in a newer format.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> scenario = pv.load_scenario("configs/proportional.yaml", {"replications": 50})
    >>> rows = pv.run_study(scenario, out="results", jobs=1)
    >>> len(pv.read_results("results"))
    100
    """
    studies = open_studies(Path(directory))
    for study in studies:
        for warning in study.warnings:
            warnings.warn(warning, stacklevel=2)
    return all_rows(studies)


def open_study(folder: Path) -> StoredStudy:
    manifest = read_manifest(folder)
    table, n_damaged = read_rows(folder, manifest, journal_paths(folder))
    if n_damaged:
        raise InputError(
            f"{folder / METRICS} is damaged in a part that holds {n_damaged:,} rows. Restore it "
            f"from a copy, or run the study again: that keeps the other {len(table):,} rows, and "
            "computes these."
        )
    cautions = outdated_warning(manifest, table), gap_warning(manifest, table)
    return StoredStudy(manifest, table.to_pandas(use_threads=False), *cautions)


def open_studies(directory: Path) -> list[StoredStudy]:
    if not directory.is_dir():
        raise InputError(f"{directory} is not a folder. Give the --out folder of `pvrf-sim run`.")
    inside = sorted(path.parent for path in directory.glob(f"*/{MANIFEST}"))
    folders = [directory] if (directory / MANIFEST).exists() else inside
    if not folders:
        deeper = sorted({path.parents[1] for path in directory.glob(f"*/*/{MANIFEST}")})
        hint = f"Did you mean {deeper[0]}?" if deeper else "Make one with `pvrf-sim run`."
        raise InputError(f"There is no study in {directory}, or directly inside it. {hint}")
    studies = [open_study(folder) for folder in folders]
    seen: dict[str, Path] = {}
    for folder, study in zip(folders, studies, strict=True):
        if (first := seen.setdefault(study.manifest.name, folder)) != folder:
            raise InputError(
                f"{first} and {folder} both hold a study named '{study.manifest.name}', and "
                "their rows would be mixed. Read one of the two, or move the other."
            )
    return studies


def all_rows(studies: Sequence[StoredStudy]) -> pd.DataFrame:
    """All the studies' rows in one table, with nulls where a study lacks a factor or a metric."""
    vary = {key: kind for study in studies for key, kind in study.manifest.vary.items()}
    metrics = [name for study in studies for name in study.manifest.metrics]
    names = row_schema(vary, dict.fromkeys(metrics)).names
    filled = [study for study in studies if len(study.rows)] or studies[:1]
    frames = [_named_apart_from(metrics, study) for study in filled]
    rows = pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]
    return rows if list(rows) == names else rows.reindex(columns=names)


def _named_apart_from(metrics: Sequence[str], study: StoredStudy) -> pd.DataFrame:
    """A study's rows, with built-in columns renamed where any of ``metrics`` has their name."""
    own = study.manifest.metrics
    names = {column_name(name, own): column_name(name, metrics) for name in TRIAL_COLUMNS}
    return study.rows if list(names) == list(names.values()) else study.rows.rename(columns=names)
