"""Writes an analysis as one self-contained HTML page, and its figures as files."""

import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.analysis.cohort.sampling import EXCLUSIONS, MISSING
from pvrf_sim.analysis.estimates.characteristics import Characteristic
from pvrf_sim.analysis.estimates.fitting import FORESTS
from pvrf_sim.analysis.estimates.unadjusted import SMALL_ARM
from pvrf_sim.analysis.results.definitions import level_terms
from pvrf_sim.analysis.results.figure_data import FigureData
from pvrf_sim.analysis.results.main_table import main_table, median_entry
from pvrf_sim.analysis.results.primary import adjusting_method, primary_sentence
from pvrf_sim.analysis.results.result import DEPENDENCE_LEVEL, TrialAnalysis
from pvrf_sim.analysis.results.shown import in_shown_order, quantity
from pvrf_sim.analysis.results.wording import (
    first_sentence,
    p_statement,
    p_text,
    period_text,
    rounded,
    time_decimals,
)
from pvrf_sim.basics.errors import as_data_warning, distinct_warnings
from pvrf_sim.basics.file_replacement import replace_file
from pvrf_sim.effects.doubly_robust.balance import NEGLIGIBLE
from pvrf_sim.figures.style import save_figure
from pvrf_sim.methods.registry import entries
from pvrf_sim.report.frame import REPORT_FILE, image_address, render_page, typeset
from pvrf_sim.report.panels.balance import MOST_TERMS, balance_figure, overlap_figure
from pvrf_sim.report.panels.contrasts import (
    SubgroupLine,
    forest_plot,
    horizon_figure,
    subgroup_lines,
)
from pvrf_sim.report.panels.models import model_figures
from pvrf_sim.report.panels.shapley import MOST_COVARIATES
from pvrf_sim.report.panels.survival import survival_figure

_FOLDER = "figures"
_FORMATS = ("png", "pdf")
# Every figure that this or an earlier release writes.
_FIGURES = (
    "kaplan_meier", "weighted_curves", "horizons", "subgroup_contrasts", "balance", "overlap",
    "methods", "subgroups", "importance", "shapley", "four_panels", "cart_forest",
)  # fmt: skip
# The most cells in the table of patients before the appendix, which has the whole table.
_MOST_PATIENT_CELLS = 32


def stale_figures(out: Path) -> list[Path]:
    """The figure files that an earlier analysis left in this folder; never a user's own files."""
    names = ["data.json", *(f"{name}.{ending}" for name in _FIGURES for ending in _FORMATS)]
    return [path for name in names if (path := out / _FOLDER / name).is_file()]


def write_report(analysis: TrialAnalysis, out: Path) -> None:
    """Writes the page into the folder ``out``, and the figures into a new folder within it."""
    config, cohort, summary = analysis.config, analysis.cohort, analysis.shown
    treatment, lost = cohort.labels.column(cohort.treatment or ""), cohort.has_competing
    (out / _FOLDER).mkdir()
    figures, covariate_terms = _curve_figures(analysis, treatment), _covariate_labels(cohort)
    if summary["balance"]:
        figures["balance"] = balance_figure(summary["balance"], covariate_terms)
        figures["overlap"] = overlap_figure(summary["balance"])
    method, featured = adjusting_method(summary), _featured_method(analysis)
    if lines := subgroup_lines(summary, method, cohort.subgroup_families) if method else []:
        figures["subgroup_contrasts"] = forest_plot(summary, lines)
    if featured:
        data = FigureData.of(analysis)
        data.save(out / _FOLDER / "data.json")
        figures |= model_figures(data, featured)
    values = {
        "analysis": analysis,
        "config": config,
        "cohort": cohort,
        "summary": summary,
        "sentence": primary_sentence(summary, treatment),
        "main_table": main_table(summary),
        "follow_up": median_entry(summary["median_follow_up"], time_decimals(config.horizon)),
        "period": period_text(summary),
        "lost": lost,
        "quantity": quantity(lost),
        "in_shown_order": partial(in_shown_order, time_lost=lost),
        "exclusions": EXCLUSIONS,
        "n_incomplete_left_out": len(cohort.excluded.get(MISSING, [])),
        "leading_characteristics": _leading_characteristics(analysis),
        "covariate_terms": covariate_terms,
        "negligible": NEGLIGIBLE,
        "most_terms": MOST_TERMS,
        "small_arm": SMALL_ARM,
        "subgroup_lines": lines,
        "percent_along": partial(_percent_along, lines),
        "treatment": treatment,
        "adjusting_method": method,
        "featured": featured,
        "images": _saved_images(figures, out / _FOLDER),
        "terms": _coefficient_labels(cohort),
        "dependence_level": DEPENDENCE_LEVEL,
        "most_covariates": MOST_COVARIATES,
        "registry": entries(),
    }
    text = render_page("trial/report.html", _filters(config.horizon), values)
    replace_file(out / REPORT_FILE, text)


def _saved_images(figures: dict[str, Figure], folder: Path) -> dict[str, str]:
    """Writes the figures' files, and returns each one's PNG as a data URL for the page."""
    images = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        for name, figure in figures.items():
            png, *_ = save_figure(figure, folder / name, _FORMATS)
            images[name] = image_address(png.read_bytes())
    for warning in distinct_warnings(map(as_data_warning, caught)):
        warnings.warn(warning, stacklevel=2)
    return images


def _curve_figures(analysis: TrialAnalysis, treatment: str) -> dict[str, Figure]:
    config, landmark = analysis.config, analysis.cohort.landmark
    curves = {"kaplan_meier": analysis.curves, "weighted_curves": analysis.weighted_curves}
    figures = {
        name: survival_figure(each, config.tau, config.time_unit, treatment, landmark)
        for name, each in curves.items()
        if each is not None
    }
    if analysis.cohort.contrast:
        figures["horizons"] = horizon_figure(analysis.shown)
    return figures


def _featured_method(analysis: TrialAnalysis) -> str | None:
    """The method that the appendix explains: a forest, or else the first with Shapley values."""
    methods = analysis.methods
    explained = [name for name, result in methods.items() if result.shapley]
    return next((name for name in (*FORESTS, *explained, *methods) if name in methods), None)


def _leading_characteristics(analysis: TrialAnalysis) -> list[Characteristic]:
    """The first covariates, as many as fit in the short table of patients."""
    chosen, n_rows = [], _MOST_PATIENT_CELLS // max(len(analysis.cohort.arms), 2)
    for each in analysis.characteristics:
        size = len(each.table) if each.counted and len(each.table) > 2 else 1
        if size <= n_rows:
            chosen.append(each)
            n_rows -= size
    return chosen


def _percent_along(lines: list[SubgroupLine], value: float) -> str:
    """A difference's position, in percent, on an axis that spans every subgroup's interval."""
    rows = [line.row for line in lines if line.row and line.row["lower"] is not None]
    limits = [0, *(row[key] for row in rows for key in ("lower", "upper"))]
    return f"{4 + 92 * (value - min(limits)) / (max(limits) - min(limits) or 1):.1f}%"


def _coefficient_labels(cohort: Cohort) -> dict[str, str]:
    """A label for each coefficient of the GEE, which says what is subtracted from what."""
    labels, lost = cohort.labels, cohort.has_competing
    step = f"per unit {'less' if lost else 'more'}"
    texts = {name: f"{labels.column(name)}, {step}" for name in cohort.X}
    for term, (name, *pair) in level_terms(cohort).items():
        first, second = (labels.level(name, level) for level in pair)
        texts[term] = (
            f"{labels.column(name)}: {' minus '.join(in_shown_order(first, second, lost))}"
        )
    return texts | {"(Intercept)": "τ minus the intercept" if lost else "Intercept"}


def _covariate_labels(cohort: Cohort) -> dict[str, str]:
    """The label of each term of the balance table: a numeric covariate, or a category's level."""
    labels = cohort.labels
    return {name: labels.column(name) for name in cohort.X} | {
        term: f"{labels.column(name)}: {labels.level(name, level)}"
        for term, (name, level, _) in level_terms(cohort).items()
    }


def _significant(value: float | None, scale: float) -> str:
    """The value as text, with enough decimals for three significant digits of ``scale``."""
    return rounded(value, min(max(0, 2 - int(f"{scale:e}".partition("e")[2] or 0)), 12))


def _minus_signs(text: object) -> str:
    """The text with a true minus sign before each negative number, and its other hyphens kept."""
    return re.sub(r"(?<![^\s(])-(?=\d)", "−", str(text))


def _filters(tau: float) -> dict[str, Any]:
    return {
        "time": typeset(partial(rounded, decimals=time_decimals(tau))),
        "rounded": typeset(rounded),
        "significant": typeset(_significant),
        "minus_signs": _minus_signs,
        "first_sentence": first_sentence,
        "p": p_text,
        "p_statement": p_statement,
    }
