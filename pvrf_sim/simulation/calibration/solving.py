"""Calibrates a design whose times come from built-in distributions, not a user's generator."""

from typing import Any

import numpy as np

from pvrf_sim.basics.errors import InputError
from pvrf_sim.simulation.calibration.node_means import NodeMeans, arm_weights
from pvrf_sim.simulation.calibration.roots import LOG_LIMIT, intercept, root
from pvrf_sim.simulation.design import TREATMENT, Design
from pvrf_sim.simulation.laws.base import LOG_HUGE
from pvrf_sim.simulation.laws.weibull import Weibull
from pvrf_sim.simulation.nodes import node_blocks
from pvrf_sim.simulation.population import Horizon, Population
from pvrf_sim.simulation.predictors import linear_predictor, names_in
from pvrf_sim.simulation.setting import ARMS, Setting, TransitionQuantile
from pvrf_sim.simulation.truth import restricted_means

# Two proportions are taken as equal within this tolerance, which exceeds the error of the
# quasi-Monte Carlo integration.
_SHARE_TOLERANCE = 1e-4
_NEGLIGIBLE_SHARE = 1e-12


def solved_population(design: Design, setting: Setting, n_nodes: int) -> Population:
    by_quantiles = bool(design.tau.quantiles)
    has_proportion = setting.censoring_proportion is not None
    with_events = has_proportion or (by_quantiles and setting.cutoff_events is not None)
    means = NodeMeans(design, setting, n_nodes, with_events)
    _check_hazards(means)
    log_rate = _censoring_log_rate(means) if has_proportion else -np.inf
    transition = _transition(means, log_rate)
    _check_tails(means, transition, log_rate)
    date = means.date_of(setting.cutoff, transition, log_rate) if by_quantiles else None

    taus: list[tuple[float | None, float]] = [
        (level, means.quantile(level, transition, log_rate, date, "tau.quantiles"))
        for level in design.tau.quantiles
    ]
    horizons, arm_rmsts = [], []
    for level, tau in [*taus, *((None, tau) for tau in design.tau.values)]:
        pairs = zip(means.arms, means.predictors, strict=True)
        in_a, in_b = (restricted_means(*pair, transition, tau) for pair in pairs)
        horizons.append(Horizon(level, tau, float(np.mean(in_a - in_b))))
        arm_rmsts.append((float(np.mean(in_a)), float(np.mean(in_b))))
    return Population(
        design,
        setting,
        tuple(horizons),
        means.treatment_intercept,
        float(np.exp(log_rate)) if has_proportion else None,
        transition,
        {name: _missing_intercept(design, setting, name, n_nodes) for name in setting.missing},
        arm_rmsts=tuple(arm_rmsts),
    )


def _check_hazards(means: NodeMeans) -> None:
    """Refuses effects so large that a drawn time would underflow to 0 or overflow."""
    for risks in means.risks(1.0, -np.inf):
        for key, times in zip(("", "competing.", "censoring."), risks, strict=True):
            if times is None:
                continue
            jumps = [0.0, *(jump for _, jump in times.changes)]
            moved = times.log_rate if times.log_speed is None else times.log_speed
            largest = max(np.abs(moved + jump).max() for jump in jumps)
            shape = times.curve.shape if isinstance(times.curve, Weibull) else 1
            if not largest < LOG_LIMIT * min(shape, 1):
                raise InputError(
                    f"{key}effects: with the treatment's effect and the rate, the log hazard "
                    f"reaches {largest:.3g} in size, so some times would be 0 or infinite. Use "
                    "smaller effects."
                )


def _check_tails(means: NodeMeans, transition: float | None, log_rate: float) -> None:
    """Refuses a design in which some times would overflow to infinity.

    That can happen when a protective effect acts on a hazard that falls with time.
    """
    risks, setting = means.risks(transition, log_rate), means.setting
    if (
        not setting.cutoff
        and means.share_followed(risks, np.exp(LOG_HUGE), None) > _NEGLIGIBLE_SHARE
    ):
        raise InputError(
            f"setting '{setting.label}', event: with these effects, some times would be infinite. "
            "Add a 'cutoff' or a 'censoring', or use smaller effects."
        )


def _transition(means: NodeMeans, log_rate: float) -> float | None:
    """The time at which the treatment effect changes. A quantile depends on the drop-out rate."""
    setting = means.setting
    if not isinstance(setting.transition, TransitionQuantile):
        return setting.transition
    # The observed times before the effect changes do not depend on when it changes, so the quantile
    # can be computed without the change.
    key = f"setting '{setting.label}', transition"
    return means.quantile(setting.transition.quantile, None, log_rate, means.cutoff_date, key)


def _censoring_log_rate(means: NodeMeans) -> float:
    """The log rate of drop-out that gives the setting its censoring proportion."""
    setting = means.setting
    key, wanted = f"setting '{setting.label}', censoring", setting.censoring_proportion
    assert wanted is not None

    def censored(log_rate: float) -> float:
        transition = _transition(means, log_rate)
        return means.mean(means.chance_censored(transition, log_rate, means.cutoff_date))

    least = censored(-np.inf)
    if least > wanted + _SHARE_TOLERANCE:
        raise InputError(
            f"{key}.proportion: it counts all censoring, and {least:.3g} of the subjects are "
            "censored without this drop-out. Ask for more, or give the drop-out as a law."
        )
    if least >= wanted and (setting.follow_up or setting.cutoff or wanted == 0):
        return -np.inf
    if least >= wanted:
        raise InputError(f"{key}.proportion: must be above the share that never has an event.")
    if setting.censoring_b and (most := censored(LOG_LIMIT)) <= wanted:
        raise InputError(
            f"{key}.proportion: it counts both arms, and with arm B's own drop-out at most "
            f"{most:.3g} of the subjects can be censored."
        )
    typical = means.mean(means.first_events(None)[2])
    return root(lambda log_rate: censored(log_rate) - wanted, -typical, key)


def _missing_intercept(design: Design, setting: Setting, name: str, n_nodes: int) -> float:
    """The logistic intercept that gives a covariate its target proportion of missing values.

    It uses its own quasi-random subjects, so that adding missing values to a design changes no
    other calibrated value.
    """
    missing, confounding = setting.missing[name], design.treatment.confounding
    parts: list[Any] = []
    for block in node_blocks(design, names_in(missing.effects, confounding), 0, n_nodes):
        arms = [block.columns | {TREATMENT: np.full(block.size, arm)} for arm in ARMS]
        terms = [*((missing.effects, arm) for arm in arms), (confounding, block.columns)]
        parts.append([linear_predictor(*each, block.size) for each in terms])
    predictors = np.concatenate(parts, axis=1)
    _, weights = arm_weights(design, predictors[2])
    key = f"setting '{setting.label}', missing.{name}"
    return intercept(predictors[:2], missing.proportion, key, lambda each: np.sum(weights * each))
