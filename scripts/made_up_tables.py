"""Made-up tables of patients, for tests and benchmarks of an analysis."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

N_PATIENTS, N_EVENTS, LAST_VISIT = 3754, 458, 5.5
# Patients at each level. The rest of each column is missing.
COUNTS = {
    "treatment": {"control": 1898, "interventional": 1856},
    "meno": {"pre": 1565, "post": 2189},
    "stage": {"pT1": 1552, "pT2": 1929, "pT3": 198, "pT4": 52},
    "grade": {"G1": 176, "G2": 1783, "G3": 1773},
    "nodal_status": {"pN0": 1273, "pN+": 2452},
    "type": {"ductal": 3060, "lobular": 419, "other": 253},
    "ER": {"ER-": 1252, "ER+": 2481},
    "PR": {"PR-": 1525, "PR+": 2205},
    "HER2": {"HER2-": 2787, "HER2+": 883},
}
LOG_HAZARD_RATIOS = {"stage": 0.45, "grade": 0.4, "nodal_status": 0.8, "ER": -0.5, "PR": -0.4}


def made_up_trial() -> pd.DataFrame:
    """A table for configs/success_a.yaml, with the margins of Table D1 in the paper.

    Its associations and outcomes are invented, so it says nothing about breast cancer.
    """
    rng, n = np.random.default_rng(0), N_PATIENTS
    age, receptors = rng.normal(53.5, 10.5, n).clip(21, 86).round(), rng.normal(size=n)
    table = pd.DataFrame({"patient_id": np.arange(n) + 1, "age": age})
    table["BMI"] = (15 + rng.lognormal(2.335, 0.425, n)).clip(15.4, 53.4).round(1)
    drivers = {"meno": age / 4, "ER": 2 * receptors, "PR": 2 * receptors, "grade": -receptors / 2}
    risk = 0.02 * table["BMI"].to_numpy()
    for name, counts in COUNTS.items():
        codes = np.repeat(np.arange(len(counts)), list(counts.values()))
        # The same patients lack most values, as in the trial.
        order = np.argsort((drivers.get(name, 0) + rng.normal(size=n))[: len(codes)])
        column = np.full(n, -1)
        column[order] = codes
        table[name] = pd.Categorical.from_codes(column, list(counts))
        risk = risk + LOG_HAZARD_RATIOS.get(name, 0) * column.clip(0)
    follow_up = np.minimum(rng.weibull(1.6, n) * 7.5, LAST_VISIT)
    waiting = rng.exponential(size=n) / np.exp(risk)
    rate = brentq(lambda rate: np.sum(waiting / rate <= follow_up) - N_EVENTS, 1e-5, 1)
    table["dfs_years"] = np.minimum(waiting / rate, follow_up).round(4)
    table["dfs_event"] = (waiting / rate <= follow_up).astype(int)
    return table.sample(frac=1, random_state=0)


def made_up_cohort(n_rows: int, n_covariates: int) -> pd.DataFrame:
    """An observational cohort with one confounder. Every third covariate has three levels."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(n_rows, n_covariates)).round(2)
    columns = {
        f"x{j}": np.array(list("abc"))[np.digitize(column, [-0.5, 0.5])] if j % 3 == 0 else column
        for j, column in enumerate(values.T)
    }
    is_treated = rng.random(n_rows) < expit(0.7 * values[:, 1])
    hazard = np.exp(values[:, :3] @ [0.3, 0.6, 0.4] - 0.3 * is_treated) / 30
    life, follow_up = rng.exponential(size=n_rows) / hazard, rng.uniform(5, 80, n_rows)
    outcome = {
        "time": np.minimum(life, follow_up).round(2) + 0.01,
        "event": 1 * (life <= follow_up),
    }
    return pd.DataFrame(columns | outcome | {"arm": np.where(is_treated, "drug", "control")})
