"""Computes the censoring proportion and quantiles of the observed time by quasi-Monte Carlo."""

from typing import Any

import numpy as np
import scipy

from pvrf_sim.simulation.calibration.roots import intercept, root
from pvrf_sim.simulation.design import Design
from pvrf_sim.simulation.laws.base import finite_exp
from pvrf_sim.simulation.nodes import setting_nodes
from pvrf_sim.simulation.setting import ARMS, Setting
from pvrf_sim.simulation.timeline import Cutoff
from pvrf_sim.simulation.times import Arm, Risks


class NodeMeans:
    """Population shares and quantiles of one setting, as means over quasi-random subjects (nodes).

    Each node counts in both arms, weighted by its probability of being in each, so arrays have the
    shape (arm, node). In the methods, ``log_rate`` is the log drop-out rate that is calibrated to a
    censoring proportion, and ``date`` is the date of the data cut-off. Shares of events and of
    censoring need ``with_events``.
    """

    def __init__(self, design: Design, setting: Setting, n_nodes: int, with_events: bool) -> None:
        self.design, self.setting = design, setting
        self.arms = [Arm(design, setting, number) for number in ARMS]
        n_events = (1 + (setting.competing is not None)) * with_events
        nodes = setting_nodes(design, setting, n_events, n_nodes)
        self.predictors, log_odds, self._thresholds = nodes
        self.treatment_intercept, self._weights = arm_weights(design, log_odds)
        self._intake = setting.intake(design.n_train)
        self._first_events: dict[float | None, tuple[np.ndarray, ...]] = {}

    def mean(self, values: Any) -> float:
        """The population mean of an array of the shape (arm, node)."""
        # Without covariates all nodes are alike, but the sum still has a term for each. A shorter
        # sum would round differently, and change the last digits of existing configs' data.
        n_copies = self._thresholds.shape[1] // self._weights.shape[1]
        weighted = np.empty((len(ARMS), n_copies * self._weights.shape[1]))
        return float(np.sum(np.multiply(self._weights / n_copies, values, out=weighted)))

    def risks(self, transition: float | None, log_rate: float) -> list[Risks]:
        pairs = zip(self.arms, self.predictors, strict=True)
        return [arm.risks(predictors, transition, log_rate) for arm, predictors in pairs]

    def first_events(self, transition: float | None) -> tuple[np.ndarray, ...]:
        """Three arrays of the shape (arm, node) that describe each subject's first event.

        They hold its log time, whether it is the competing event, and the log cumulative hazard of
        drop-out at that time. A drop-out rate that is still to be calibrated is taken as 1.
        """
        if transition in self._first_events:
            return self._first_events[transition]
        log_times, competing, log_hazards = np.empty((3, len(ARMS), self._thresholds.shape[1]))
        for arm, risks in enumerate(self.risks(transition, 0.0)):
            log_times[arm], competing[arm] = risks.log_times(*self._thresholds)
            drop_out = risks.drop_out
            log_hazards[arm] = drop_out.log_hazard(log_times[arm]) if drop_out else -np.inf
        self._first_events[transition] = log_times, competing, log_hazards
        return log_times, competing, log_hazards

    def chance_censored(self, transition: float | None, log_rate: float, date: Any) -> np.ndarray:
        """Each node's probability of being censored for any reason, in each arm."""
        log_times, _, log_hazards = self.first_events(transition)
        shifts = [[log_rate if arm.solves_drop_out else 0.0] for arm in self.arms]
        # Without drop-out, an infinite event time gives NaN, which fmax turns into no hazard.
        with np.errstate(invalid="ignore"):
            dropped = -np.expm1(-finite_exp(np.fmax(shifts + log_hazards, -np.inf)))
        if date is None and self.setting.follow_up is None:
            return np.where(log_times == np.inf, 1.0, dropped)
        return 1 - (1 - dropped) * self.share_with_follow_up(finite_exp(log_times), date)

    def share_entered(self, date: float | None) -> float:
        intake = self._intake
        return float(intake.share_entered(date)) if intake and date is not None else 1.0

    def share_with_follow_up(self, time: Any, date: float | None) -> Any:
        """Among those who have entered by the cut-off, the share whose potential follow-up is at
        least ``time``."""
        allowed = time <= (self.setting.follow_up or np.inf)
        if date is None or self._intake is None:
            return allowed & (date is None or time <= date)
        return allowed * self._intake.share_entered(date - time) / (self.share_entered(date) or 1)

    def share_followed(self, all_risks: list[Risks], time: float, date: float | None) -> float:
        """The share whose observed time is at least ``time``."""
        hazards = [sum(each.cumulative_hazard(time) for each in arm if each) for arm in all_risks]
        return self.mean(np.exp(-np.array(hazards))) * self.share_with_follow_up(time, date)

    def share_with_event(self, transition: float | None, log_rate: float, date: Any) -> float:
        """The share of all planned subjects whose event of interest is observed by the cut-off."""
        seen = 1 - self.chance_censored(transition, log_rate, date)
        return self.mean(seen * (1 - self.first_events(transition)[1])) * self.share_entered(date)

    def date_of(
        self, rule: Cutoff | None, transition: float | None, log_rate: float
    ) -> float | None:
        """The expected date of an analysis; None if its condition is not expected to be met.

        A target number of events counts as reached when that many are expected. The last patient is
        taken to enter at the quantile n / (n + 1) of the entry dates, which is the mean under
        uniform accrual.
        """
        if rule is None:
            return None
        n = self.design.n_train
        last_entry = self._intake.entry_dates(np.array(n / (n + 1))) if self._intake else 0.0
        reached = self._date_of_events(rule, transition, log_rate) if rule.events else 0.0
        date = float(rule.date(reached, last_entry))
        return date if date < np.inf else None

    @property
    def cutoff_date(self) -> float | None:
        """The expected date of a cut-off that is not event-driven, so depends on no hazard."""
        assert self.setting.cutoff_events is None
        return self.date_of(self.setting.cutoff, None, -np.inf)

    def _date_of_events(self, rule: Cutoff, transition: float | None, log_rate: float) -> float:
        """When the rule's number of events is expected; infinity if after its latest date."""
        wanted = (rule.events or 0) / self.design.n_train
        if self.share_with_event(transition, log_rate, rule.time) < wanted + 1e-9:
            return np.inf

        def excess(log_date: float) -> float:
            return self.share_with_event(transition, log_rate, np.exp(log_date)) - wanted

        return float(np.exp(root(excess, self._typical_log_time(), "cutoff.events")))

    def quantile(
        self, level: float, transition: float | None, log_rate: float, date: Any, key: str
    ) -> float:
        """The quantile of the observed time. An error names the config's ``key``."""
        risks = self.risks(transition, log_rate)

        def excess(log_time: float) -> float:
            return 1 - self.share_followed(risks, np.exp(log_time), date) - level

        longest = min(filter(None, [date, self.setting.follow_up]), default=None)
        if longest and self.share_followed(risks, longest, date) >= 1 - level:
            return longest
        return float(np.exp(root(excess, self._typical_log_time(), key)))

    def _typical_log_time(self) -> float:
        """The log time at which a mean subject's cumulative hazard is 1, as a starting value."""
        events = [risks.event for risks in self.risks(None, -np.inf)]
        return float(events[0].curve.log_time(-self.mean([each.log_rate for each in events])))


def arm_weights(design: Design, log_odds: np.ndarray) -> tuple[float, np.ndarray]:
    """The intercept of the log odds of arm B, and each node's weight in each arm."""
    solved = intercept(log_odds, design.treatment.probability, "treatment.confounding")
    in_arm_b = scipy.special.expit(solved + log_odds)
    return solved, np.stack([1 - in_arm_b, in_arm_b]) / len(log_odds)
