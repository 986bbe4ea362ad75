"""The true conditional RMST that a study scores predictions against."""

import numpy as np
import pandas as pd

from pvrf_sim.simulation.population import Population, event_times


def true_rmst(population: Population, X: pd.DataFrame, tau: float) -> np.ndarray:
    """E[min(T, tau) | covariates, treatment], for the arm in each row's treatment column."""
    times = event_times(population.design, population.setting, population.transition, X)
    return times.restricted_mean(tau)
