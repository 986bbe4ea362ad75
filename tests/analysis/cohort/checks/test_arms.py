"""Arms that the covariates contradict: false randomisation, confounding and poor overlap."""

import numpy as np
import pandas as pd
import pytest

from pvrf_sim.basics.errors import DataWarning
from tests.analysis.support import TRIAL, analysed, cohort_table, loaded, warnings_of

RNG, N = np.random.default_rng(0), 400
AGE, REGION = RNG.normal(60, 9, N).round(1), RNG.choice(["north", "south", "west"], N)
TABLE = pd.DataFrame(
    {
        "months": RNG.exponential(20, N),
        "status": RNG.random(N) < 0.9,
        "arm": RNG.choice(["a", "b"], N),
        "age": AGE,
        "region": REGION,
    }
)


def arm_with_chance(chance):
    return np.where(np.random.default_rng(1).random(N) < chance, "a", "b")


@pytest.mark.parametrize(
    ("chance", "message"),
    [
        (np.where(REGION == "west", 0.8, 0.4), "'region' is 'west' in"),
        (AGE / 40 - 1, "mean of 'age'"),
    ],
)
def test_randomised_arms_that_differ_are_pointed_out(chance, message):
    [warning] = warnings_of(TABLE.assign(arm=arm_with_chance(chance)), randomised=True)
    assert message in str(warning)
    assert not warnings_of(TABLE.assign(arm=arm_with_chance(0.8)), randomised=True)


def test_randomised_clusters_may_differ_as_clusters_do():
    table = cohort_table("clinics")
    clinic = pd.factorize(table["clinic"])[0]
    table["income"] = (
        np.random.default_rng(3).normal(size=clinic.max() + 1)[clinic]
        + 0.5 * (table["arm"] == table["arm"][0])
        + RNG.normal(0, 0.1, len(table))
    )
    assert not warnings_of(table, randomised=True, cluster="clinic")
    assert warnings_of(table.drop(columns="clinic"), randomised=True)


def test_everyone_who_was_randomised_is_kept_unless_asked():
    assert len(loaded(TRIAL, randomised=True).X) == len(TRIAL) > len(TRIAL.dropna())
    with pytest.warns(DataWarning, match="incomplete and were left out"):
        assert len(loaded(TRIAL, randomised=True, incomplete="drop").X) == len(TRIAL.dropna())


@pytest.mark.parametrize("covariates", [None, "age", ["age", "region"]])
def test_a_column_that_all_but_decides_the_arm_is_pointed_out_once(covariates):
    table = TABLE.assign(arm=arm_with_chance(np.where(REGION == "west", 0.99, 0.01)))
    [warning] = warnings_of(table, covariates=covariates)
    assert str(warning).startswith("'region' all but decides the arm")


def test_the_treatment_received_is_no_confounder_in_a_randomised_trial():
    table = TABLE.assign(received=(TABLE["arm"] == "a") ^ (TABLE.index < 8))
    assert loaded(table, randomised=True).left_out == {"received": "a recoding of the arm"}


@pytest.mark.parametrize(
    ("lacking", "message"),
    [
        (REGION == "west", r"'a' has none of the \d+ patients with 'region' = west"),
        (AGE > 62, r"'a' has none of the \d+ patients with 'age' (above|of) 6\d"),
    ],
)
def test_poor_overlap_names_the_values_that_an_arm_lacks(lacking, message):
    with pytest.warns(DataWarning) as caught:
        analysed(TABLE.assign(arm=arm_with_chance(np.where(lacking, 0, 0.6))))
    assert pd.Series([str(each.message) for each in caught]).str.count(message).sum() == 1


def test_a_subgroups_size_counts_the_two_arms_that_are_compared():
    table = TABLE.assign(arm=RNG.choice([*"abc"], N))
    groups = analysed(table, subgroups="region").summary["methods"]["gee"]["subgroup_contrasts"]
    assert groups["region: west"]["n"] == len(table.query("region == 'west' and arm != 'c'"))
