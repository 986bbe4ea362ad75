"""Chooses the axes of a study's panels from the levels and the values that they show."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from pvrf_sim.figures.figure_frame import Z, wrapped
from pvrf_sim.study.performance.measures import Measure
from pvrf_sim.study.summaries.dimensions import Dimension
from pvrf_sim.study.summaries.layout import ordered_groups
from pvrf_sim.study.summaries.summary import Rows, SummaryRow

# Tick labels take about this many characters for each inch of an axis.
_CHARACTERS_PER_INCH = 15


class LevelAxis:
    """The horizontal axis of one column of panels: where each level of a dimension lies."""

    def __init__(self, dimension: Dimension, rows: Rows) -> None:
        self._dimension = dimension
        by_level = {level: own for (level,), own in ordered_groups(rows, [dimension]).items()}
        self._texts = [_tick_text(dimension, *each) for each in by_level.items()]
        numbers = list(by_level)
        if dimension.name == "tau" and all(row.has("tau_quantile") for row in rows):
            # Horizons given as quantiles are placed at their probabilities, since skewed times
            # would crowd at the low end.
            numbers = [own[0]["tau_quantile"] for own in by_level.values()]
        self.is_numeric = all(isinstance(each, int | float) for each in numbers)
        places = np.array(numbers if self.is_numeric else range(len(numbers)), dtype=float)
        self._places: dict[Hashable, float] = dict(zip(by_level, places.tolist(), strict=True))
        self.is_log = self.is_numeric and calls_for_log(places)
        self._drawn = np.log(places) if self.is_log else places
        self._step = float(np.diff(np.sort(self._drawn)).min()) if len(places) > 1 else 1.0

    def place(self, row: SummaryRow) -> float:
        return self._places[row.levels.get(self._dimension.name)]

    def dodges(self, n_methods: int, inches: float) -> np.ndarray:
        """Horizontal offsets in points, which keep the bars of several methods apart."""
        points_per_step = 72 * inches / len(self._places)
        is_curve = self.is_numeric and len(self._places) > 1
        gap = min(2 if is_curve else 14, (0.3 if is_curve else 0.6) * points_per_step / n_methods)
        return gap * (np.arange(n_methods) - (n_methods - 1) / 2)

    def apply(self, axes: Axes, inches: float) -> None:
        """Sets the scale, limits and ticks of an axis that is ``inches`` long."""
        margin = max((0.4 if self.is_numeric else 0.5) * self._step, 0.04 * np.ptp(self._drawn))
        if self.is_numeric and len(self._places) > 1:
            margin = min(margin, 0.12 * np.ptp(self._drawn))
        limits = np.array([self._drawn.min() - margin, self._drawn.max() + margin])
        places = list(self._places.values())
        if self.is_log:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlim(*(np.exp(limits) if self.is_log else limits))
        room = int(_CHARACTERS_PER_INCH * inches * self._step / np.ptp(limits))
        longest = max(len(line) for text in self._texts for line in text.split("\n"))
        if not self.is_numeric:
            if max(len(word) for text in self._texts for word in [*text.split(), ""]) <= room:
                axes.set_xticks(places, [wrapped(text.split("\n"), room) for text in self._texts])
            else:
                texts = [wrapped([text], 28) for text in self._texts]
                # Slanted labels of several lines would run into each other.
                angle, side = (90, "center") if "\n" in "".join(texts) else (40, "top")
                axes.set_xticks(
                    places, texts, rotation=angle, ha="right", va=side, rotation_mode="anchor"
                )
        elif longest < room or self.is_log or isinstance(next(iter(self._places)), str):
            every = -(-longest // max(room, 1))
            axes.set_xticks(places[::every], self._texts[::every])
        else:
            are_whole = all(place.is_integer() for place in places)
            n_bins = max(3, min(6, int(2.2 * inches)))
            axes.xaxis.set_major_locator(
                MaxNLocator(n_bins, steps=[1, 2, 5, 10], integer=are_whole)
            )


def calls_for_log(levels: np.ndarray) -> bool:
    """Whether levels span a factor of ten, and crowd together unless the axis is logarithmic."""
    levels = np.unique(levels)
    if len(levels) < 3 or levels[0] <= 0 or levels[-1] < 10 * levels[0]:
        return False
    linear, logarithmic = (np.diff(each).min() / np.ptp(each) for each in (levels, np.log(levels)))
    return bool(linear < 0.1 and logarithmic > 2 * linear)


def error_bars(rows: Rows, measure: Measure) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values and the ends of their error bars, which are clipped to [0, 1] for proportions."""
    values, mcse = np.array([row.estimate(measure.name) for row in rows], dtype=float).T
    values[np.isinf(values)] = np.nan
    half_width, limits = Z * np.nan_to_num(mcse), (0, 1) if measure.is_share else (-np.inf, np.inf)
    return values, np.clip(values - half_width, *limits), np.clip(values + half_width, *limits)


def reference_values(rows: Rows, measure: Measure) -> list[float]:
    """For each row, where the measure's reference line lies; NaN where it has none."""
    reference = math.nan if measure.reference is None else measure.reference
    return [row[reference] if isinstance(reference, str) else reference for row in rows]


def value_limits(rows: Rows, measure: Measure) -> tuple[float, float]:
    """The tightest vertical limits that contain every error bar and the reference line."""
    _, lower, upper = error_bars(rows, measure)
    references: Sequence[float] = reference_values(rows, measure)
    if measure.is_share:
        # A nominal level needs room on both sides: up to 10% for 5%, and down to 90% for 95%.
        references = [each + side * min(each, 1 - each) for each in references for side in (-1, 1)]
    shown = np.concatenate([lower, upper, references, [0.0] * measure.from_zero])
    if np.isnan(shown).all():
        return 0.0, 1.0
    low, high = float(np.nanmin(shown)), float(np.nanmax(shown))
    margin = 0.05 * (high - low or abs(high) or 1)
    if measure.is_share and measure.from_zero and high > 0.8:
        return 0.0, 1.02
    return 0.0 if measure.from_zero else low - margin, high + margin


def _tick_text(dimension: Dimension, level: Hashable, rows: Rows) -> str:
    """A level's tick label. A quantile also shows its tau, if all these rows have the same tau."""
    text = dimension.levels[level]
    if dimension.name != "tau" or not isinstance(level, str):
        return text
    tau, *others = {row["tau"] for row in rows}
    return text if others else f"{tau:#.2g}\n{text}" if tau < 9.95 else f"{tau:.0f}\n{text}"
