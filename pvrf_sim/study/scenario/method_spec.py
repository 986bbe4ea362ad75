"""The config of one method of a study: its estimand, interval, margin and covariates."""

from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from pvrf_sim.comparisons.base import BatchTest, KnownDesign
from pvrf_sim.comparisons.null_hypothesis import Hypothesis
from pvrf_sim.config.fields import Number, Section, Whole, refuse_repeats
from pvrf_sim.methods.registry import build_test, is_test_only
from pvrf_sim.methods.spec import Method
from pvrf_sim.study.scenario.hypothesis import HypothesisTest
from pvrf_sim.survival.estimands import RMST_DIFFERENCE, Estimand, estimand_named


class IntervalParams(Section):
    """The options of a method's ``interval``. Their defaults are those of ``average_contrast``."""

    n_folds: Whole | None = Field(default=None, ge=2, le=100)
    """Folds of the ``doubly_robust`` cross-fitting."""
    n_repeats: Whole | None = Field(default=None, ge=1, le=1000)
    """How often the ``doubly_robust`` cross-fitting is repeated with new folds."""
    n_resamples: Whole | None = Field(default=None, ge=2, le=100_000)
    """Resamples of the ``bootstrap``, by default 200, or of the ``permutation``, by default 999."""
    censoring_model: Literal["cox"] | None = None
    """For ``doubly_robust``: let censoring depend on the covariates, by a Cox model."""


_INTERVAL_TAKES = {
    "doubly_robust": ("n_folds", "n_repeats", "censoring_model"),
    "bootstrap": ("n_resamples",),
    "permutation": ("n_resamples",),
}


class MethodSpec(Method):
    """One entry of a study's methods."""

    estimand: str | None = Field(default=None, validate_default=True)
    """What the method estimates: ``rmst_difference``, ``log_rmst_ratio``, ``survival_difference``,
    ``log_hazard_ratio``, or a name under ``estimands``. The default is ``rmst_difference``, except
    that ``logrank`` and ``maxcombo`` then give only a p-value."""
    interval: Literal["doubly_robust", "bootstrap", "kaplan_meier", "permutation", "own"] | None = (
        None
    )
    """A 95% interval and a test for the estimand. With ``doubly_robust``, ``ate`` is the corrected
    estimate. ``kaplan_meier`` and ``permutation`` are for the method ``kaplan_meier``, and ``own``
    calls the method's ``contrast``."""
    interval_params: IntervalParams = IntervalParams()
    """The interval's options."""
    margin: Number | None = None
    """This method's margin, on its estimand's scale, in place of ``test.margin``. With
    ``b_longer`` it is for B against A: ``log(1.3)`` tests for a hazard ratio under 1.3, and
    ``log(0.9)`` for an RMST in B of over 0.9 times that in A. ``a_longer`` mirrors it."""
    covariates: tuple[str, ...] | None = None
    """The only covariates that the method sees, in its propensity model too. By default all."""

    @property
    def target(self) -> Estimand | None:
        """The estimand that ``estimand`` names; None for a test that estimates nothing."""
        return None if self.estimand is None else estimand_named(self.estimand)

    @property
    def has_horizon(self) -> bool:
        """Whether the result depends on tau. If not, the rows of all horizons are the same."""
        return self.target is not None and self.target.has_horizon

    @property
    def has_test(self) -> bool:
        return self.interval is not None or is_test_only(self.method)

    @property
    def has_interval(self) -> bool:
        return self.has_test and self.estimand is not None

    def hypothesis(self, test: HypothesisTest) -> Hypothesis:
        """The hypothesis that this method tests, given the study's ``test`` and its own margin."""
        if self.target is None:
            return Hypothesis(None, test.alternative)
        shared_margin = test.margin if self.target is RMST_DIFFERENCE else 0.0
        margin = shared_margin if self.margin is None else self.margin
        return Hypothesis.with_margin(self.target, test.alternative, margin)

    def batch_test(self, design: KnownDesign | None = None) -> BatchTest | None:
        """The test that computes this method for many trials at once, if there is one."""
        options = self.params | self.interval_params.model_dump(exclude_none=True)
        return build_test(self.method, options, self.interval, self.target, design)

    @field_validator("estimand")
    @classmethod
    def _default_estimand(cls, name: str | None, info: ValidationInfo) -> str | None:
        if name is None and not is_test_only(info.data.get("method", "")):
            return RMST_DIFFERENCE.name
        return name

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        for key in self.interval_params.model_dump(exclude_none=True):
            if key not in _INTERVAL_TAKES.get(self.interval or "", ()):
                owners = (name for name, keys in _INTERVAL_TAKES.items() if key in keys)
                needed = " or ".join(f"'interval: {name}'" for name in owners)
                raise ValueError(f"interval_params.{key}: needs {needed}.")
        if self.interval in ("kaplan_meier", "permutation") and self.method != "kaplan_meier":
            raise ValueError(f"interval: '{self.interval}' goes with 'method: kaplan_meier' only.")
        if self.margin is not None and self.estimand is None:
            raise ValueError(
                "margin: needs an estimand. For a margin on the hazard ratio, use logrank with "
                "'estimand: log_hazard_ratio'."
            )
        if self.margin is not None and not self.has_test:
            raise ValueError("margin: the method has no 'interval', and so no test.")
        refuse_repeats(self.covariates or (), "covariates")
        return self
