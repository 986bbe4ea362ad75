import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind, ttest_rel

from pvrf_sim import InputError, PseudoValueGEE, survival_outcome
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.effects.subgroups import contrasts_within, interaction_test
from tests.effects.support import TAU, cohort, cross_fitting, robust


def clinics(n_clinics, size, seed=0, whole=True):
    """Nobody is censored. Clinics differ in risk, and have three covariates of their own."""
    rng, clinic = np.random.default_rng(seed), np.arange(n_clinics).repeat(size)
    in_a = (clinic if whole else np.arange(len(clinic))) % 2 == 0
    time = rng.exponential(np.exp(rng.normal(0, 0.7, n_clinics))[clinic])
    X = pd.DataFrame(rng.normal(size=(n_clinics, 3))[clinic], columns=list("abc"))
    X["arm"] = np.where(in_a, "A", "B")
    return X, survival_outcome(time, np.ones(len(time)), clusters=clinic)


def test_the_unadjusted_contrast_of_whole_clinics_is_welchs_test_of_their_means():
    X, y = clinics(22, 10)
    means = np.minimum(y["time"], TAU).reshape(22, 10).mean(axis=1)
    found = robust(PseudoValueGEE(TAU), X, y, interval="kaplan_meier")
    expected = ttest_ind(means[::2], means[1::2], equal_var=False)
    assert found[2:] == pytest.approx((*expected.confidence_interval(), expected.pvalue))


def test_that_of_pairs_is_the_paired_t_test():
    X, y = clinics(25, 2, whole=False)
    times = np.minimum(y["time"], TAU)
    found = robust(PseudoValueGEE(TAU), X, y, interval="kaplan_meier")
    assert found.p_value == pytest.approx(ttest_rel(times[::2], times[1::2]).pvalue)


@pytest.mark.parametrize("options", [{}, {"interval": "bootstrap", "n_resamples": 100}])
def test_copies_of_a_patient_add_no_precision(options):
    X, y = cohort(200, confounding=0.5)
    copies = np.arange(200).repeat(4)
    clustered = survival_outcome(y["time"][copies], y["event"][copies], clusters=copies)
    found = robust(PseudoValueGEE(TAU), X.iloc[copies], clustered, **options)
    assert found[:2] == pytest.approx(robust(PseudoValueGEE(TAU), X, y, **options)[:2], rel=0.15)


def test_folds_take_whole_clinics_and_degrees_of_freedom_count_them():
    X, y = clinics(20, 10)
    fitting = cross_fitting(X, y, propensity=0.5)
    for train, test in fitting.splits[0].folds:
        assert not np.isin(y["clusters"][test], y["clusters"][train]).any()
        assert X["arm"].iloc[test].value_counts().to_list() == [20, 20]
    assert 9 <= fitting.scores(PseudoValueGEE(TAU)).mean().df <= 18


@pytest.mark.filterwarnings("ignore:Imbalance remains")
def test_a_clinics_own_covariates_are_fitted_as_if_to_one_row_a_clinic():
    X, y = clinics(20, 40, seed=3)
    first = slice(None, None, 40)
    alone = cross_fitting(X[first], survival_outcome(y["time"][first], y["event"][first]))
    found = cross_fitting(X, y).balance.propensity[first]
    np.testing.assert_allclose(found, alone.balance.propensity, atol=1e-6)


def test_groups_that_share_clinics_are_compared_within_them():
    X, y = clinics(30, 20)
    scores, early = (
        cross_fitting(X, y, propensity=0.5).scores(PseudoValueGEE(TAU)),
        X.index % 20 < 10,
    )
    test = interaction_test(contrasts_within(scores, {"early": early, "late": ~early}))
    by_clinic = scores.pooled.reshape(30, 2, 10).mean(axis=2)
    assert test.statistic == pytest.approx(ttest_rel(*by_clinic.T).statistic ** 2)


def test_few_clinics_get_a_warning_and_one_in_an_arm_is_refused():
    with pytest.warns(DataWarning, match="only 10 clusters"):
        cross_fitting(*clinics(10, 20), propensity=0.5)
    with pytest.warns(DataWarning), pytest.raises(InputError, match="Arm 'B' has 1 cluster"):
        cross_fitting(*clinics(3, 50), propensity=0.5)
