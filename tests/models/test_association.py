"""The test of dependent censoring keeps its level with many levels, and names its covariate."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

import pvrf_sim as pv
from pvrf_sim.models.association import association_test
from pvrf_sim.models.pseudo_value.censoring import (
    censoring_dependence,
    strongest_predictor_of_censoring,
)


def sample(rng, n_sites, by_site=0.0, by_age=0.0, n=600):
    site, age = rng.integers(0, n_sites, n), rng.normal(size=n)
    death = rng.exponential(np.exp(0.5 * age))
    leaving = rng.exponential(2 * np.exp(by_age * age + by_site * rng.normal(size=n_sites)[site]))
    X = pd.DataFrame({"age": age, "site": pd.Categorical(site)})
    return X, pv.survival_outcome(np.minimum(death, leaving), death < leaving), 1.5


@pytest.mark.parametrize("n_sites", [10, 300])
def test_null_p_values_are_not_too_small(n_sites):
    rng = np.random.default_rng(n_sites)
    p_values = np.array([censoring_dependence(*sample(rng, n_sites)).p_value for _ in range(100)])
    assert np.sum(p_values < 0.05) <= 10  # exceeded in 1% of samples at the nominal level
    assert 0.4 < p_values.mean() < 0.62


@pytest.mark.parametrize(("name", "effect"), [("site", {"by_site": 1}), ("age", {"by_age": 0.5})])
def test_a_dependence_is_found_and_named_beside_many_levels(name, effect):
    data = sample(np.random.default_rng(0), 60, **effect)
    assert censoring_dependence(*data).p_value < 0.001
    assert strongest_predictor_of_censoring(*data) == name


def test_in_a_large_table_the_score_test_is_close_to_pearsons():
    rng = np.random.default_rng(0)
    levels, outcome = rng.integers(0, 40, 20_000), rng.integers(0, 2, 20_000)
    found = association_test(outcome, levels.astype(float), True, np.ones(20_000), None)
    pearson = chi2_contingency(pd.crosstab(levels, outcome))
    assert found.statistic == pytest.approx(pearson.statistic, rel=0.02)
    assert found.df == pytest.approx(pearson.dof, abs=1.5)


def test_a_rare_level_without_events_is_no_evidence():
    events, rare = np.arange(1000) < 10, np.arange(1000) >= 900
    found = association_test(events.astype(float), rare.astype(float), True, np.ones(1000), None)
    pearson = chi2_contingency(pd.crosstab(rare, events), correction=False)
    assert found.p_value == pytest.approx(pearson.pvalue)
