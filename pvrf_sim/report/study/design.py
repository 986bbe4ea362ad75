"""What the account of a study needs from its manifest: settings, formulas, estimands, methods."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pvrf_sim.basics.errors import listing
from pvrf_sim.basics.text_table import TextTable
from pvrf_sim.methods.registry import entries, is_built_in, is_r_function, method_label
from pvrf_sim.simulation.covariates.from_file import FileRows
from pvrf_sim.simulation.population import Horizon, Population
from pvrf_sim.study.scenario.hypothesis import HypothesisTest
from pvrf_sim.study.scenario.schema import MethodSpec
from pvrf_sim.study.store.manifest import Manifest, StoredCell
from pvrf_sim.study.summaries.look_plan import look_plan

_INTERVALS = {
    "doubly_robust": "doubly robust, by cross-fitting",
    "bootstrap": "bootstrap",
    "kaplan_meier": "from the Kaplan-Meier curves' variances",
    "own": "from the method's own standard error",
}


def number(value: Any) -> str:
    """As a reader would write it; a mapping or a list is left as the config has it."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    form = "," if isinstance(value, int) else ",.8g" if abs(value) >= 1000 else ".4g"
    return format(value, form).replace("-", "−") if value else "0"


def linear_predictor(effects: Mapping[str, Any]) -> str:
    """A sum of terms as text, such as 0.5 x1 − 0.3 x1·x2. A changing effect is in brackets."""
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


def varied_values(manifest: Manifest) -> dict[str, list[Any]]:
    return {key: list(dict.fromkeys(c.vary[key] for c in manifest.cells)) for key in manifest.vary}


def described_cells(manifest: Manifest) -> list[StoredCell]:
    """One for each setting, at the first values of ``vary``."""
    first = manifest.cells[0].vary
    # A varied censoring proportion gives its settings new names.
    may_be_renamed = any(key.startswith("settings") for key in [*manifest.vary, *manifest.template])
    cells: dict[str, StoredCell] = {}
    for cell in manifest.cells:
        if cell.vary == first or not may_be_renamed:
            cells.setdefault(cell.label, cell)
    return list(cells.values())


def stored_look_plan(cell: StoredCell, test: HypothesisTest) -> tuple[TextTable, list[str]]:
    """From the manifest alone: a report runs none of the study's code, and reads no data file."""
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


def estimand_table(manifest: Manifest, keys: list[str]) -> TextTable:
    """``keys`` are of ``vary``. Those on which no true value depends are left out."""

    def lines(keys: list[str]) -> dict[tuple[str, ...], None]:
        return dict.fromkeys(
            (*(number(cell.vary[key]) for key in keys), cell.label, *_horizon(horizon))
            for cell in manifest.cells
            for horizon in sorted(cell.calibrated["horizons"], key=lambda each: each["tau"])
        )

    for key in list(keys):
        others = [other for other in keys if other != key]
        found = lines(others)
        if len({line[:-2] for line in found}) == len(found):
            keys = others
    by_quantile = any(line[-3].startswith("q") for line in lines(keys))
    rows = [[*line[:-3], *[line[-3]] * by_quantile, *line[-2:]] for line in lines(keys)]
    header = [*keys, "setting", *["horizon"] * by_quantile, "τ", "true Δ, A minus B"]
    return TextTable("", header, rows, len(keys) + 1)


def method_table(manifest: Manifest) -> TextTable:
    rows = [
        [method_label(name), " ".join(_description(method))]
        for name, method in manifest.methods.items()
    ]
    return TextTable("", ["method", "what it is"], rows, n_labels=2)


def _horizon(horizon: Mapping[str, Any]) -> tuple[str, str, str]:
    """As it was given, its tau, and the true contrast there."""
    quantile, tau, truth = horizon["quantile"], horizon["tau"], horizon["true_contrast"]
    given = repr(tau) if quantile is None else f"q{100 * quantile:.10g}"
    is_zero = truth is not None and abs(truth) < 1e-12 * tau
    return given, number(tau), "unknown" if truth is None else number(0 if is_zero else truth)


def _description(method: MethodSpec) -> Iterator[str]:
    if is_built_in(method.method):
        # Without what `pvrf-sim methods` says of the options.
        options_text = r" \((simulations only|needs .*)\)|, with strata or weights"
        options_text += "|, ignoring the covariates" * bool(method.params.get("strata"))
        yield re.sub(options_text, "", entries()[method.method].description) + "."
    else:
        yield f"The study's own {'R function' if is_r_function(method.method) else 'estimator'}"
        yield f"{method.method}."
    params = dict(method.params)
    if is_built_in(method.method) and (strata := params.pop("strata", None)):
        yield f"Stratified by {listing(strata)}."
    if method.method == "logrank" and (params.get("rho") or params.get("gamma")):
        rho, gamma = (number(params.pop(key, 0)) for key in ("rho", "gamma"))
        yield f"With Fleming and Harrington's weights ({rho}, {gamma})."
    if params:
        yield f"Parameters: {_assignments(params)}."
    if method.interval:
        options = method.interval_params.model_dump(exclude_none=True)
        kind = _INTERVALS.get(method.interval, method.interval)
        yield f"Interval: {kind}{f' ({_assignments(options)})' * bool(options)}."


def _assignments(values: Mapping[str, Any]) -> str:
    return listing((f"{key} = {str(value)[:200]}" for key, value in values.items()), 30)
