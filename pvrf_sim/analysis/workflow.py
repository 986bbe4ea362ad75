"""Runs the analysis of a trial, from its table to its results."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.horizon import check_horizon
from pvrf_sim.analysis.cohort.patients import Cohort, load_cohort
from pvrf_sim.analysis.cohort.sampling import MISSING
from pvrf_sim.analysis.cohort.subgroups import subgroup_table
from pvrf_sim.analysis.estimates.adjusted import Adjuster
from pvrf_sim.analysis.estimates.characteristics import characteristics
from pvrf_sim.analysis.estimates.classical import (
    gee_table,
    kaplan_meier_by_arm,
    survival_curves,
)
from pvrf_sim.analysis.estimates.cross_validation import Splits
from pvrf_sim.analysis.estimates.fitting import Fitter
from pvrf_sim.analysis.estimates.milestones import median_follow_up, milestone_times
from pvrf_sim.analysis.estimates.notes import Notes
from pvrf_sim.analysis.estimates.unadjusted import (
    arm_comparisons,
    difference_by_horizon,
    stratified_comparison,
)
from pvrf_sim.analysis.results.result import DEPENDENCE_LEVEL, TrialAnalysis
from pvrf_sim.analysis.results.wording import p_statement
from pvrf_sim.basics.errors import WarningKind, listing
from pvrf_sim.methods.registry import method_label
from pvrf_sim.models.association import Dependence
from pvrf_sim.models.pseudo_value.censoring import (
    censoring_dependence,
    strongest_predictor_of_censoring,
)

DEPENDENT_CENSORING = WarningKind("dependent_censoring")


def run_analysis(
    config: AnalysisConfig,
    frame: pd.DataFrame | None,
    n_jobs: int,
    folder: Path | None,
    progress: Callable[[str], None],
) -> TrialAnalysis:
    """Runs the whole analysis of one table. Bad input is refused before the first model is fitted.

    ``folder`` is searched for the user's own methods.
    """
    notes = Notes()
    with notes.watching():
        cohort = load_cohort(config, frame)
        check_horizon(cohort, config.tau)
        splits = Splits(cohort, config.horizon, config.seed)
        fitter = Fitter(config, cohort, n_jobs, folder)
        for method in config.methods:
            fitter.check(method)
        milestones = milestone_times(config, cohort)
        means = kaplan_meier_by_arm(cohort, config.horizon, milestones)
        stratified = stratified_comparison(cohort, config.horizon, config.seed)
    config = config.model_copy(update={"time_unit": cohort.time_unit})
    _announce(cohort, progress)

    gee, dependence, results = None, None, {}
    asks_for_gee = any(method.name == "gee" for method in config.methods)
    subject = "GEE" if asks_for_gee else "The report's linear model"
    with notes.attempting("GEE coefficients", warnings_of=subject):
        gee = gee_table(cohort, config.horizon, config.censoring_model)
    with notes.attempting("Test for dependent censoring"):
        dependence = censoring_dependence(cohort.inputs, cohort.y, config.horizon, cohort.arm_codes)
    adjuster = Adjuster(config, cohort, splits)
    for number, method in enumerate(config.methods, start=1):
        progress(f"Fitting {method_label(method.name)} ({number} of {len(config.methods)})")
        if result := fitter.fit(method, splits, adjuster, notes):
            results[method.name] = result
    ranking = fitter.test_ranking(results, notes)
    members = cohort.subgroups if config.subgroups else _arm_members(cohort)
    with notes.watching():
        _advise_on_censoring(dependence, cohort, config)
        predicted = {name: result.predicted for name, result in results.items()}
        subgroups = subgroup_table(members, predicted, cohort.population.weights)
    weighted = adjuster.weighted_cohort()
    return TrialAnalysis(
        config=config,
        cohort=cohort,
        characteristics=characteristics(cohort),
        curves=survival_curves(cohort),
        kaplan_meier=means,
        comparisons=arm_comparisons(cohort, config.horizon, milestones, config.seed),
        stratified=stratified,
        by_horizon=difference_by_horizon(cohort, config.horizon),
        weighted_curves=weighted and survival_curves(weighted),
        weighted_by_horizon=weighted and difference_by_horizon(weighted, config.horizon),
        follow_up=median_follow_up(cohort.outcome),
        balance=adjuster.balance,
        gee=gee,
        censoring_test=dependence,
        fold=splits.fold,
        wrss_without_model=splits.wrss_without_model(),
        methods=results,
        subgroups=subgroups,
        ranking=ranking,
        checks=notes.issue(cohort.landmark),
        checks_by_subject=notes.by_subject(),
        failures=notes.failures,
    )


def _arm_members(cohort: Cohort) -> pd.DataFrame:
    """The arms as subgroups, by which predictions are summarised if the user names no subgroups."""
    return pd.DataFrame(cohort.arms).rename(columns=partial(cohort.labels.level, cohort.treatment))


def _announce(cohort: Cohort, progress: Callable[[str], None]) -> None:
    progress(f"Covariates: {listing(cohort.X.columns, most=100)}")
    if cohort.left_out:
        reasons = (f"{name} ({reason})" for name, reason in cohort.left_out.items())
        progress(f"Columns left out: {listing(reasons, most=100)}")
    if cohort.missing:
        counts = (f"{name} {count}" for name, count in cohort.missing.items())
        n_kept = cohort.X.isna().any(axis=1).sum()
        progress(
            f"Incomplete rows {f'kept: {n_kept}, ' if n_kept else ''}left out: "
            f"{len(cohort.excluded.get(MISSING, []))} (missing values: {listing(counts, most=100)})"
        )


def _advise_on_censoring(test: Dependence | None, cohort: Cohort, config: AnalysisConfig) -> None:
    if test and test.p_value < DEPENDENCE_LEVEL and config.censoring_model is None:
        name = strongest_predictor_of_censoring(
            cohort.inputs, cohort.y, config.horizon, cohort.arm_codes
        )
        DEPENDENT_CENSORING.warn(
            f"censoring depends on the covariates (p {p_statement(test.p_value)}), most clearly on "
            f"'{name}', which can bias the results. Run again with --censoring-model cox, and "
            "compare."
        )
