"""Chooses and draws a study report's figures: a main one, and others up to a size limit."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from pvrf_sim.figures.figure_frame import PlannedFigure
from pvrf_sim.figures.laid_out_figure import laid_out_figure
from pvrf_sim.figures.nested_loop import is_factorial
from pvrf_sim.figures.study_figures import default_figures, main_axes
from pvrf_sim.figures.style import PAGE_WIDTH, as_png
from pvrf_sim.report.frame import image_address
from pvrf_sim.study.summaries.summary import Summary

_DOTS_PER_INCH, _STORED_DOTS_PER_INCH = 180, 300
_MOST_PICTURES, _MOST_BYTES = 40, 5_000_000
_MOST_MAIN_PANELS = 12
# A factorial study with more than `_MOST_DESIGNS` designs gets all its nested-loop plots, but only
# `_MOST_OF_A_KIND` figures of each other kind.
_MOST_DESIGNS, _MOST_OF_A_KIND = 8, 2


class Picture(NamedTuple):
    kind: str
    """The kind of figure, such as ``power`` or ``zip``, which chooses its caption."""
    address: str
    """The image itself, as a data URL."""
    share_of_width: float


class Pictures(NamedTuple):
    main: list[Picture]
    """The figure that goes under the findings, if there is anything to draw."""
    others: list[Picture]
    is_complete: bool
    """Whether the report has every figure that the ``plot`` command would draw."""


def study_pictures(summary: Summary, notes: Sequence[str]) -> Pictures:
    if not summary.rows:
        return Pictures([], [], True)
    planned = list(default_figures(summary, notes, n_zip_pages=2))
    main = _main_figure(summary, notes, planned)
    chosen = [each for each in planned if main is None or each.draw is not main.draw]
    n_planned = len(chosen)
    if any(len(each.cells()) > _MOST_DESIGNS and is_factorial(each) for each in summary.studies()):
        chosen = sorted(_few_of_each_kind(chosen), key=lambda each: each.kind != "nested_loop")
    # The zip plots come last, so a share of the size limit is reserved for them.
    others = [
        *_as_many_as_fit((each for each in chosen if each.kind != "zip"), 0.7),
        *_as_many_as_fit((each for each in chosen if each.kind == "zip"), 0.3),
    ]
    return Pictures([_picture(main)] if main else [], others, len(others) == n_planned)


def stored_picture(png: bytes) -> Picture:
    """Embeds a PNG file that ``save_figure`` wrote, sized by the width in the file's header."""
    inches = int.from_bytes(png[16:20]) / _STORED_DOTS_PER_INCH
    return Picture("", image_address(png), min(inches / PAGE_WIDTH, 1))


def _main_figure(
    summary: Summary, notes: Sequence[str], planned: Sequence[PlannedFigure]
) -> PlannedFigure | None:
    """The main figure: the main performance measure in every design, or else an overview.

    The overview, such as a nested-loop plot, is used if the designs would need too many panels.
    """
    measure, across, others = main_axes(summary)
    n_panels = len({row.levels_in(others) for row in summary.having(measure.name).rows})
    if measure.compute and n_panels <= _MOST_MAIN_PANELS:
        return laid_out_figure(summary, [measure], across, notes=notes)
    subject = "power" if measure.is_rejection_rate else "errors"
    overviews = (each for each in planned if each.name.startswith(f"nested_loop_{subject}"))
    return next(overviews, next((each for each in planned if each.kind == subject), None))


def _few_of_each_kind(figures: Iterable[PlannedFigure]) -> Iterator[PlannedFigure]:
    seen: Counter[str] = Counter()
    for figure in figures:
        seen[figure.kind] += 1
        if figure.kind == "nested_loop" or seen[figure.kind] <= _MOST_OF_A_KIND:
            yield figure


def _as_many_as_fit(figures: Iterable[PlannedFigure], share_of_page: float) -> Iterator[Picture]:
    n_bytes = 0
    for count, figure in enumerate(figures):
        if count >= share_of_page * _MOST_PICTURES or n_bytes > share_of_page * _MOST_BYTES:
            return
        picture = _picture(figure)
        n_bytes += len(picture.address)
        yield picture


def _picture(planned: PlannedFigure) -> Picture:
    figure = planned.draw()
    address = image_address(as_png(figure, _DOTS_PER_INCH))
    return Picture(planned.kind, address, min(figure.get_figwidth() / PAGE_WIDTH, 1))
