"""The GEE's small-sample intervals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import ttest_ind

import pvrf_sim as pv
from tests.models.test_contract import TAU, X, Y

LONE = pd.read_csv(Path(__file__).parents[1] / "fixtures" / "one_patient_level.csv")


def test_the_error_is_statsmodels_hc2():
    numbers = X[["age", "smoker"]].astype(float)
    table = pv.PseudoValueGEE(TAU).fit(numbers, Y).inference_
    theirs = sm.OLS(pv.pseudo_values(Y["time"], Y["event"], TAU), sm.add_constant(numbers)).fit()
    np.testing.assert_allclose(table["se_small_sample"], theirs.HC2_se, rtol=1e-9)


def test_a_small_group_gets_about_welchs_test():
    group = (np.arange(len(X)) % 48 == 0).astype(float)
    row = pv.PseudoValueGEE(TAU).fit(group[:, None], Y).inference_.iloc[1]
    values = pv.pseudo_values(Y["time"], Y["event"], TAU)
    welch = ttest_ind(values[group == 1], values[group == 0], equal_var=False)
    assert row["estimate"] / row["se_small_sample"] == pytest.approx(welch.statistic)
    assert row["df"] == pytest.approx(welch.df, abs=0.5)
    assert (row["lower"], row["upper"]) == pytest.approx(welch.confidence_interval(), rel=0.05)


@pytest.mark.parametrize(
    ("name", "without"),
    [("west", ["site[west]"]), ("east", ["(Intercept)", "site[north]", "site[south]"])],
    ids=["a level", "the reference level"],
)
def test_no_interval_rests_on_one_patient(name, without):
    table = LONE[["trt", "site"]].replace("west", name)
    model = pv.PseudoValueGEE(700).fit(table, pv.survival_outcome(LONE["time"], LONE["event"]))
    for column in ("se_small_sample", "lower", "upper", "p_value"):
        assert list(model.inference_.index[model.inference_[column].isna()]) == without
    assert list(model.coefficients_) == ["estimate", "se"]
    assert model.coefficients_.notna().all(axis=None)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_a_wild_extrapolation_comes_with_its_cause(link):
    model = pv.PseudoValueGEE(TAU, link).fit(X[["age"]], Y)
    with pytest.warns(UserWarning, match=r"10 times tau in size for row 1 .* extreme covariate"):
        model.predict(pd.DataFrame({"age": [60, -5000]}))
