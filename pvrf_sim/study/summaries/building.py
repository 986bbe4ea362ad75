"""Builds the summary of stored studies: its rows, its dimensions, and the CSV's column names."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pvrf_sim.basics.errors import Severity, WarningKind
from pvrf_sim.methods.registry import method_label
from pvrf_sim.study.performance.measures import (
    COUNTS,
    DESCRIPTIONS,
    MEASURES,
    Measure,
    Topic,
    mean_of,
    stops,
)
from pvrf_sim.study.store.manifest import Manifest, StoredCell
from pvrf_sim.study.store.results import StoredStudy, open_studies
from pvrf_sim.study.summaries.aggregation import KEYS, study_rows
from pvrf_sim.study.summaries.dimensions import (
    Dimension,
    censoring_title,
    factor_dimension,
    horizon_dimension,
    setting_levels,
)
from pvrf_sim.study.summaries.summary import METRIC, Summary

MIXED_DIRECTIONS = WarningKind("mixed_directions", Severity.NOTICE)

# These built-in columns keep their names in the CSV, and a user's metric of the same name is
# renamed. In any other clash the built-in column is renamed, so a new measure breaks no script.
_NEVER_RENAMED = {
    *KEYS, *COUNTS, "rmse", "rmse_best", "rmse_excess", "rmse_delta", "rmse_delta_best",
    "rmse_delta_excess", "ate", "ate_true", "ate_bias", "ate_sd", "coverage", "width", "rejection",
    "short", "censored", "power", "test", "alpha", "alternative", "margin", "competing",
}  # fmt: skip


def summarize(directory: str | Path) -> pd.DataFrame:
    """The performance measures of stored studies, each with its Monte Carlo standard error.

    This is the table that ``pvrf-sim summarize --format csv`` prints. Failed fits are counted, and
    left out of every measure. An unfinished study gives a warning.

    Parameters
    ----------
    directory : str or Path
        A study's folder, or else a folder with studies directly inside it.

    Returns
    -------
    pandas.DataFrame
        One row for each scenario, combination of the factors, setting, horizon and method. A
        measure such as ``power`` has its error in ``power_mcse``. Estimates are in the direction
        of the config's ``report_as``, which the column ``direction`` names.

    Raises
    ------
    InputError
        If there is no study, or one is damaged or in a newer format.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> scenario = pv.load_scenario("configs/proportional.yaml", {"replications": 50})
    >>> rows = pv.run_study(scenario, out="results", jobs=1)
    >>> pv.summarize("results")[["method", "n_tested"]]
        method  n_tested
    0     rmst        50
    1  logrank        50
    """
    studies = open_studies(Path(directory))
    warn_of_cautions(studies)
    return summary_of(studies).frame()


def warn_of_cautions(studies: Sequence[StoredStudy]) -> None:
    for study in studies:
        for warning in study.warnings:
            warnings.warn(warning, stacklevel=3)


def summary_of(studies: Sequence[StoredStudy]) -> Summary:
    manifests = [study.manifest for study in studies]
    report_as, labels = _common_direction(manifests), _common_labels(manifests)
    metrics = dict.fromkeys(name for each in manifests for name in each.metrics)
    cells = [cell for each in manifests for cell in each.cells]
    measures = [*MEASURES.values(), *_stopping_measures(cells)]
    measures += [_metric(name, labels) for name in metrics]
    rows = [row for study in studies for row in study_rows(study, measures, report_as)]

    factors = [
        factor_dimension(
            name, labels.get(name, name), (cell.vary[name] for cell in cells if name in cell.vary)
        )
        for name in dict.fromkeys(name for each in manifests for name in each.vary)
    ]
    scenarios = {each.name: _scenario_title(each.name) for each in manifests}
    methods = {n: labels.get(n, method_label(n)) for each in manifests for n in each.methods}
    estimands = {row.levels["estimand"]: row.estimand_words or "no estimate" for row in rows}
    dimensions = [
        Dimension("scenario", "Scenario", scenarios),
        *factors,
        Dimension("setting", "Setting", _setting_titles(manifests)),
        horizon_dimension(cells),
        Dimension("method", "Method", methods),
        Dimension("estimand", "Estimand", estimands),
    ]
    described = [*COUNTS.values(), *DESCRIPTIONS.values(), *measures]
    columns = _csv_names(described, [each.name for each in factors])
    by_name = {each.name: each for each in described}
    return Summary(
        rows,
        {each.name: each for each in dimensions},
        factors,
        {shown: by_name[name] for shown, name in columns.items() if name in by_name},
        columns,
        labels,
        report_as,
    )


def _common_direction(manifests: Sequence[Manifest]) -> str:
    """The direction of contrasts (``report_as``) for these studies; A minus B if they disagree."""
    asked = {each.config.get("report_as", "a_minus_b") for each in manifests}
    if len(asked) == 1:
        return str(asked.pop())
    if asked:
        MIXED_DIRECTIONS.warn(
            "These studies differ in report_as, so all are shown as a_minus_b. Name one study's "
            "folder to see it in its own direction."
        )
    return "a_minus_b"


def _common_labels(manifests: Sequence[Manifest]) -> dict[str, str]:
    """The studies' labels. A name that two studies label differently is shown as it is."""
    given: dict[str, set[str]] = {}
    for manifest in manifests:
        for name, label in manifest.config.get("labels", {}).items():
            given.setdefault(name, set()).add(label)
    return {name: labels.pop() for name, labels in given.items() if len(labels) == 1}


def _scenario_title(name: str) -> str:
    number = name.removeprefix("scenario")
    return f"Scenario {number}" if number != name and number.isdigit() else name


def _setting_titles(manifests: Sequence[Manifest]) -> dict[Any, str]:
    titles = {}
    for manifest in manifests:
        for cell, level in zip(manifest.cells, setting_levels(manifest.cells), strict=True):
            proportion = cell.design.settings[0].censoring_proportion
            is_unnamed = proportion is not None and level == f"{proportion:.12g}"
            titles[level] = censoring_title(proportion or 0) if is_unnamed else level
    return titles


def _metric(name: str, labels: Mapping[str, str]) -> Measure:
    compute = mean_of(METRIC + name)
    return Measure(METRIC + name, labels.get(name, name), "", compute, Topic.PREDICTIONS)


def _stopping_measures(cells: Sequence[StoredCell]) -> list[Measure]:
    n_looks = max((len(cell.design.settings[0].looks) for cell in cells), default=0)
    analyses = stops(n_looks + 1) if n_looks else []
    return [measure for stop in analyses for measure in (stop.efficacy, stop.futility)]


def _csv_names(measures: Sequence[Measure], factors: Sequence[str]) -> dict[str, str]:
    """Maps each column of the CSV to its internal name. Where names collide, one gets a prefix."""

    def precedence(measure: Measure) -> int:
        return 0 if measure.name in _NEVER_RENAMED else 1 if measure.name.startswith(METRIC) else 2

    taken, names = {"scenario", *KEYS, *factors}, {}
    for measure in sorted(measures, key=precedence):
        name = measure.name.removeprefix(METRIC)
        while {name, f"{name}_mcse"} & taken:
            name = ("metric_" if measure.name.startswith(METRIC) else "trial_") + name
        names[measure.name] = name
        taken |= {name, f"{name}_mcse"} if measure.compute else {name}
    columns = {key: key for key in KEYS}
    for measure in measures:
        for suffix in ("", "_mcse") if measure.compute else ("",):
            columns[names[measure.name] + suffix] = measure.name + suffix
    return columns
