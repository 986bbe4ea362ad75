"""The texts in summary.json that define each difference and state the sampling assumptions."""

from typing import Any

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.patients import Cohort
from pvrf_sim.basics.influence import effective_size

_CONTRASTS = (
    "contrast", "kaplan_meier_by_horizon", "weighted_by_horizon", "stratified.difference",
    "primary", "methods.*.contrast", "methods.*.doubly_robust", "methods.*.subgroup_contrasts",
)  # fmt: skip


def saved_quantity(cohort: Cohort) -> str:
    """The name of the estimand in saved tables: the RMST, or tau minus the time lost."""
    return "tau minus time lost" if cohort.has_competing else "RMST"


def difference_meaning(cohort: Cohort, first: str, second: str) -> str:
    """The definition of a saved difference in words, such as "RMST with A minus RMST with B"."""
    if cohort.has_competing:
        return f"time lost with {second} minus time lost with {first}"
    return f"RMST with {first} minus RMST with {second}"


def level_terms(cohort: Cohort) -> dict[str, tuple[str, str, str]]:
    """For each dummy variable of a linear model, its column, its level and the reference level."""
    terms = {}
    for name, column in cohort.X.items():
        terms[f"{name}[missing]"] = (str(name), "missing", "known")
        if column.dtype == "category":
            levels = column.cat.categories
            terms |= {f"{name}[{level}]": (str(name), level, levels[0]) for level in levels}
    return terms


def term_meanings(cohort: Cohort) -> dict[str, str]:
    """For each coefficient of the GEE, the difference that it estimates, in words."""
    pairs = {str(name): (f"{name} + 1", str(name)) for name in cohort.X}
    for term, (name, level, reference) in level_terms(cohort).items():
        joint = " " if reference == "known" else " = "
        pairs[term] = (name + joint + level, name + joint + reference)
    meanings = {term: difference_meaning(cohort, *pair) for term, pair in pairs.items()}
    return meanings | {"(Intercept)": f"{saved_quantity(cohort)} with every other term at 0"}


def definitions(cohort: Cohort) -> dict[str, str]:
    """Each contrast's definition in words, by its path in summary.json (* matches any key)."""
    if cohort.contrast is None:
        return {}
    first, second = cohort.contrast
    survival = "1 minus the cumulative incidence" if cohort.has_competing else "survival"
    against = "with the first arm {} that with the second"
    excess = f"observed minus expected events with {second}, standardised"
    return dict.fromkeys(_CONTRASTS, difference_meaning(cohort, first, second)) | {
        "kaplan_meier_comparisons.*.logrank.z": excess,
        "stratified.logrank.z": excess,
        "kaplan_meier_comparisons.*.hazard_ratio": f"hazard {against.format('over')}",
        "kaplan_meier_comparisons.*.milestones": f"{survival} {against.format('minus')}",
        "methods.*.doubly_robust.ratio": f"{saved_quantity(cohort)} {against.format('over')}",
        "balance.terms": f"mean with {first} minus mean with {second}, standardised",
    }


def sampling(config: AnalysisConfig, cohort: Cohort) -> dict[str, dict[str, Any] | None]:
    """For delayed entry, weights and clusters: the column, its summary, and the assumption made."""
    named, found = cohort.sampling, dict[str, Any].fromkeys(("entry", "weights", "cluster"))
    if config.entry:
        found["entry"] = {
            "column": config.entry,
            "n_late": (named["entry"] > 0).sum(),
            "first": named["entry"].min(),
            "last": named["entry"].max(),
            "assumption": "The time of entry says nothing about a patient's outlook. Patients are "
            "at risk from entry only, and stand also for those like them who had the event before "
            "they could enter. Nothing is known of events before the first entry. The doubly "
            "robust estimate also assumes that entry depends on no covariate but the arm; the "
            "forests and the GEE, that it depends on none.",
        }
    if config.weights:
        found["weights"] = {
            "column": config.weights,
            "min": named["weight"].min(),
            "max": named["weight"].max(),
            "effective_size": effective_size(cohort.outcome.relative_weights),
            "assumption": "Each weight is known, and proportional to 1 over the patient's chance "
            "of being sampled. Weights are not counts, so standard errors are robust ones.",
        }
    if config.cluster:
        sizes = named["cluster"].value_counts()
        found["cluster"] = {
            "column": config.cluster,
            "n_clusters": len(sizes),
            "smallest": sizes.min(),
            "largest": sizes.max(),
            "assumption": "Clusters are independent of each other, and the rows within one need "
            "not be. Folds take whole clusters, and standard errors and degrees of freedom count "
            "clusters. Estimates are averages over rows, so a large cluster counts for more.",
        }
    return found
