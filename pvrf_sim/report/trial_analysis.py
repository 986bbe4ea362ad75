"""The analysis of a trial in one call: from a table or a config to results and a report."""

import json
import os
import secrets
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from threadpoolctl import threadpool_limits

from pvrf_sim.analysis.cohort.config import load_config
from pvrf_sim.analysis.results.main_table import main_table
from pvrf_sim.analysis.results.result import TrialAnalysis
from pvrf_sim.analysis.workflow import run_analysis
from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.file_replacement import rename_over, replace_file
from pvrf_sim.report.frame import REPORT_FILE
from pvrf_sim.report.panels.font import compact_font
from pvrf_sim.report.trial_page import stale_figures, write_report
from pvrf_sim.tables.spreadsheet_safe import csv_text

_TABLE_FILES = ("summary.json", "predictions.csv", "shapley.csv", "main_table.csv")
_YAML = (".yaml", ".yml")


def analyze_trial(
    source: str | Path | pd.DataFrame,
    *,
    out: str | Path | None = None,
    n_jobs: int | None = None,
    progress: Callable[[str], None] = lambda message: None,
    **settings: Any,
) -> TrialAnalysis:
    """Each patient's RMST, the treatment contrast, and what drives them, as in ``analyze``.

    Parameters
    ----------
    source : str, Path or DataFrame
        A table with one row a patient, a data file, or an analysis config in YAML.
    out : str or Path, optional
        The folder for the report, its figures and the tables. By default nothing is written.
    n_jobs : int, optional
        The number of threads; by default one a core. The results do not depend on it.
    progress : callable, optional
        Called with a line of text at each step, and with the columns that were left out.
    **settings
        The keys of an analysis config, which replace the file's. ``time``, ``event`` and ``tau``
        are required.

    Returns
    -------
    TrialAnalysis
        Its ``summary`` is a dict, ``predictions`` and ``shapley`` are data frames, ``warnings``
        is a list, and ``failures`` has the reason for each method that failed. It prints as the
        command's summary.

    Raises
    ------
    InputError
        If the table or a setting cannot be used. This is found before any model is fitted.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_gbsg2
    >>> columns = {"time": "time", "event": "cens", "event_value": 1, "treatment": "horTh"}
    >>> analysis = pv.analyze_trial(load_gbsg2(), tau=1825, methods=["gee"], **columns)
    >>> [pair] = analysis.summary["kaplan_meier_comparisons"]
    >>> pair["meaning"], round(pair["difference"]["estimate"])
    ('RMST with no minus RMST with yes', -149)
    """
    if n_jobs is not None and n_jobs < 1:
        raise InputError(f"--jobs (n_jobs) must be at least 1, not {n_jobs}.")
    is_config = not isinstance(source, pd.DataFrame) and Path(source).suffix.lower() in _YAML
    if not is_config and "data" in settings:
        raise InputError("--data replaces the data of a config, but the source is a table itself.")
    path = Path(source) if is_config else None
    data = settings.pop("data", None) if is_config else source
    frame = data if isinstance(data, pd.DataFrame) else None
    config = load_config(path, settings | ({"data": data} if frame is None and data else {}))
    if out is not None:
        _check_folder(Path(out), config.data if frame is None else None)
    with threadpool_limits(1):
        folder = path.resolve().parent if path else Path.cwd()
        analysis = run_analysis(config, frame, n_jobs or joblib.cpu_count(), folder, progress)
    if out is not None:
        _write(analysis, Path(out))
    return analysis


def _check_folder(out: Path, data: str | Path | None) -> None:
    """Refuses an output folder that cannot be written to, before any model is fitted."""
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"--out: {nearest} is not a folder that can be written to.")
    targets = [(out / name).resolve() for name in (*_TABLE_FILES, REPORT_FILE)]
    if data is not None and Path(data).resolve() in targets:
        raise InputError(f"--out: the results would overwrite {data}. Choose another folder.")


def _save_tables(analysis: TrialAnalysis, folder: Path) -> None:
    summary = json.dumps(analysis.summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    tables = analysis.predictions, analysis.shapley, main_table(analysis.shown).frame()
    for name, text in zip(_TABLE_FILES, [summary, *map(csv_text, tables)], strict=True):
        replace_file(folder / name, text)


def _write(analysis: TrialAnalysis, out: Path) -> None:
    """Writes all new files before replacing any earlier one, and then removes outdated figures."""
    # tempfile is not used, since on Windows a file moved out of its folders stays owner-only.
    scratch = out / f".writing-{secrets.token_hex(4)}"
    scratch.mkdir(parents=True)
    try:
        _save_tables(analysis, scratch)
        with compact_font():
            write_report(analysis, scratch)
        stale = set(stale_figures(out))
        for path in [path for path in scratch.rglob("*") if path.is_file()]:
            target = out / path.relative_to(scratch)
            target.parent.mkdir(exist_ok=True)
            rename_over(path, target)
            stale.discard(target)
        for path in stale:
            path.unlink()
    except OSError as error:
        # The error should name the file's final path, not its temporary one.
        if error.filename:
            error.filename = str(error.filename).replace(str(scratch), str(out))
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
