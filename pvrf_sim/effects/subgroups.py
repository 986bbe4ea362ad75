"""The doubly robust contrast within groups of patients, and the test of their difference."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from pvrf_sim.basics.encoding import as_table
from pvrf_sim.basics.errors import InputError, Severity, WarningKind
from pvrf_sim.effects.contrasts import treatment_column
from pvrf_sim.effects.doubly_robust.formulas import N_FOLDS
from pvrf_sim.effects.doubly_robust.scores import CrossFitting, Scores
from pvrf_sim.effects.intervals import AverageContrast, with_interval
from pvrf_sim.effects.trial import fitted_trial
from pvrf_sim.survival.horizon import largest_tau
from pvrf_sim.survival.outcome import followed_until

SUBGROUP_WITHOUT_INTERVAL = WarningKind("subgroup_without_interval", Severity.NOTICE)

MAX_GROUPS = 1000
COLUMNS = ["n", *AverageContrast._fields]


class InteractionTest(NamedTuple):
    """The result of testing that the treatment contrasts of ``n_groups`` subgroups are equal."""

    statistic: float
    n_groups: int
    p_value: float


def subgroup_contrasts(
    model: Any,
    X: Any,
    y: np.ndarray,
    groups: Any,
    treatment: Any = None,
    levels: Any = None,
    *,
    propensity: Any = None,
    censoring_model: str | None = None,
    n_folds: int = N_FOLDS,
    n_repeats: int | None = None,
    random_state: Any = None,
) -> pd.DataFrame:
    """Each group's RMST under the first of ``levels`` minus its RMST under the second.

    The doubly robust scores of one cross-fit to all rows are averaged within each group. The
    groups must be known at baseline. Nothing is adjusted for their number.

    Parameters
    ----------
    model : estimator
        A model of the RMST at one horizon, fitted or not. It is not changed.
    X : table of shape (n, p)
        The covariates, with the treatment.
    y : structured array of shape (n,)
        From ``survival_outcome``.
    groups : column of X, array of shape (n,), or mapping
        A label for each row, where a missing one is in no group. Groups that overlap are given as
        a mapping, or a data frame, of names and boolean masks.
    treatment : str or int
        The treatment's column: its name, or its position where X is an array.
    levels : pair
        The two arms.
    propensity, censoring_model, n_folds, n_repeats, random_state
        As in ``average_contrast``.

    Returns
    -------
    data frame
        A row a group, with ``n``, ``estimate``, ``se``, the 95% interval from ``lower`` to
        ``upper``, and ``p_value``. What a group is too small for is NaN, with a warning.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model, groups = pv.PseudoValueGEE(tau=52), {"young": X["age"] < 23, "old": X["age"] > 30}
    >>> len(pv.subgroup_contrasts(model, X, y, groups, "fin", (1, 0), propensity=0.5))
    2
    """
    members = _members(groups, as_table(X))
    trial = fitted_trial(model, X, y, treatment, levels)
    options = (propensity, censoring_model, n_folds, n_repeats, random_state)
    return contrasts_within(CrossFitting.of(model, trial, *options).scores(model), members)[COLUMNS]


def contrasts_within(scores: Scores, members: Mapping[Any, np.ndarray]) -> pd.DataFrame:
    """Each subgroup's contrast, with its ``df``, and a ``note`` on why any interval is missing.

    Where clusters or delayed entry make the subgroups' estimates correlated, the column ``errors``
    holds an array of each cluster's influence on the estimate.
    """
    table = pd.DataFrame(
        [_group_row(scores, rows) for rows in members.values()],
        index=pd.Index(list(members), name="group", tupleize_cols=False),
        columns=[*COLUMNS, "df", "note", "errors"],
    )
    for name, note in table["note"].dropna().items():
        SUBGROUP_WITHOUT_INTERVAL.warn(
            f"The subgroup {name!r} has no interval: {note}.", str(name), 3
        )
    return table


def interaction_test(table: pd.DataFrame) -> InteractionTest | None:
    """Welch's analysis of variance for disjoint subgroups; None unless two have an interval."""
    table = table[table["se"] > 0]
    if (k := len(table)) < 2:
        return None
    estimate, weights, df = table["estimate"], table["se"] ** -2, table["df"]
    if "errors" in table and table["errors"].notna().all():
        return _hotelling_test(estimate.to_numpy(), np.array(table["errors"].tolist()), df.min())
    statistic = float(weights @ (estimate - np.average(estimate, weights=weights)) ** 2)
    correction = np.sum((1 - weights / weights.sum()) ** 2 / df) / (k**2 - 1)
    if correction == 0:
        return InteractionTest(statistic, k, float(chdtrc(k - 1, statistic)))
    ratio = statistic / (k - 1) / (1 + 2 * (k - 2) * correction)
    return InteractionTest(statistic, k, float(fdtrc(k - 1, 1 / (3 * correction), ratio)))


def _hotelling_test(estimates: np.ndarray, errors: np.ndarray, df: float) -> InteractionTest | None:
    """Hotelling's test that correlated estimates are equal; None with too few clusters."""
    k, differences, errors = len(estimates), np.diff(estimates), np.diff(errors, axis=0)
    if df <= k - 1 or np.linalg.matrix_rank(errors) < k - 1:
        return None
    statistic = float(differences @ np.linalg.solve(errors @ errors.T, differences))
    if np.isinf(df):
        return InteractionTest(statistic, k, float(chdtrc(k - 1, statistic)))
    residual_df = df - k + 2
    return InteractionTest(
        statistic, k, float(fdtrc(k - 1, residual_df, statistic * residual_df / df / (k - 1)))
    )


def _group_row(scores: Scores, rows: np.ndarray) -> dict[str, Any]:
    trial, population = scores.fitting.trial, scores.fitting.population
    rows = rows & (population.weights > 0)
    n, counts = int(np.sum(rows & (trial.arms < 2))), trial.units_in_arms(rows)
    unit = "patient" if trial.outcome.clusters is None else "cluster"
    smaller = trial.levels[counts.argmin()]
    if counts.min() == 0:
        return {"n": n, "note": f"it has no patient in arm {smaller!r}"}
    outcome = trial.outcome.rows(rows & (trial.arms < 2))
    limit = largest_tau(outcome.time, outcome.ended)
    if not followed_until(np.array(limit), trial.tau):
        return {"n": n, "note": f"its follow-up ends at {limit:.12g}, before tau"}
    estimate, se, df = (part.item() for part in scores.mean(rows))
    if counts.min() == 1:
        return {"n": n, "estimate": estimate, "note": f"it has one {unit} in arm {smaller!r}"}
    if np.sum(outcome.event & ~followed_until(outcome.time, trial.tau)) < 2:
        return {"n": n, "estimate": estimate, "note": "it has fewer than two events before tau"}
    row = {"n": n, **with_interval(estimate, se, df)._asdict(), "df": df}
    if trial.outcome.clusters is not None or trial.outcome.entry is not None:
        row["errors"] = population.mean_and_errors(scores.pooled, rows)[1][:, 0]
    return row


def _members(groups: Any, X: Any) -> dict[Any, np.ndarray]:
    # A pyarrow or polars table is converted to a data frame.
    if hasattr(groups, "schema"):
        groups = as_table(groups)
    if isinstance(groups, Mapping | pd.DataFrame):
        members = {name: _mask(name, _per_row_values(rows, X)) for name, rows in groups.items()}
    else:
        labels = treatment_column(X, groups) if np.isscalar(groups) else _per_row_values(groups, X)
        codes, names = pd.factorize(labels, sort=True)
        if len(names) > min(MAX_GROUPS, len(labels) // 2):
            raise InputError(
                f"groups has {len(names)} values in {len(labels)} rows. Cut a measurement into a "
                "few groups first, such as with pandas.qcut."
            )
        members = {name: codes == code for code, name in enumerate(names)}
    if not members:
        raise InputError("groups holds no group.")
    return members


def _per_row_values(values: Any, X: Any) -> pd.Series:
    values = values.to_pandas() if hasattr(values, "to_pandas") else values
    if np.shape(values) != (len(X),):
        raise InputError(
            f"groups must name a column of X, or have a value for each of its {len(X)} rows, but "
            f"has shape {np.shape(values)}."
        )
    if isinstance(values, pd.Series) and isinstance(X, pd.DataFrame):
        reordered = not values.index.equals(X.index) and values.index.isin(X.index).all()
        if reordered:
            raise InputError(
                "groups has the index of X in another order. Pass groups.loc[X.index] to match "
                "rows by label, or groups.to_numpy() to match them by position."
            )
    return pd.Series(values)


def _mask(name: Any, values: pd.Series) -> np.ndarray:
    if not values.dropna().isin([0, 1]).all():
        raise InputError(
            f"The group {name!r} must be True or False for each row. To group by a column's "
            "levels, pass that column alone."
        )
    return values.isin([1]).to_numpy() | values.isin([True]).to_numpy()
