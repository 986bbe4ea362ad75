"""Opens stored studies, finished or not. It writes nothing and takes no lock."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pvrf_sim.errors import DataWarning, InputError
from pvrf_sim.study.replication.rows import row_schema
from pvrf_sim.study.store.files import journal_paths, read_rows
from pvrf_sim.study.store.manifest import MANIFEST, Manifest, read_manifest


@dataclass(frozen=True)
class StoredStudy:
    manifest: Manifest
    rows: pd.DataFrame

    @property
    def shortfall(self) -> str | None:
        """A sentence that says so, if the study is unfinished."""
        n_stored, n_planned = len(self.rows), self.manifest.n_planned
        if n_stored >= n_planned:
            return None
        return f"{self.manifest.name} is unfinished: it has {n_stored:,} of {n_planned:,} rows."


def read_results(directory: str | Path) -> pd.DataFrame:
    """The rows of the study in ``directory``, or else of the studies directly inside it.

    There is one row for each setting, replication, horizon and method. An unfinished study gives
    the rows that it has, and a warning.
    """
    studies = open_studies(Path(directory))
    for study in studies:
        if study.shortfall:
            warnings.warn(study.shortfall, DataWarning, stacklevel=2)
    return all_rows(studies)


def open_study(folder: Path) -> StoredStudy:
    manifest = read_manifest(folder)
    return StoredStudy(manifest, read_rows(folder, manifest, journal_paths(folder)).to_pandas())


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
    """One table; a ``vary`` column is empty for a study that does not vary that key."""
    vary = {key: kind for study in studies for key, kind in study.manifest.vary.items()}
    frames = [study.rows for study in studies if len(study.rows)] or [studies[0].rows]
    return pd.concat(frames, ignore_index=True).reindex(columns=row_schema(vary).names)
