"""The report's account of a study's estimands and their true values, and of its methods."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pvrf_sim.basics.errors import listing
from pvrf_sim.basics.text_table import TextTable
from pvrf_sim.methods.registry import entries, is_built_in, is_r_function
from pvrf_sim.report.study.design import number
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.store.manifest import Manifest
from pvrf_sim.study.summaries.dimensions import Dimension, horizon_level
from pvrf_sim.study.summaries.method_aims import MethodAim
from pvrf_sim.study.summaries.sentences import capitalised
from pvrf_sim.study.summaries.summary import Summary
from pvrf_sim.survival.estimands import RMST_DIFFERENCE, Estimand

# Shorter descriptions of the methods whose usual ones mention options that a study may not use.
_WITHOUT_OPTIONS = {"logrank": "Log-rank test", "kaplan_meier": "Kaplan-Meier curves of the arms"}
_INTERVALS = {
    "doubly_robust": "doubly robust, by cross-fitting",
    "bootstrap": "bootstrap",
    "kaplan_meier": "from the curves' variances",
    "permutation": "by permuting the arms",
    "own": "the method's own",
}


def estimands_of(manifest: Manifest) -> list[Estimand]:
    """The estimands of a study's methods, or the RMST difference if they are all pure tests."""
    named = {each.estimand: each.target for each in manifest.methods.values()}
    return [each for each in named.values() if each] or [RMST_DIFFERENCE]


def truth_table(manifest: Manifest, summary: Summary, factors: Sequence[Dimension]) -> TextTable:
    """The table of true values by design, without the factors on which no true value depends."""
    estimands, report_as = estimands_of(manifest), summary.report_as
    in_rows = {(*row.case, row["estimand"]): row["ate_true"] for row in summary.rows}
    lines = []
    for cell in manifest.cells:
        for horizon in sorted(cell.calibrated["horizons"], key=lambda each: each["tau"]):
            tau, level = horizon["tau"], horizon_level(horizon["quantile"], horizon["tau"])
            truths = {each.name: in_rows.get((id(cell), level, each.name)) for each in estimands}
            if RMST_DIFFERENCE in estimands and horizon["true_contrast"] is not None:
                sign = RMST_DIFFERENCE.sign(report_as)
                truths[RMST_DIFFERENCE.name] = sign * horizon["true_contrast"]
            keys = {each.label: each.levels[cell.vary[each.name]] for each in factors}
            values = (number(tau), *(_truth_text(each, tau) for each in truths.values()))
            lines.append((keys, (cell.label, level), values))

    shown = [each.label for each in factors]
    for label in list(shown):
        others = [each for each in shown if each != label]
        keyed = {(*map(keys.get, others), *place): values for keys, place, values in lines}
        if all(keyed[*map(keys.get, others), *place] == values for keys, place, values in lines):
            shown = others
    by_quantile = any(isinstance(level, str) for _, (_, level), _ in lines)
    rows = dict.fromkeys(
        (*(keys[label] for label in shown), setting, *[number(level)] * by_quantile, *values)
        for keys, (setting, level), values in lines
    )
    header = [*shown, "setting", *["horizon"] * by_quantile, "τ"]
    header += [f"true {each.words(report_as)}" for each in estimands]
    return TextTable("", header, list(rows), len(shown) + 1)


def method_table(manifest: Manifest, summary: Summary) -> TextTable:
    """What each method is, what it estimates, and the null hypothesis that it really tests."""
    rows = []
    for name, method in manifest.methods.items():
        aim, report_as = MethodAim(name, manifest, summary.report_as), summary.report_as
        estimand = aim.estimand.words(report_as) if aim.estimand else "none"
        hypothesis = aim.hypothesis.words(report_as) if aim.hypothesis else "not tested"
        label = summary.dimensions["method"].levels[name]
        rows.append(
            [label, " ".join(_description(method)), *map(capitalised, (estimand, hypothesis))]
        )
    header = ["method", "what it is", "estimand", "null hypothesis"]
    n_columns = len(header) - (not any(each.has_test for each in manifest.methods.values()))
    return TextTable("", header[:n_columns], [row[:n_columns] for row in rows], n_columns)


def _truth_text(truth: float | None, tau: float) -> str:
    if truth is None or math.isnan(truth):
        return "unknown"
    return number(0 if abs(truth) < 1e-12 * max(tau, 1) else truth)


def _description(method: MethodSpec) -> Iterator[str]:
    if is_built_in(method.method):
        # A description's remark in brackets is advice on writing a config, so it is left out.
        described = entries()[method.method].description.partition(" (")[0]
        yield f"{_WITHOUT_OPTIONS.get(method.method, described)}."
        if method.method == "logrank" and method.estimand:
            yield "The estimate is that of Cox's model for the arm alone."
    else:
        yield f"The study's own {'R function' if is_r_function(method.method) else 'estimator'}"
        yield f"{method.method}."
    params = dict(method.params)
    if is_built_in(method.method) and (strata := params.pop("strata", None)):
        yield f"Stratified by {listing(strata)}."
    if method.method == "logrank" and (params.get("rho") or params.get("gamma")):
        rho, gamma = (number(params.pop(key, 0)) for key in ("rho", "gamma"))
        yield f"With Fleming and Harrington's weights ({rho}, {gamma})."
    if method.method == "logrank" and (time := params.pop("modest", None)):
        yield f"Modestly weighted, with weights that stop rising at time {number(time)}."
    if method.covariates is not None:
        seen = f"only {listing(method.covariates)}" if method.covariates else "no covariate"
        yield f"It sees {seen}."
    if params:
        yield f"Parameters: {_assignments(params)}."
    if method.interval:
        options = method.interval_params.model_dump(exclude_none=True)
        kind = _INTERVALS.get(method.interval, method.interval)
        yield f"Interval: {kind}{f' ({_assignments(options)})' * bool(options)}."


def _assignments(values: Mapping[str, Any]) -> str:
    return listing((f"{key} = {str(value)[:200]}" for key, value in values.items()), 30)
