"""The set of figures that ``plot`` draws for a summary."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvrf_sim.figures.study_grid import CONTRAST_ROWS, ERROR_ROWS, draw_grid
from pvrf_sim.figures.style import method_styles
from pvrf_sim.study.summaries.captions import censoring_title, split_cells

MOST_COLUMNS = 4


def study_figures(summary: pd.DataFrame, notes: Sequence[str] = ()) -> Iterator[tuple[str, Figure]]:
    """For each censoring level, the errors and, where there are intervals, bias and coverage."""
    styles = method_styles(summary["method"])
    for censoring, level in summary.groupby("censoring"):
        cells = split_cells(level)
        with_intervals = [cell for cell in cells if cell["coverage"].notna().any()]
        kinds = (("errors", cells, ERROR_ROWS), ("coverage", with_intervals, CONTRAST_ROWS))
        for kind, columns, measures in kinds:
            pages = _pages(columns)
            for number, page in enumerate(pages, start=1):
                name = f"{kind}_censoring_{100 * censoring:.10g}"
                title = censoring_title(censoring)
                figure = draw_grid(page, measures, title=title, notes=notes, styles=styles)
                yield name + (f"_part{number}" if len(pages) > 1 else ""), figure


def _pages(cells: list[pd.DataFrame]) -> list[pd.DataFrame]:
    if not cells:
        return []
    parts = np.array_split(np.arange(len(cells)), -(-len(cells) // MOST_COLUMNS))
    return [pd.concat([cells[index] for index in part]) for part in parts]
