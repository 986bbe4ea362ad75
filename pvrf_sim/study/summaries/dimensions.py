"""The dimensions along which a summary's rows differ: the factors, setting, horizon and method."""

import json
import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from pvrf_sim.study.store.manifest import StoredCell

# Matches a factor level that was stored as JSON text: a mapping, a list, null or a long decimal.
_STORED_AS_JSON = re.compile(r"[{\[]|null$|-?\d+\.\d{12}")
_LARGEST_LOG = 10
VARIED_CENSORING = "varied censoring"
"""The name shown for an unnamed setting whose censoring proportion is varied by a factor."""


class Dimension(NamedTuple):
    """An index of the summary: a factor, or the scenario, setting, horizon, method or estimand."""

    name: str
    label: str
    levels: Mapping[Any, str]
    """Each level's display text, in order. The level None is for studies without this factor."""

    @property
    def needs_label(self) -> bool:
        """Whether levels are shown with the dimension's name, as in "delay = 4"."""
        return self.name not in ("scenario", "setting", "method", "estimand")

    def condition(self, level: Hashable) -> str:
        """A level in words that can stand alone, such as "Delay in months = 4"."""
        if not self.needs_label:
            return self.levels[level]
        return f"{'τ' if self.name == 'tau' else self.label} = {self.levels[level]}"


def factor_dimension(name: str, label: str, values: Iterable[Any]) -> Dimension:
    """A factor with its levels in display order.

    Named levels keep the config's order. Numbers ascend, unless the config has them descending.
    """
    levels = list(dict.fromkeys(values))
    is_numeric = all(isinstance(level, int | float) for level in levels)
    if is_numeric and levels != sorted(levels, reverse=True):
        levels.sort()
    return Dimension(name, label, _distinct_texts(levels) | {None: "-"})


def horizon_level(quantile: float | None, tau: float) -> float | str:
    """A horizon as the config gave it: a time, or a quantile such as "q50"."""
    return tau if quantile is None else f"q{100 * quantile:.10g}"


def horizon_dimension(cells: Iterable[StoredCell]) -> Dimension:
    """The horizons in display order: those given as times, then those given as quantiles."""
    given = {
        (each["quantile"] or 0, 0 if each["quantile"] else each["tau"])
        for cell in cells
        for each in cell.calibrated["horizons"]
    }
    levels = [horizon_level(quantile or None, tau) for quantile, tau in sorted(given)]
    return Dimension("tau", "Horizon τ", _distinct_texts(levels))


def setting_levels(cells: Sequence[StoredCell]) -> list[str]:
    """The name under which each design cell's setting is shown, which is usually its label.

    An unnamed setting is labelled by its censoring proportion, so varying that proportion gives it
    several labels. They get one name here, so that a plot against the proportion is one curve.
    """
    labels: dict[Hashable, set[str]] = {}
    for cell in cells:
        labels.setdefault(tuple(cell.vary.values()), set()).add(cell.label)
    constant = set.intersection(*labels.values())
    is_renamed = all(len(each - constant) == 1 for each in labels.values()) and not any(
        cell.design.settings[0].name for cell in cells if cell.label not in constant
    )
    return [
        VARIED_CENSORING if is_renamed and cell.label not in constant else cell.label
        for cell in cells
    ]


def censoring_title(proportion: float) -> str:
    return f"{100 * proportion:.10g}% censoring" if proportion else "No censoring"


def level_text(value: Any, digits: int = 4) -> str:
    """A factor level as display text, without the JSON syntax of a stored mapping or list."""
    if isinstance(value, str) and _STORED_AS_JSON.match(value):
        with suppress(ValueError):
            value = json.loads(value)
    return _without_syntax(value, digits)


def _without_syntax(value: Any, digits: int, is_nested: bool = False) -> str:
    if isinstance(value, float):
        return _number_text(value, digits)
    if isinstance(value, dict):
        parts = [f"{key}: {_without_syntax(each, digits, True)}" for key, each in value.items()]
    elif isinstance(value, list):
        parts = [_without_syntax(each, digits, True) for each in value]
    else:
        return "none" if value is None else str(value)
    text = ", ".join(parts) or "none"
    # Brackets keep the level apart from its neighbours in a list.
    return f"({text})" if len(parts) > (0 if is_nested else 1) else text


def _number_text(value: float, digits: int) -> str:
    """Formats a number exactly if it can, as 0.25 or log(0.7), and otherwise rounds it."""
    if float(f"{value:.8g}") == value:
        return f"{value + 0.0:.{max(digits, 8)}g}"
    if abs(value) < _LARGEST_LOG:
        ratio = float(f"{math.exp(value):.4g}")
        if math.isclose(math.log(ratio), value, rel_tol=1e-14):
            return f"log({ratio:g})"
    return f"{value:.{digits}g}"


def _distinct_texts(levels: Sequence[Any]) -> dict[Hashable, str]:
    """Each level's text, with as many digits as it takes to tell the levels apart."""
    for digits in (4, 8, 17):
        texts = {level: level_text(level, digits) for level in levels}
        if len(set(texts.values())) == len(texts):
            break
    return texts
