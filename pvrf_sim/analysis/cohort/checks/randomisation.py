"""Tests the claim that the arms were randomised, by comparing their covariates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pvrf_sim.basics.errors import Severity, WarningKind, listing
from pvrf_sim.models.association import association_test
from pvrf_sim.survival.outcome import Outcome

ARMS_DIFFER = WarningKind("arms_differ_beyond_chance", Severity.SERIOUS)

# At most this share of properly randomised trials gets the warning.
_FALSE_ALARMS = 0.001


def warn_of_unlike_arms(arm: pd.Series, covariates: pd.DataFrame, outcome: Outcome) -> None:
    """Tests each covariate against each arm, with Bonferroni's correction for their number."""
    p_values = {name: min(_p_values(arm, values, outcome)) for name, values in covariates.items()}
    n_arms = len(arm.cat.categories)
    n_tests = len(p_values) * (1 if n_arms == 2 else n_arms)
    names = sorted(
        (name for name, p in p_values.items() if p * n_tests < _FALSE_ALARMS),
        key=p_values.__getitem__,
    )
    if names:
        ARMS_DIFFER.warn(
            f"the arms differ in {listing(map(repr, names), 3)} far beyond chance, although they "
            f"are declared as randomised. {_difference(arm, covariates[names[0]])}. Perhaps the "
            "allocation ratio varied, or the column was measured after baseline and should be left "
            "out of --covariates. Otherwise leave out --randomised, to adjust for it."
        )


def _p_values(arm: pd.Series, values: pd.Series, outcome: Outcome) -> Iterator[float]:
    is_category = values.dtype == "category"
    codes = (values.cat.codes.where(values.notna()) if is_category else values).to_numpy(float)
    for level in arm.cat.categories[len(arm.cat.categories) == 2 :]:
        in_arm = (arm == level).to_numpy(float)
        yield association_test(
            in_arm, codes, is_category, outcome.relative_weights, outcome.clusters
        ).p_value


def _difference(arm: pd.Series, values: pd.Series) -> str:
    """Each arm's mean of a number, or its share of the level in which the arms differ most."""
    if values.dtype != "category":
        means = values.groupby(arm, observed=True).mean()
        return f"The mean of '{values.name}' is " + listing(
            f"{mean:.4g} in '{level}'" for level, mean in means.items()
        )
    shares = pd.crosstab(values, arm, normalize="columns")
    level = shares.index[np.ptp(shares.to_numpy(), axis=1).argmax()]
    return f"'{values.name}' is '{level}' in " + listing(
        f"{share:.0%} of '{name}'" for name, share in shares.loc[level].items()
    )
