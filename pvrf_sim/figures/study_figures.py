"""The set of figures that ``plot`` draws for a summary. None is drawn that would be empty."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import TypeVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvrf_sim.figures.power import Panel, power_curves
from pvrf_sim.figures.stopping import stopping_figure
from pvrf_sim.figures.study_grid import (
    CONTRAST_ROWS,
    ERROR_ROWS,
    POWER_ROWS,
    Measure,
    draw_grid,
    power_notes,
)
from pvrf_sim.figures.style import MethodStyle, method_styles, plain
from pvrf_sim.study.replication.rows import vary_columns
from pvrf_sim.study.summaries.captions import censoring_title, column_title, split_cells
from pvrf_sim.study.summaries.measures import metric_columns
from pvrf_sim.study.summaries.stopping import has_looks

MOST_COLUMNS = 4
MOST_PANELS = 9
MOST_METRICS = 4

Named = Iterator[tuple[str, Figure]]
Styles = Mapping[str, MethodStyle]
T = TypeVar("T")


def study_figures(summary: pd.DataFrame, notes: Sequence[str] = ()) -> Named:
    styles = method_styles(summary["method"])
    for censoring, level in summary.groupby("censoring", dropna=False):
        suffix = "" if math.isnan(censoring) else f"_censoring_{100 * censoring:.10g}"
        for kind, cells, measures in _grids(level, summary):
            for part, page in _pages(cells, MOST_COLUMNS):
                title = censoring_title(censoring)
                figure = draw_grid(
                    pd.concat(page), measures, title=title, notes=notes, styles=styles
                )
                yield kind + suffix + part, figure
    for _, study in summary.dropna(subset="power").groupby("scenario", sort=False):
        for key in _varied_numbers(study):
            yield from _curves(study, key, notes, styles)
    if has_looks(summary):
        cells = split_cells(summary.dropna(subset="n_analyses"))
        horizons = [rows for cell in cells for _, rows in cell.groupby("tau")]
        for part, (rows,) in _pages(horizons, 1):
            yield f"stopping{part}", stopping_figure(rows, notes, styles)


def _grids(
    level: pd.DataFrame, summary: pd.DataFrame
) -> Iterator[tuple[str, list[pd.DataFrame], Sequence[Measure]]]:
    """Each figure over the horizons: its name, its columns and its rows."""
    yield "errors", _cells_with(level, ["rmse"]), ERROR_ROWS
    yield "coverage", _cells_with(level, ["coverage"]), CONTRAST_ROWS
    metrics = [name for name in metric_columns(level) if level[name].notna().any()]
    for part, names in _pages(metrics, MOST_METRICS):
        rows = [Measure(name, plain(name), from_zero=False) for name in names]
        yield f"metrics{part}", _cells_with(level, names), rows
    tested = summary.dropna(subset="power").groupby("scenario")
    with_curves = [name for name, study in tested if _varied_numbers(study)]
    yield "power", _cells_with(level[~level["scenario"].isin(with_curves)], ["power"]), POWER_ROWS


def _cells_with(summary: pd.DataFrame, columns: list[str]) -> list[pd.DataFrame]:
    return [cell for cell in split_cells(summary) if cell[columns].notna().any(axis=None)]


def _varied_numbers(study: pd.DataFrame) -> list[str]:
    return [
        key
        for key in vary_columns(study)
        if key != "seed" and study[key].nunique() > 1 and isinstance(study[key].iloc[0], Real)
    ]


def _curves(study: pd.DataFrame, key: str, notes: Sequence[str], styles: Styles) -> Named:
    name = re.sub(r"[^\w.-]+", "_", f"power_{study['scenario'].iloc[0]}_by_{key}")
    for part, page in _pages(list(_panels(study, key)), MOST_PANELS):
        shown = pd.concat(rows for _, rows in page)
        figure = power_curves(
            page,
            key,
            level=study["alpha"].iloc[0],
            title=column_title(study)[0],
            notes=[*power_notes(shown), *notes],
            styles=styles,
        )
        yield name + part, figure


def _panels(study: pd.DataFrame, key: str) -> Iterator[Panel]:
    """One for each horizon of each cell that remains when ``key`` is set aside."""
    rest = study.assign(**{key: math.nan})
    if key.endswith("censoring.proportion"):
        # It names the settings that it changes, and they are one curve.
        follows = study["censoring"] == study[key]
        rest.loc[follows & (study["setting"] == study[key].map("{:.12g}".format)), "setting"] = ""
        rest.loc[follows, "censoring"] = math.nan
    if rest["setting"].nunique() == 1:
        rest["setting"] = ""
    for cell in split_cells(rest):
        # The tau of a quantile may move with the varied number.
        horizons = [
            f"τ = {tau:.6g}" if math.isnan(quantile) else f"τ at q{100 * quantile:.10g}"
            for quantile, tau in cell[["tau_quantile", "tau"]].to_numpy()
        ]
        for horizon, rows in study.loc[cell.index].groupby(np.array(horizons), sort=False):
            yield [*column_title(cell)[1:], horizon], rows


def _pages(items: list[T], most: int) -> Iterator[tuple[str, list[T]]]:
    """Equally full pages, each with the end of its file's name."""
    n_pages = -(-len(items) // most)
    for number, part in enumerate(np.array_split(range(len(items)), n_pages) if items else [], 1):
        yield f"_part{number}" if n_pages > 1 else "", [items[at] for at in part]
