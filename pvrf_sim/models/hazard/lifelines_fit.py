"""Calls a lifelines fitter on a design matrix, and puts its complaints in our words."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

from pvrf_sim.errors import FitError, InputError

# lifelines' time grows with rows times the square of this.
MAX_TERMS = 500


def fit_lifelines(
    fitter: Any, matrix: np.ndarray, outcome: dict[str, np.ndarray], model: str, **options: Any
) -> Any:
    """``outcome`` maps lifelines' arguments, such as ``duration_col``, to their values."""
    n_terms, n_events = matrix.shape[1], np.count_nonzero(outcome["event_col"])
    if n_terms > MAX_TERMS:
        raise InputError(
            f"The covariates make {n_terms} terms, and the {model} takes {MAX_TERMS}. "
            "Merge the levels of large categories, drop covariates, or use a forest."
        )
    # Users' names never reach lifelines, which would parse them as a formula.
    frame = pd.DataFrame(matrix, columns=[f"z{j:04d}" for j in range(n_terms)]).assign(**outcome)
    try:
        # Its warnings speak of these made-up names; the callers check convergence themselves.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return fitter.fit(frame, **{name: name for name in outcome}, **options)
    except (ConvergenceError, np.linalg.LinAlgError):
        raise FitError(
            f"The {model} did not converge, with {n_terms} terms and {n_events} events. "
            "A covariate may separate the events; use fewer covariates or merge rare levels."
        ) from None
