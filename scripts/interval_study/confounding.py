"""Coverage with the default propensity, under shapes of confounding and unequal drop-out."""

from functools import partial
from typing import Any

from pvrf_sim import run_study
from pvrf_sim.effects.intervals import with_interval
from pvrf_sim.survival.estimands import LOG_RATIO
from scripts.interval_study.common import (
    OUT,
    Design,
    Row,
    Size,
    coverage_row,
    covers,
    own_design,
    own_scenario,
    percent,
    replicate,
    robust_contrasts,
    robust_scores,
    with_error,
)

_LEAVE_B = {"settings.0.censoring": {"rate": 0.02}, "settings.0.censoring_b": {"rate": 0.25}}
_LEAVE_A = {"settings.0.censoring": {"rate": 0.25}, "settings.0.censoring_b": {"rate": 0.02}}
_COMPETING = {"settings.0.competing": {"rate": 0.08, "effects": {"x1": 0.4, "treatment": 0.5}}}
# The terms' log odds of arm B, of which 0.7 are their log hazard ratios; and other changes.
_DESIGNS: dict[str, tuple[dict[str, float], dict[str, Any]]] = {
    "straight": ({"x1": 0.6, "frail": 0.6}, {}),
    "V shape": ({"(abs(x1) - 0.8)": 1.2}, {}),
    "product": ({"x1*x2": 0.7}, {}),
    "threshold": ({"(x1 > 0.6)": 1.5}, {}),
    "logarithm": ({"log(marker)": 0.8}, {}),
    "wave": ({"sin(2*x1)": 0.9}, {}),
    "square, 2:1, drop-out in B": (
        {"(x1**2 - 1)": 0.4},
        {"treatment.probability": 2 / 3, **_LEAVE_B},
    ),
    "step if frail, competing, drop-out in A": ({"frail*(x1 > 0)": 1.5}, _COMPETING | _LEAVE_A),
}


def confounding_table(size: Size) -> list[Row]:
    return [_row(name, _design(*changes), size) for name, changes in _DESIGNS.items()]


def arms_table(size: Size) -> list[Row]:
    """The coverage of each arm's adjusted RMST and of their ratio, in cohorts of 500."""
    table = []
    for name in ("straight", "V shape"):
        terms, overrides = _DESIGNS[name]
        design = _design(terms, overrides | {"n_train": 500})
        everyone = design.population()
        truths = [design.rmst(everyone.assign(treatment=arm)).mean() for arm in (0, 1)]
        rows = replicate(partial(_cover_arms, design, truths), size)
        for model, part in rows.groupby("model", sort=False):
            covered = part.drop(columns="model").apply(percent)
            table.append({"design": name, "model": model, "trials": len(part), **covered})
    return table


def _cover_arms(design: Design, truths: list[float], seed: int) -> list[Row]:
    rows = []
    for model, scores in robust_scores(*design.trial(seed), design.tau, None, seed).items():
        in_a, in_b = (with_interval(*mean) for mean in scores.arm_means())
        ratio = covers(scores.contrast(LOG_RATIO), LOG_RATIO.contrast(*truths))
        arms = {"arm A": covers(in_a, truths[0]), "arm B": covers(in_b, truths[1])}
        rows.append({"model": model, **arms, "ratio": ratio})
    return rows


def studies_table(size: Size) -> list[Row]:
    """Two configs as ``pvrf-sim run`` runs them."""
    table = []
    for name in ("dropout_by_arm", "curved_confounding"):
        rows = run_study(own_scenario(name, replications=size.replications), OUT, jobs=size.jobs)
        for method, part in rows.groupby("method", sort=False, observed=True):
            truth = part["ate_true"]
            covered = percent(truth.between(part["ate_lower"], part["ate_upper"]))
            bias = with_error(part["ate"] - truth, 2, part["ate"].std())
            table.append({"design": name, "method": method, "coverage": covered, "bias / SD": bias})
    return table


def _design(terms: dict[str, float], overrides: dict[str, Any]) -> Design:
    effects = {"x3": 0.4, '(stage == "III")': 0.5} | {k: 0.7 * size for k, size in terms.items()}
    confounding = {"treatment.confounding": {"x3": 0.4} | terms}
    return own_design("cohort", effects=effects, **confounding, **overrides)


def _row(name: str, design: Design, size: Size) -> Row:
    rows = replicate(partial(_measure, design), size)
    return {"design": name, **coverage_row(rows, design.true_contrast)}


def _measure(design: Design, seed: int) -> list[Row]:
    return robust_contrasts(*design.trial(seed), design.tau, None, seed)
