"""Warns of trials whose arms are too small for a test that relies on large samples."""

import numpy as np

from pvrf_sim.basics.errors import DataWarning, Severity, WarningKind
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.survival.estimands import RMST_DIFFERENCE

TINY_ARM = WarningKind("tiny_arm", Severity.SERIOUS)
SMALL_ARM = WarningKind("small_arm")

TINY_ARM_SIZE = 5
"""In an arm smaller than this, the variance is too poorly estimated for a valid Wald test."""
SMALL_ARM_SIZE = 20
"""In an arm smaller than this, a test by the normal distribution has an inflated type I error."""


def small_arm_warnings(
    method: MethodSpec, smaller_arm: np.ndarray
) -> list[tuple[np.ndarray, DataWarning]]:
    """The small-sample warnings for a method, each with a mask of the trials it applies to."""
    if not method.has_test or method.interval == "permutation":
        return []
    remedy = permutation_advice(method)
    tiny = TINY_ARM.warning(
        f"An arm has fewer than {TINY_ARM_SIZE} patients, so a test or interval that relies on "
        f"large samples is not valid, and may reject most true null hypotheses.{remedy}"
    )
    small = SMALL_ARM.warning(
        f"An arm has fewer than {SMALL_ARM_SIZE} patients, where the normal test rejects a true "
        f"null hypothesis too often.{remedy}"
    )
    is_tiny = smaller_arm < TINY_ARM_SIZE
    is_normal_test = method.interval in ("kaplan_meier", "bootstrap")
    is_small = (smaller_arm < SMALL_ARM_SIZE) & ~is_tiny & is_normal_test
    return [(is_tiny, tiny), (is_small, small)]


def permutation_advice(method: MethodSpec) -> str:
    """A sentence that recommends the permutation test, if the estimand is the RMST difference."""
    if method.target is not RMST_DIFFERENCE:
        return ""
    return " For small arms, use kaplan_meier with 'interval: permutation'."
