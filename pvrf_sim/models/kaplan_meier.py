"""The unadjusted benchmark: each arm's Kaplan-Meier RMST."""

from typing import Any

import numpy as np

from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.models.base import RMSTModel
from pvrf_sim.survival.kaplan_meier import RestrictedMean, checked_mean
from pvrf_sim.survival.outcome import Outcome, refuse_rows


class KaplanMeierRMST(RMSTModel):
    """E[min(T, tau) | arm], which ignores every covariate but ``treatment``."""

    takes_entry = takes_weights = takes_clusters = True

    def __init__(self, tau: Any, treatment: Any = "treatment") -> None:
        self.tau = tau
        self.treatment = treatment

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        names = self.encoding_.names
        if self.treatment not in names:
            raise InputError(
                f"X has no column {self.treatment!r}. {suggestion(self.treatment, names)}"
            )
        self._column = names.index(self.treatment)
        arms, levels = codes[:, self._column], self.encoding_.columns[self._column].levels
        refuse_rows(np.isnan(arms), f"Column {self.treatment!r} is missing")
        self._means = {}
        for arm in np.unique(arms):
            rows, label = arms == arm, levels[int(arm)] if levels else _plain(arm)
            self._means[arm] = [
                arm_mean(label, outcome.rows(rows), tau).estimate for tau in self.horizons_
            ]

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        arms = codes[:, self._column]
        refuse_rows(np.isnan(arms), f"Column {self.treatment!r} is missing")
        if not set(arms) <= set(self._means):
            raise InputError(f"Column {self.treatment!r} has an arm that no training row has.")
        return np.array([self._means[arm] for arm in arms])


def _plain(number: float) -> float:
    return int(number) if number % 1 == 0 else float(number)


def arm_mean(arm: Any, outcome: Outcome, tau: float) -> RestrictedMean:
    try:
        return checked_mean(outcome, tau)
    except InputError as error:
        raise type(error)(f"In arm {arm!r}: {error}") from None
