"""Reads and writes the result files of a sample-size search (``pvrf-sim power``)."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.file_replacement import replace_file
from pvrf_sim.study.store.manifest import MANIFEST, SIZE, read_manifest
from pvrf_sim.study.store.results import StoredStudy, open_study
from pvrf_sim.tables.spreadsheet_safe import csv_text

SEARCH_FOLDER = "search"
ANSWERS, FIGURE, AIM = "sample_size.csv", "sample_size.png", "sample_size.json"

_NUMBERS = ["tau", "n", "n_lower", "n_upper", "power", "power_mcse", "events", "replications"]


@dataclass(frozen=True)
class StoredSampleSizes:
    name: str
    answers: pd.DataFrame | None
    """The table of sample sizes, or None until the search has finished."""
    aim: Mapping[str, Any]
    """The search's ``target`` power, ``largest_n`` and ``replications``; empty if unknown."""
    figure: bytes | None
    search: StoredStudy | None
    """The search's simulated trials, or None if the search needed no simulation."""


def save_answers(folder: Path, answers: pd.DataFrame, aim: Mapping[str, Any]) -> Path:
    """Writes the table of sample sizes, and returns its path.

    The checksum of the search's manifest is saved too. It shows whether a later, unfinished search
    has made the table out of date.
    """
    replace_file(folder / ANSWERS, csv_text(answers))
    state = _search_state(folder) if answers["replications"].any() else None
    replace_file(folder / AIM, json.dumps({**aim, "search": state}))
    return folder / ANSWERS


def open_sample_sizes(directory: Path) -> list[StoredSampleSizes]:
    """The sample-size results in this folder, or else in the folders directly inside it."""
    if is_search(directory):
        return [_opened(directory.resolve().parent)]
    if _has_sample_sizes(directory):
        return [_opened(directory)]
    inside = [] if (directory / MANIFEST).exists() else sorted(directory.glob("*/"))
    return [_opened(folder) for folder in inside if _has_sample_sizes(folder)]


def is_search(folder: Path) -> bool:
    is_named = folder.resolve().name == SEARCH_FOLDER
    return is_named and (folder / MANIFEST).is_file() and SIZE in read_manifest(folder).vary


def _has_sample_sizes(folder: Path) -> bool:
    return (folder / ANSWERS).is_file() or is_search(folder / SEARCH_FOLDER)


def _search_state(folder: Path) -> str:
    return json.loads((folder / SEARCH_FOLDER / MANIFEST).read_bytes())["sha256"]


def _opened(folder: Path) -> StoredSampleSizes:
    aim, figure = {}, None
    with suppress(FileNotFoundError, ValueError):
        aim = json.loads((folder / AIM).read_bytes())
    with suppress(FileNotFoundError):
        figure = (folder / FIGURE).read_bytes()
    has_search = is_search(folder / SEARCH_FOLDER) and aim.get("search", "unknown") is not None
    search = open_study(folder / SEARCH_FOLDER) if has_search else None
    name = search.manifest.name if search else folder.resolve().name
    if search and aim and aim.get("search") != _search_state(folder):
        return StoredSampleSizes(name, None, {}, None, search)
    return StoredSampleSizes(name, _answers(folder / ANSWERS), aim, figure, search)


def _answers(path: Path) -> pd.DataFrame | None:
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        # Remove the apostrophe that was added to keep a spreadsheet from reading text as a formula.
        table = table.replace(r"^'(\s*[=+@-])", r"\1", regex=True)
        numbers = [*_NUMBERS, *(name for name in table if name.startswith("events_at_look_"))]
        texts = {name: table[name] for name in ("setting", "method", "note")}
        return table.assign(**texts, **{name: pd.to_numeric(table[name]) for name in numbers})
    except FileNotFoundError:
        return None
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{path} is not as `pvrf-sim power` wrote it ({error}). Run that command again: it "
            "finds its trials stored."
        ) from None
