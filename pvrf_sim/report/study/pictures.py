"""The figures of a study's report: those of ``plot``, as many as a page can hold."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from pvrf_sim.figures.nested_loop import is_factorial, nested_loop_plots
from pvrf_sim.figures.study_figures import study_figures
from pvrf_sim.figures.style import PAGE_WIDTH, as_png, method_styles
from pvrf_sim.figures.zip_plot import zip_plots
from pvrf_sim.report.frame import image_address
from pvrf_sim.study.store.results import StoredStudy
from pvrf_sim.study.summaries.captions import split_cells

_DOTS_PER_INCH, _STORED_DOTS_PER_INCH = 180, 300
_MOST_PICTURES, _MOST_BYTES = 40, 5_000_000
# A study with more cells is left to its nested-loop plots and a few curves of power.
_MOST_CELLS, _MOST_CURVES = 8, 4


class Picture(NamedTuple):
    name: str
    """That of the file which ``plot`` writes. Its first words say what kind it is."""
    address: str
    share_of_width: float


class Pictures(NamedTuple):
    shown: list[Picture]
    is_complete: bool


def study_pictures(
    studies: Sequence[StoredStudy], summary: pd.DataFrame, notes: Sequence[str]
) -> Pictures:
    if summary.empty:
        return Pictures([], True)
    by_name = dict(iter(summary.groupby("scenario", sort=False)))
    large = [name for name, own in by_name.items() if _is_large(own)]
    # The zip plots come last, and have their own share of the page so that they are not left out.
    zips = (
        named
        for study in studies
        if (own := by_name.get(study.manifest.name)) is not None
        for named in zip_plots(study.rows, own, notes, n_pages=2)
    )
    first, last = _as_many_as_fit(_figures(summary, large, notes), 0.7), _as_many_as_fit(zips, 0.3)
    return Pictures(first.shown + last.shown, first.is_complete and last.is_complete and not large)


def stored_picture(png: bytes) -> Picture:
    """From a file that ``save_figure`` wrote."""
    inches = int.from_bytes(png[16:20]) / _STORED_DOTS_PER_INCH
    return Picture("", image_address(png), min(inches / PAGE_WIDTH, 1))


def _as_many_as_fit(figures: Iterator[tuple[str, Figure]], share: float) -> Pictures:
    shown: list[Picture] = []
    for name, figure in figures:
        n_bytes = sum(len(each.address) for each in shown)
        if len(shown) >= share * _MOST_PICTURES or n_bytes > share * _MOST_BYTES:
            return Pictures(shown, False)
        address = image_address(as_png(figure, _DOTS_PER_INCH))
        shown.append(Picture(name, address, figure.get_figwidth() / PAGE_WIDTH))
    return Pictures(shown, True)


def _is_large(summary: pd.DataFrame) -> bool:
    return len(split_cells(summary)) > _MOST_CELLS and is_factorial(summary)


def _figures(
    summary: pd.DataFrame, large: list[str], notes: Sequence[str]
) -> Iterator[tuple[str, Figure]]:
    together = summary[~summary["scenario"].isin(large)]
    styles = method_styles(together["method"])
    for name, own in summary.groupby("scenario", sort=False):
        if name in large:
            yield from nested_loop_plots(own, method_styles(own["method"]), notes)
            only_tests = own.assign(rmse=math.nan, coverage=math.nan)
            yield from islice(study_figures(only_tests, notes), _MOST_CURVES)
        else:
            yield from nested_loop_plots(own, styles, notes)
    if len(together):
        yield from study_figures(together, notes)
