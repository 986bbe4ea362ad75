"""Gathers what a folder holds, and fills the templates with it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pvrf_sim.basics.text_table import TextTable
from pvrf_sim.methods.registry import method_label
from pvrf_sim.report.frame import render_page
from pvrf_sim.report.study import design
from pvrf_sim.report.study.pictures import stored_picture, study_pictures
from pvrf_sim.report.study.reproduction import Reproduction, reproduction
from pvrf_sim.simulation.laws.base import capped_exp
from pvrf_sim.study.planning.answers import event_columns
from pvrf_sim.study.replication.rows import FAILED, SHORT
from pvrf_sim.study.store.manifest import MANIFEST, Manifest
from pvrf_sim.study.store.results import StoredStudy, open_studies
from pvrf_sim.study.store.sample_sizes import SIZE, StoredSampleSizes, is_search, open_sample_sizes
from pvrf_sim.study.summaries.findings import Finding, findings
from pvrf_sim.study.summaries.measures import summarize
from pvrf_sim.study.summaries.monte_carlo import with_mcse
from pvrf_sim.study.summaries.problems import cause_table, time_table
from pvrf_sim.study.summaries.tables import full_tables

# Of all the studies' tables together; each takes about 25 bytes.
_MOST_TABLE_CELLS = 100_000
_MOST_UNFOLDED = 24  # rows of the summary


@dataclass(frozen=True)
class Part:
    """What the page says of one study, or of the search for one config's sample sizes."""

    manifest: Manifest
    is_search: bool
    varied: dict[str, list[object]]
    findings: list[Finding]
    tables: dict[str, list[TextTable]]
    """By the name of their cell."""
    has_all_tables: bool
    cautions: list[str]
    causes: TextTable
    times: TextTable
    reproduction: Reproduction


def open_results(directory: Path) -> tuple[list[StoredStudy], list[StoredSampleSizes]]:
    """What ``run`` and ``power`` have stored in a folder, or directly inside it."""
    sizes = open_sample_sizes(directory) if directory.is_dir() else []
    places = [directory, *directory.glob("*/")]
    if sizes and not any((each / MANIFEST).exists() and not is_search(each) for each in places):
        return [], sizes
    return [study for study in open_studies(directory) if SIZE not in study.manifest.vary], sizes


def study_report(
    studies: Sequence[StoredStudy], sizes: Sequence[StoredSampleSizes], notes: Sequence[str]
) -> str:
    """The page. ``notes`` go under each figure."""
    summary = summarize(studies)
    parts = [_study_part(study, summary, _MOST_TABLE_CELLS // len(studies)) for study in studies]
    parts += [_search_part(size.search, size) for size in sizes if size.search]
    manifests = [part.manifest for part in parts]
    filters: dict[str, Callable[..., Any]] = {
        "number": design.number,
        "exp": capped_exp,
        "linear_predictor": design.linear_predictor,
        "described_cells": design.described_cells,
        "estimand_table": design.estimand_table,
        "look_plan": design.stored_look_plan,
        "stored_picture": stored_picture,
        "size_table": _size_table,
    }
    values = {
        "parts": parts,
        "sizes": sizes,
        "names": list(dict.fromkeys([*(p.manifest.name for p in parts), *(s.name for s in sizes)])),
        "measured": {name for name in summary if summary[name].notna().any()},
        "methods": _by_methods(parts),
        "metrics": dict.fromkeys(pair for each in manifests for pair in each.metrics.items()),
        "has_few_tables": len(summary) <= _MOST_UNFOLDED,
        "has_short": "n_short" in summary and summary["n_short"].any(),
        "has_competing": any(cell.has_competing for each in manifests for cell in each.cells),
        "has_reference": any(
            m.method == "reference" for each in manifests for m in each.methods.values()
        ),
        "pictures": study_pictures(studies, summary, notes),
    }
    return render_page("study/report.html", filters, values)


def _study_part(study: StoredStudy, summary: pd.DataFrame, most_cells: int) -> Part:
    manifest, rows = study.manifest, study.rows
    tables: dict[str, list[TextTable]] = {}
    found, n_cells = [], 0
    if len(rows):
        own = summary[summary["scenario"] == manifest.name]
        found = list(findings(own, manifest))
        for table in full_tables(own):
            if (n_cells := n_cells + len(table.header) * (len(table.rows) + 2)) > most_cells:
                break
            cell, _, subject = table.title.rpartition(": ")
            title = subject[0].upper() + subject[1:].rpartition(" (")[0]
            tables.setdefault(cell, []).append(table._replace(title=title))
    return Part(
        manifest,
        is_search=False,
        varied=design.varied_values(manifest),
        findings=found,
        tables=tables,
        has_all_tables=n_cells <= most_cells,
        cautions=[
            *study.cautions,
            *_failure_caution(
                study, "are left out, which flatters a method that fails on the harder data sets"
            ),
            *_short_caution(study),
        ],
        causes=cause_table(rows),
        times=time_table(rows),
        reproduction=reproduction(manifest),
    )


def _search_part(search: StoredStudy, sizes: StoredSampleSizes) -> Part:
    manifest = search.manifest
    return Part(
        manifest,
        is_search=True,
        varied={key: each for key, each in design.varied_values(manifest).items() if key != SIZE},
        findings=[],
        tables={},
        has_all_tables=True,
        cautions=[
            *filter(None, [search.outdated]),
            *_failure_caution(search, "count as not rejecting"),
        ],
        causes=cause_table(search.rows),
        times=time_table(search.rows),
        reproduction=reproduction(manifest, sizes.aim),
    )


def _by_methods(parts: Sequence[Part]) -> list[tuple[TextTable, list[Part]]]:
    """Studies that have the same methods and test share one account of them."""
    groups: dict[object, tuple[TextTable, list[Part]]] = {}
    for part in parts:
        table = design.method_table(part.manifest)
        key = repr([table, part.manifest.test, part.manifest.has_looks])
        groups.setdefault(key, (table, []))[1].append(part)
    return list(groups.values())


def _failure_caution(study: StoredStudy, consequence: str) -> Iterator[str]:
    if n_failed := (study.rows["status"] == FAILED).sum():
        counted = f"{n_failed:,} of {len(study.rows):,} fits"
        yield f"In {study.manifest.name}, {counted} failed. They {consequence}."


def _short_caution(study: StoredStudy) -> Iterator[str]:
    if n_short := (study.rows["status"] == SHORT).sum():
        yield (
            f"In {study.manifest.name}, follow-up ended before τ in {n_short:,} of "
            f"{len(study.rows):,} fits. They count as not rejecting, and are left out of the "
            "errors, bias and coverage."
        )


def _size_table(answers: pd.DataFrame) -> TextTable:
    def whole(value: float, missing: str = "") -> str:
        return missing if pd.isna(value) else f"{value:,.0f}"

    labels = list(answers.columns[: list(answers.columns).index("setting") + 1])
    events = [name for name in event_columns(answers) if answers[name].notna().any()]
    rows = []
    for row in answers.to_dict("records"):
        line = [*(row[key] for key in labels), f"{row['tau']:.4g}", method_label(row["method"])]
        if pd.isna(row["n"]):
            rows.append([*line, "none", "", "", ""])
            continue
        interval = f"{whole(row['n_lower'], '?')} to {whole(row['n_upper'], '?')}"
        power = with_mcse(row["power"], row["power_mcse"])
        counts = " / ".join(whole(row[name], "?") for name in events)
        rows.append([*line, whole(row["n"]), interval, power, counts])
    header = [*labels, "τ", "method", "n", "95% Monte Carlo interval", "power (MCSE)"]
    header += ["events" if events == ["events"] else "events at each analysis"] * bool(events)
    return TextTable("", header, [row[: len(header)] for row in rows], len(labels) + 2)
