"""Gathers the stored studies and sample sizes of a folder, and fills the report's templates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pvrf_sim.basics.text_table import TextTable
from pvrf_sim.methods.registry import method_label
from pvrf_sim.report.frame import render_page
from pvrf_sim.report.study import design
from pvrf_sim.report.study.pictures import stored_picture, study_pictures
from pvrf_sim.report.study.reproduction import Reproduction, reproduction
from pvrf_sim.report.study.truths_and_methods import estimands_of, method_table, truth_table
from pvrf_sim.simulation.laws.base import finite_exp
from pvrf_sim.study.performance.monte_carlo import with_mcse
from pvrf_sim.study.planning.answers import event_columns
from pvrf_sim.study.replication.rows import FAILED, SHORT
from pvrf_sim.study.scenario.schema import Metric
from pvrf_sim.study.store.manifest import MANIFEST, Manifest
from pvrf_sim.study.store.results import StoredStudy, open_studies
from pvrf_sim.study.store.sample_sizes import SIZE, StoredSampleSizes, is_search, open_sample_sizes
from pvrf_sim.study.summaries.building import summary_of
from pvrf_sim.study.summaries.dimensions import level_text
from pvrf_sim.study.summaries.problems import cause_table, problems, time_table
from pvrf_sim.study.summaries.sentences import capitalised
from pvrf_sim.study.summaries.summary import Summary, any_has
from pvrf_sim.study.summaries.tables import tables_by_design
from pvrf_sim.study.summaries.written_findings import ATTENUATION, Finding, findings

# The limit on the cells of all the studies' tables together. Each takes about 25 bytes.
_MOST_TABLE_CELLS = 100_000
# The tables are collapsed at first if the summary has more rows than this.
_MOST_UNFOLDED = 24


@dataclass(frozen=True)
class StudyPart:
    """What the page says of one study, or of the search for one config's sample sizes."""

    manifest: Manifest
    is_search: bool
    varied: dict[str, list[object]]
    truths: TextTable
    methods: TextTable
    findings: list[Finding]
    tables: dict[str, list[TextTable]]
    """The tables of each design, by the design's name."""
    has_all_tables: bool
    cautions: list[str]
    causes: TextTable
    times: TextTable
    reproduction: Reproduction


def open_results(directory: Path) -> tuple[list[StoredStudy], list[StoredSampleSizes]]:
    """The studies and sample sizes stored in a folder or in its immediate subfolders."""
    sizes = open_sample_sizes(directory) if directory.is_dir() else []
    places = [directory, *directory.glob("*/")]
    if sizes and not any((each / MANIFEST).exists() and not is_search(each) for each in places):
        return [], sizes
    return [study for study in open_studies(directory) if SIZE not in study.manifest.vary], sizes


def study_report(
    studies: Sequence[StoredStudy], sizes: Sequence[StoredSampleSizes], notes: Sequence[str]
) -> str:
    """The report as HTML. ``notes`` are cautions that go under each figure."""
    searches = [size.search for size in sizes if size.search]
    # A sample size search adds no rows to the summary, only its labels and direction of contrast.
    summary = summary_of([*studies, *(replace(each, rows=each.rows[:0]) for each in searches)])
    parts = [_study_part(study, summary, _MOST_TABLE_CELLS // len(studies)) for study in studies]
    parts += [_search_part(size.search, size, summary) for size in sizes if size.search]
    manifests = [part.manifest for part in parts]
    filters: dict[str, Callable[..., Any]] = {
        "number": design.number,
        "method": lambda name: summary.labels.get(name, method_label(name)),
        "exp": finite_exp,
        "linear_predictor": design.linear_predictor,
        "factor_uses": design.factor_uses,
        "described_cells": design.described_cells,
        "look_plan": design.stored_look_plan,
        "stored_picture": stored_picture,
        "size_table": partial(_size_table, summary=summary),
    }
    values = {
        "parts": parts,
        "sizes": sizes,
        "names": list(dict.fromkeys([*(p.manifest.name for p in parts), *(s.name for s in sizes)])),
        "measured": {
            each.name: each
            for each in summary.measures.values()
            if each.topic and each.compute and any_has(summary.rows, each.name)
        },
        "estimands": {each.name: each for m in manifests for each in estimands_of(m)},
        "attenuation": ATTENUATION,
        "is_reversed": summary.report_as == "b_minus_a",
        "labels": summary.labels,
        "methods": _by_methods(parts),
        "metrics": dict.fromkeys(
            (name, Metric.from_entry(entry).function)
            for each in manifests
            for name, entry in each.metrics.items()
        ),
        "has_few_tables": len(summary.rows) <= _MOST_UNFOLDED,
        "has_competing": any(cell.has_competing for each in manifests for cell in each.cells),
        "has_reference": any(
            m.method == "reference" for each in manifests for m in each.methods.values()
        ),
        "pictures": study_pictures(summary, notes),
    }
    return render_page("study/report.html", filters, values)


def _study_part(study: StoredStudy, summary: Summary, most_cells: int) -> StudyPart:
    manifest, rows = study.manifest, study.rows
    tables: dict[str, list[TextTable]] = {}
    own, n_cells = summary.only(row for row in summary.rows if row["scenario"] == manifest.name), 0
    for name, of_design in tables_by_design(own):
        n_cells += sum(len(table.header) * (len(table.rows) + 2) for table in of_design)
        if n_cells > most_cells:
            break
        tables[name] = [table._replace(title=capitalised(table.title)) for table in of_design]
    return StudyPart(
        manifest,
        is_search=False,
        varied=design.varied_values(manifest),
        truths=truth_table(manifest, own, [f for f in own.factors if f.name in manifest.vary]),
        methods=method_table(manifest, own),
        findings=list(findings(own, list(problems(study)))),
        tables=tables,
        has_all_tables=n_cells <= most_cells,
        cautions=[
            *map(str, study.warnings),
            *_failure_caution(
                study, "are left out, which flatters a method that fails on the harder data sets"
            ),
            *_short_caution(study),
        ],
        causes=cause_table(study),
        times=time_table(rows),
        reproduction=reproduction(manifest),
    )


def _search_part(search: StoredStudy, sizes: StoredSampleSizes, summary: Summary) -> StudyPart:
    manifest = search.manifest
    factors = [each for each in summary.factors if each.name in manifest.vary.keys() - {SIZE}]
    return StudyPart(
        manifest,
        is_search=True,
        varied={key: each for key, each in design.varied_values(manifest).items() if key != SIZE},
        truths=truth_table(manifest, summary, factors),
        methods=method_table(manifest, summary),
        findings=[],
        tables={},
        has_all_tables=True,
        cautions=[
            *filter(None, [search.outdated]),
            *_failure_caution(search, "count as not rejecting"),
        ],
        causes=cause_table(search),
        times=time_table(search.rows),
        reproduction=reproduction(manifest, sizes.aim),
    )


def _by_methods(parts: Sequence[StudyPart]) -> list[tuple[TextTable, list[StudyPart]]]:
    """Groups the studies that have the same methods and test, which are then described once."""
    groups: dict[object, tuple[TextTable, list[StudyPart]]] = {}
    for part in parts:
        key = repr([part.methods, part.manifest.test, part.manifest.has_looks])
        groups.setdefault(key, (part.methods, []))[1].append(part)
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


def _size_table(answers: pd.DataFrame, summary: Summary) -> TextTable:
    """The table of the sample sizes that ``power`` found, by factors, setting, tau and method."""

    def whole(value: float, missing: str = "") -> str:
        return missing if pd.isna(value) else f"{value:,.0f}"

    factors = [each for each in summary.factors if each.name in answers]
    events = [name for name in event_columns(answers) if answers[name].notna().any()]
    rows = []
    for row in answers.to_dict("records"):
        method = summary.labels.get(row["method"], method_label(row["method"]))
        line = [level_text(row[each.name]) for each in factors]
        line += [row["setting"], f"{row['tau']:.4g}", method]
        if pd.isna(row["n"]):
            rows.append([*line, "none", "", "", ""])
            continue
        interval = f"{whole(row['n_lower'], '?')} to {whole(row['n_upper'], '?')}"
        power = with_mcse(row["power"], row["power_mcse"])
        counts = " / ".join(whole(row[name], "?") for name in events)
        rows.append([*line, whole(row["n"]), interval, power, counts])
    labels = [*(each.label for each in factors), "setting", "τ", "method"]
    header = [*labels, "n", "95% Monte Carlo interval", "power (MCSE)"]
    header += ["events" if events == ["events"] else "events at each analysis"] * bool(events)
    return TextTable("", header, [row[: len(header)] for row in rows], len(labels))
