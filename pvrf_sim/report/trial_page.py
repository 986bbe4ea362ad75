"""Writes an analysis as one self-contained HTML page, and its figures as files."""

from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pvrf_sim.analysis.cohort.sampling import EXCLUSIONS, MISSING
from pvrf_sim.analysis.estimates.fitting import SHAPLEY_BACKGROUND
from pvrf_sim.analysis.results.figure_data import FigureData
from pvrf_sim.analysis.results.result import DEPENDENCE_LEVEL, TrialAnalysis
from pvrf_sim.analysis.results.time_lost import in_shown_order, quantity
from pvrf_sim.analysis.results.wording import (
    featured_method,
    p_statement,
    p_text,
    rounded,
    time_decimals,
)
from pvrf_sim.effects.doubly_robust.balance import NEGLIGIBLE
from pvrf_sim.methods.registry import entries
from pvrf_sim.report.frame import REPORT_FILE, render_page, save_and_embed, typeset
from pvrf_sim.report.panels.application import MOST_COVARIATES
from pvrf_sim.report.panels.arrangements import (
    four_panel_figure,
    single_panels,
    two_panel_figure,
)
from pvrf_sim.report.panels.balance import MOST_TERMS, balance_figure, overlap_figure
from pvrf_sim.report.panels.contrasts import Line, forest_plot, horizon_figure, subgroup_lines
from pvrf_sim.report.panels.survival import survival_figure

_FOLDER = "figures"
_FORMATS = ("png", "pdf")
_FIGURES = (
    "kaplan_meier", "methods", "subgroups", "importance", "shapley", "four_panels", "cart_forest",
    "horizons", "subgroup_contrasts", "balance", "overlap",
)  # fmt: skip


def stale_figures(out: Path) -> list[Path]:
    """The files that an earlier analysis may have left, and no others."""
    names = ["data.json", *(f"{name}.{ending}" for name in _FIGURES for ending in _FORMATS)]
    return [path for name in names if (path := out / _FOLDER / name).is_file()]


def write_report(analysis: TrialAnalysis, out: Path) -> None:
    config, cohort, summary = analysis.config, analysis.cohort, analysis.shown
    treatment = cohort.labels.column(cohort.treatment or "")
    (out / _FOLDER).mkdir()
    figures = {
        "kaplan_meier": survival_figure(analysis.curves, config.tau, config.time_unit, treatment)
    }
    if cohort.contrast:
        figures["horizons"] = horizon_figure(summary)
    covariate_terms = _covariate_labels(analysis)
    if summary["balance"]:
        figures["balance"] = balance_figure(summary["balance"], covariate_terms)
        figures["overlap"] = overlap_figure(summary["balance"])
    featured, lines = None, list[Line]()
    if analysis.methods:
        data = FigureData.of(analysis)
        data.save(out / _FOLDER / "data.json")
        featured = featured_method({name: name in data.shapley for name in analysis.methods})
        figures |= _model_figures(data, featured)
        if lines := subgroup_lines(summary, featured, cohort.subgroup_families):
            figures["subgroup_contrasts"] = forest_plot(summary, lines)
    values = {
        "analysis": analysis,
        "config": config,
        "cohort": cohort,
        "summary": summary,
        "lost": cohort.has_competing,
        "quantity": quantity(cohort.has_competing),
        "in_shown_order": partial(in_shown_order, time_lost=cohort.has_competing),
        "exclusions": EXCLUSIONS,
        "n_incomplete_left_out": len(cohort.excluded.get(MISSING, [])),
        "covariate_terms": covariate_terms,
        "negligible": NEGLIGIBLE,
        "most_terms": MOST_TERMS,
        "subgroup_lines": lines,
        "treatment": treatment,
        "featured": featured,
        "images": save_and_embed(figures, out / _FOLDER, _FORMATS),
        "terms": _term_labels(analysis),
        "dependence_level": DEPENDENCE_LEVEL,
        "most_covariates": MOST_COVARIATES,
        "shapley_background": SHAPLEY_BACKGROUND,
        "registry": entries(),
    }
    text = render_page("trial/report.html", _filters(config.tau), values)
    (out / REPORT_FILE).write_text(text, encoding="utf-8")


def _model_figures(data: FigureData, featured: str) -> dict[str, Figure]:
    figures = single_panels(data, featured)
    if featured in data.shapley:
        figures["four_panels"] = four_panel_figure(data, featured)
    if featured != "cart_forest" and "cart_forest" in data.shapley:
        figures["cart_forest"] = two_panel_figure(data)
    return figures


def _term_labels(analysis: TrialAnalysis) -> dict[str, str]:
    """The GEE's terms in words, which say what is subtracted from what."""
    cohort, lost = analysis.cohort, analysis.cohort.has_competing
    labels = {"(Intercept)": "τ minus the intercept" if lost else "Intercept"}
    for name, column in cohort.X.items():
        pairs = {f"{name}[missing]": ("missing", "known")}
        if column.dtype == "category":
            base, *others = column.cat.categories
            pairs |= {f"{name}[{level}]": (level, base) for level in others}
        else:
            labels[name] = f"{cohort.labels.column(name)}, per unit {'less' if lost else 'more'}"
        for term, pair in pairs.items():
            labels[term] = (
                f"{cohort.labels.column(name)}: {' minus '.join(in_shown_order(*pair, lost))}"
            )
    return labels


def _covariate_labels(analysis: TrialAnalysis) -> dict[str, str]:
    """Each number and each level under its column's label."""
    labels = {name: analysis.cohort.labels.column(name) for name in analysis.cohort.X}
    for name, column in analysis.cohort.X.items():
        levels = column.cat.categories if column.dtype == "category" else ()
        labels |= {f"{name}[{k}]": f"{labels[name]}: {k}" for k in (*levels, "missing")}
    return labels


def _significant(value: float | None, scale: float) -> str:
    """Rounded to show three digits of ``scale``, such as a standard error."""
    return rounded(value, min(max(0, 2 - int(f"{scale:e}".partition("e")[2] or 0)), 12))


def _filters(tau: float) -> dict[str, Any]:
    return {
        "time": typeset(partial(rounded, decimals=time_decimals(tau))),
        "rounded": typeset(rounded),
        "significant": typeset(_significant),
        "p": p_text,
        "p_statement": p_statement,
    }
