"""The design of a stored study as text for its report: settings, factors and formulas."""

import re
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from typing import Any

from pvrf_sim.basics.text_table import TextTable
from pvrf_sim.config.yaml_syntax import dotted
from pvrf_sim.simulation.covariates.from_file import FileRows
from pvrf_sim.simulation.population import Horizon, Population
from pvrf_sim.study.scenario.hypothesis import HypothesisTest
from pvrf_sim.study.scenario.references import references
from pvrf_sim.study.store.manifest import Manifest, StoredCell
from pvrf_sim.study.summaries.dimensions import level_text
from pvrf_sim.study.summaries.look_plan import look_plan


def number(value: Any) -> str:
    """A number with thousands separators and a true minus sign; any other value as plain text."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    form = "," if isinstance(value, int) else ",.8g" if abs(value) >= 1000 else ".4g"
    return format(value, form).replace("-", "−") if value else "0"


def linear_predictor(effects: Mapping[str, Any]) -> str:
    """A linear predictor as text: 0.5 x1 − 0.3 x1·x2. Time-varying effects are in brackets."""
    parts = []
    for term, effect in effects.items():
        outside = term
        while (shorter := re.sub(r"\([^()]*\)|\"[^\"]*\"", "", outside)) != outside:
            outside = shorter
        term = f"({term})" if re.search(r"[-+<>=]", outside) else term
        term = re.sub(r"(?<!\*)\*(?!\*)(?=(?:[^\"]*\"[^\"]*\")*[^\"]*$)", "·", term)
        if isinstance(effect, dict):
            periods = ({0.0: 0.0} | effect).items()
            values = ", ".join(f"{number(value)} from time {number(at)}" for at, value in periods)
            parts.append(f"+ [{values}] {term}")
        elif effect != 0:
            parts.append(f"{'−' if effect < 0 else '+'} {number(abs(effect))} {term}")
    return re.sub("^− ", "−", " ".join(parts).removeprefix("+ ")) or "0"


def varied_values(manifest: Manifest) -> dict[str, list[object]]:
    """For each factor, its stored levels as text. A named level has its value in brackets."""
    texts: dict[str, list[object]] = {}
    for key in manifest.vary:
        given = manifest.config.get("factors", {}).get(key)
        values = given if isinstance(given, dict) else {}
        texts[key] = [
            level_text(level)
            + (f" ({level_text(values[str(level)])})" if str(level) in values else "")
            for level in dict.fromkeys(cell.vary[key] for cell in manifest.cells)
        ]
    return texts


def factor_uses(manifest: Manifest, factor: str) -> list[str]:
    """Each config key whose value uses a factor, as text such as ``n_train: 2 * $patients``."""
    places = dict.fromkeys(key for key, name in references(manifest.template) if name == factor)
    return [
        f"{dotted(key)}: {level_text(reduce(getitem, key, manifest.template))}" for key in places
    ]


def described_cells(manifest: Manifest) -> list[StoredCell]:
    """The designs that the report describes: one per setting, at the factors' first levels."""
    first = manifest.cells[0].vary
    # A setting is named by its censoring proportion, so varying that gives one setting many names.
    may_be_renamed = any(key.startswith("settings") for key in [*manifest.vary, *manifest.template])
    cells: dict[str, StoredCell] = {}
    for cell in manifest.cells:
        if cell.vary == first or not may_be_renamed:
            cells.setdefault(cell.label, cell)
    return list(cells.values())


def stored_look_plan(cell: StoredCell, test: HypothesisTest) -> tuple[TextTable, list[str]]:
    """The table of a stored design's interim analyses, and its notes.

    It is made from the manifest alone, since a report runs no user's code and reads no data file.
    """
    design, known = cell.design, cell.calibrated
    population = Population(
        design,
        design.settings[0],
        tuple(Horizon(**horizon) for horizon in known["horizons"]),
        known["treatment_intercept"],
        look_shares=tuple(known["look_shares"]),
    ).restored(known)
    needs_files = design.generator or any(isinstance(g, FileRows) for g in design.covariates)
    return look_plan(population, test, can_draw=not needs_files)
