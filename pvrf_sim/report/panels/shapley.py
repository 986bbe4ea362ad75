"""A beeswarm plot of Shapley values, with a row of patients and a colour key for each covariate."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from pvrf_sim.analysis.results.figure_data import FigureData
from pvrf_sim.basics.text_table import display_width
from pvrf_sim.figures.style import PALETTE
from pvrf_sim.methods.registry import method_label
from pvrf_sim.report.panels.axes import (
    label_rows,
    reference_line,
    short_label,
    with_unit,
)

MOST_COVARIATES = 15

_RAMP = LinearSegmentedColormap.from_list("low to high", [PALETTE[0], "#BBBBBB", PALETTE[1]])
_MISSING = "black"
_MOST_LEVELS = 6
# The width of a covariate's colour key, in characters.
_KEY_WIDTH = 22
# The size of the colour key's text, in points.
_CHARACTER_WIDTH, _LINE_HEIGHT = 3.8, 7

_Key = list[tuple[str, Any]]


def draw_shapley(axes: Axes, data: FigureData, method: str) -> None:
    """Draws a row of dots for each covariate, in order of their mean absolute Shapley values."""
    table = data.shapley[method]
    ranked = table.abs().mean().sort_values(ascending=False, kind="stable").index[:MOST_COVARIATES]
    swarms = [
        _swarm_of(axes, place, table[name], data.patients[name], data.levels.get(name))
        for place, name in enumerate(ranked)
    ]
    # All dots are drawn in one call, since the PDF backend renders the whole figure once for each
    # rasterised collection.
    x, y, colours, missing = map(np.concatenate, zip(*swarms, strict=True))
    axes.scatter(x[~missing], y[~missing], s=3, c=colours, linewidths=0, rasterized=True)
    if missing.any():
        axes.scatter(x[missing], y[missing], 4, _MISSING, marker="x", lw=0.3, rasterized=True)
    label_rows(axes, [short_label(data.labels[name]) for name in ranked])
    reference_line(axes, 0)
    title = "Shapley value: fall in time lost" if data.time_lost else "Shapley value"
    axes.set_xlabel(with_unit(title, data.unit) + f",\n{short_label(method_label(method))}")


def _swarm_of(
    axes: Axes, place: int, shapley: pd.Series, values: pd.Series, levels: list[str] | None
) -> tuple[np.ndarray, ...]:
    """Draws a covariate's colour key, and returns its dots' x, y, colours and missingness."""
    missing = (values.isna() if levels is None else values < 0).to_numpy()
    colours, key = (np.empty((0, 4)), []) if missing.all() else _colours(values[~missing], levels)
    _draw_key(axes, place, [*key, ("missing", _MISSING)] if missing.any() else key)
    return shapley.to_numpy(), place + _swarm(shapley.to_numpy()), colours, missing


def _colours(values: pd.Series, levels: list[str] | None) -> tuple[Any, _Key]:
    if levels is None:
        # Colours follow the ranks, so that one extreme value does not take up the whole scale.
        ranks = values.rank()
        shades = (ranks - ranks.min()) / max(ranks.max() - ranks.min(), 1)
        marks = {0.0: values.min(), 0.5: values.median(), 1.0: values.max()}
        if values.nunique() <= 2 or marks[0.5] in (marks[0.0], marks[1.0]):
            del marks[0.5]
        return _RAMP(shades), [(f"{value:.4g}", _RAMP(shade)) for shade, value in marks.items()]
    if len(levels) > _MOST_LEVELS:
        return to_rgba_array(PALETTE[-1:]).repeat(len(values), axis=0), [
            (f"{len(levels)} levels", PALETTE[-1])
        ]
    palette = to_rgba_array(PALETTE[: len(levels)])
    return palette[values.to_numpy(dtype=int)], list(zip(levels, palette, strict=True))


def _swarm(values: np.ndarray) -> np.ndarray:
    """Random vertical offsets for the dots, which are widest where the values are densest."""
    counts, edges = np.histogram(values - values.min(), bins=25)
    crowding = np.interp(values - values.min(), (edges[:-1] + edges[1:]) / 2, counts) / counts.max()
    return np.random.default_rng(0).uniform(-0.38, 0.38, len(values)) * np.sqrt(crowding)


def _draw_key(axes: Axes, place: int, key: _Key) -> None:
    """Writes the key to the right of a covariate's row, in lines of a fixed width."""
    entries, line, used = [], 0, 0
    for text, colour in key:
        label = short_label(text, width=_KEY_WIDTH, lines=1)
        if used and used + display_width(label) + 2 > _KEY_WIDTH:
            line, used = line + 1, 0
        entries.append((line, used, label, colour))
        used += display_width(label) + 3
    for own_line, start, label, colour in entries:
        x, y = 8 + start * _CHARACTER_WIDTH, (line / 2 - own_line) * _LINE_HEIGHT
        offset = partial(
            offset_copy, axes.get_yaxis_transform(), axes.get_figure(True), units="points"
        )
        marker = {"marker": "x" if colour is _MISSING else "o", "markersize": 3, "color": colour}
        axes.add_artist(Line2D([1], [place], **marker, transform=offset(x, y), clip_on=False))
        axes.text(1, place, label, size=6, va="center_baseline", transform=offset(x + 4, y))
