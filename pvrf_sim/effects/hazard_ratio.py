"""The hazard ratio between two arms, adjusted for the covariates by a Cox model."""

from typing import Any

import numpy as np

from pvrf_sim.basics.encoding import Encoding, as_table
from pvrf_sim.basics.errors import FitError, InputError
from pvrf_sim.effects.contrasts import arm_numbers, with_treatment
from pvrf_sim.effects.estimate import Estimate
from pvrf_sim.models.base import rows_in_use
from pvrf_sim.models.hazard.cox import fit_main_effects
from pvrf_sim.survival.outcome import read_outcome


def log_hazard_ratio(X: Any, y: np.ndarray, treatment: Any, levels: Any) -> Estimate:
    """The log hazard ratio of the second of ``levels`` over the first, for a Wald test.

    The model is that of ``CoxRMST``, but uses all follow-up and so needs no horizon. Competing
    events count as censored, which makes the hazard ratio cause-specific.
    """
    X, outcome = as_table(X), read_outcome(y)
    arms, encoding = arm_numbers(X, treatment, levels), Encoding.fit(X)
    if len(arms) != len(outcome.time):
        raise InputError(f"X has {len(arms)} rows, but y has {len(outcome.time)}.")
    for arm, level in enumerate(levels):
        if not (outcome.event & outcome.is_used)[arms == arm].any():
            raise FitError(f"Arm {level!r} has no event, so the hazard ratio is 0 or infinite.")
    outcome = outcome._replace(competing=np.zeros_like(outcome.event))
    codes, outcome = rows_in_use(encoding.codes(X), outcome)
    design, (fit,) = fit_main_effects(encoding, codes, outcome.with_merged_ties())
    first, second = (
        design.matrix(encoding.codes(with_treatment(X[:1], treatment, level)))[0]
        for level in levels
    )
    change = second - first
    if not change.any() or fit.unbounded[change != 0].any():
        raise FitError(
            f"The hazard ratio of {treatment!r} has no finite estimate: the covariates determine "
            "the arm, or the arm separates the events."
        )
    variance = change[fit.usable] @ fit.covariance @ change[fit.usable]
    return Estimate(float(change @ fit.coefficients), float(np.sqrt(variance)), np.inf)
