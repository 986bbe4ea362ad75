"""The population of one setting of a design: its calibrated parameters and its true values."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from pvrf_sim.basics.errors import InputError
from pvrf_sim.simulation.design import TREATMENT, Design
from pvrf_sim.simulation.nodes import setting_nodes
from pvrf_sim.simulation.predictors import change_times, names_in
from pvrf_sim.simulation.setting import ARMS, Setting
from pvrf_sim.simulation.subjects import representative_subjects
from pvrf_sim.simulation.timeline import Intake
from pvrf_sim.simulation.times import Arm, Predictors
from pvrf_sim.simulation.truth import restricted_means, survivals
from pvrf_sim.survival.estimands import Pair

if TYPE_CHECKING:
    import pandas as pd


class Horizon(NamedTuple):
    """A horizon tau with its true RMST difference, arm A minus arm B.

    ``quantile`` is the quantile of the observed times that set tau, if one did.
    """

    quantile: float | None
    tau: float
    true_contrast: float | None


class Pilot(NamedTuple):
    """What pilot samples have shown of the data that a user's generator returns."""

    covariate_names: tuple[str, ...]
    discrete_names: tuple[str, ...]
    has_competing: bool
    means: Mapping[str, float]
    """The mean time, event indicator and absolute covariate value in one fixed pilot sample. A
    stored study compares them to detect an edit to the generator's code.
    """


@dataclass(frozen=True)
class Population:
    """A design and one of its settings, with all that is needed to draw data and compute truths."""

    design: Design
    setting: Setting
    horizons: tuple[Horizon, ...] = ()
    treatment_intercept: float | None = None
    censoring_rate: float | None = None
    """The drop-out rate that calibration found, if the setting gives a censoring proportion."""
    transition: float | None = None
    missing_intercepts: Mapping[str, float] = field(default_factory=dict)
    pilot: Pilot | None = None
    look_shares: tuple[float, ...] = ()
    """Each interim look's planned share of the final events: its information fraction."""
    arm_rmsts: tuple[Pair | None, ...] = ()
    """The mean RMST in arm A and in arm B at each of the horizons, as calibration found them."""

    @property
    def intake(self) -> Intake | None:
        return self.setting.intake(self.design.n_train)

    @property
    def arms(self) -> list[Arm]:
        return [Arm(self.design, self.setting, number) for number in ARMS]

    @property
    def log_censoring_rate(self) -> float:
        return np.log(self.censoring_rate) if self.censoring_rate else -np.inf

    @property
    def has_truth(self) -> bool:
        return self.horizons[0].true_contrast is not None

    @property
    def has_competing(self) -> bool:
        return self.pilot.has_competing if self.pilot else self.setting.competing is not None

    @property
    def outcome_parts(self) -> list[str]:
        """Which of competing events, entry times, weights and clusters the outcome has. A method
        must support each of them."""
        generator = self.design.generator
        return ["competing"] * self.has_competing + list(generator.sampling if generator else ())

    @property
    def propensity_b(self) -> float | None:
        """The probability of arm B, if it is known and the same for everyone."""
        treatment = self.design.treatment
        unknown = self.design.generator or any(treatment.confounding.values())
        return None if unknown else treatment.probability

    @property
    def known(self) -> dict[str, Any]:
        """The true model terms and change points, as arguments for the ``reference`` method."""
        periods = {} if self.setting.event_b else self.design.treatment.periods(self.transition)
        changes = tuple(periods)[1:]
        transition = changes if len(changes) > 1 else next(iter(changes), None)
        terms: Any = self.design.true_terms
        if change_times(effects := self.design.effects):
            terms = {text: change_times({text: effects[text]}) for text in terms}
        return {"terms": terms, "treatment": TREATMENT, "transition": transition}

    def true_rmst(self, X: Any, tau: float) -> np.ndarray:
        """E[min(T, tau) | covariates, treatment], for the arm in each row's treatment column.

        With a competing event it is tau minus the time lost to the event of interest. ``X`` is a
        data frame or a mapping of columns, without missing values. A row's value depends on no
        other row.
        """
        if self.design.generator:
            import pandas as pd

            return self.design.generator.true_rmst(pd.DataFrame(X), tau)
        truth = np.empty(len(X[TREATMENT]))
        for arm, rows, predictors in self.by_arm(X):
            truth[rows] = restricted_means(arm, predictors, self.transition, tau)
        return truth

    def true_arm_rmsts(self, tau: float) -> Pair | None:
        """The mean RMST if everyone were in arm A, and if everyone were in arm B.

        With a user's generator, these are known only at the design's horizons, and only if the
        generator has a ``true_rmst``.
        """
        for horizon, rmsts in zip(self.horizons, self.arm_rmsts, strict=False):
            if horizon.tau == tau:
                return rmsts
        return None if self.design.generator else self._means_over_nodes(restricted_means, tau)

    def true_arm_survivals(self, tau: float) -> Pair | None:
        """The probability of no event of interest by tau in each arm; unknown for a generator."""
        return None if self.design.generator else self._means_over_nodes(survivals, tau)

    def true_log_hazard_ratio(self) -> float | None:
        """The true log hazard ratio, or None unless it is the same at all times for everyone."""
        design = self.design
        if design.generator or self.setting.event_b or design.has_modifier:
            return None
        effect, *other_effects = set(design.treatment.periods(self.transition).values())
        acts_on_time = effect != 0 and self.setting.event.effects_on == "time"
        return None if other_effects or acts_on_time else effect

    def subjects(self, tau: float) -> "pd.DataFrame":
        """The table of subjects from which a user's function computes an estimand's true value.

        It has the covariates, ``treatment``, ``rmst_a`` and ``rmst_b``. The two RMSTs are missing
        if a user's generator has no ``true_rmst``.
        """
        X = representative_subjects(self.design, self.treatment_intercept)
        names = ("rmst_a", "rmst_b")
        if taken := [name for name in names if name in X]:
            raise InputError(
                f"a truth function gets the true RMST as '{taken[0]}', and a covariate has that "
                "name. Rename the covariate."
            )
        is_known = not self.design.generator or self.design.generator.has_truth
        rmsts = {
            name: self.true_rmst(X.assign(treatment=arm), tau) if is_known else np.nan
            for arm, name in zip(ARMS, names, strict=True)
        }
        return X.assign(**rmsts)

    def _means_over_nodes(self, true_values: Callable[..., np.ndarray], tau: float) -> Pair:
        """Each arm's population mean of a subject's true value, such as the RMST at tau."""
        pairs = zip(self.arms, setting_nodes(self.design, self.setting).predictors, strict=True)
        in_a, in_b = (float(np.mean(true_values(*pair, self.transition, tau))) for pair in pairs)
        return in_a, in_b

    def by_arm(self, X: Any) -> Iterator[tuple[Arm, np.ndarray, Predictors]]:
        """Each arm that has subjects, with their rows and linear predictors."""
        treatment = np.asarray(X[TREATMENT])
        for arm in self.arms:
            if len(rows := np.flatnonzero(treatment == arm.number)):
                columns = {name: X[name].take(rows) for name in names_in(*arm.effects)}
                yield arm, rows, arm.predictors(columns, len(rows))

    def describe(self) -> dict[str, Any]:
        """The calibrated values, in the form in which a study's manifest stores them as JSON."""
        described: dict[str, Any] = {
            "setting": self.setting.label,
            "censoring": self.setting.censoring_proportion,
            "censoring_rate": self.censoring_rate,
            "treatment_intercept": self.treatment_intercept,
            "transition": self.transition,
            "horizons": [horizon._asdict() for horizon in self.horizons],
        }
        if self.has_competing:
            described["competing"] = True
        if self.look_shares:
            described["look_shares"] = list(self.look_shares)
        for name, mean in self.pilot.means.items() if self.pilot else ():
            described[f"mean {name} of the generator"] = mean
        return described

    def restored(self, described: Mapping[str, Any]) -> Self:
        """A copy with the horizons, drop-out rate and transition time that ``describe`` stored.

        Calibration can differ in its last digits between machines, but a resumed study must use the
        same values throughout.
        """
        taus = {each["quantile"]: each["tau"] for each in described["horizons"]}
        horizons = tuple(
            each._replace(tau=taus.get(each.quantile, each.tau)) if each.quantile else each
            for each in self.horizons
        )
        rate, transition = described.get("censoring_rate"), described.get("transition")
        return replace(self, horizons=horizons, censoring_rate=rate, transition=transition)
