"""Incomplete covariates, in the models that fill them or pass them on."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pvrf_sim as pv
from pvrf_sim.models.kaplan_meier import KaplanMeierRMST
from tests.models.test_contract import TAU, X, Y

ROW = np.arange(len(X))
BLANKED = X.assign(age=X["age"].mask(ROW % 4 == 0), site=X["site"].mask(ROW % 7 == 0))
FILLING = [
    pv.CoxRMST(TAU),
    pv.LognormalRMST(TAU),
    pv.PseudoValueGEE(TAU, censoring_model="cox"),
    pv.SparseHazardRMST(TAU),
    pv.PseudoValueRegressor(make_pipeline(StandardScaler(), LinearRegression()), TAU),
]


def by_hand(table):
    age = BLANKED["age"].quantile(0.5, interpolation="lower")
    filled = table.fillna({"age": age, "site": BLANKED["site"].mode()[0]})
    return filled.assign(no_age=table["age"].isna() * 1.0, no_site=table["site"].isna() * 1.0)


@pytest.mark.parametrize("model", FILLING, ids=repr)
def test_a_fill_from_the_training_rows_and_an_indicator(model):
    later = BLANKED[:30].assign(age=BLANKED["age"][:30] + 9)
    expected = model.fit(by_hand(BLANKED), Y).predict(by_hand(later))
    np.testing.assert_allclose(model.fit(BLANKED, Y).predict(later), expected, atol=1e-9)


def test_few_blanks_get_no_indicator_and_columns_blank_together_get_one():
    table = X.assign(age=X["age"].mask(ROW < 9), site=X["site"].mask(ROW < 20))
    table["stage"] = table["stage"].mask(ROW < 20)
    terms = pv.CoxRMST(TAU).fit(table, Y).coefficients_.index
    assert [term for term in terms if "missing" in term] == ["site[missing]"]


@pytest.mark.parametrize("empty", [np.nan, None])
def test_a_column_of_blanks_is_named_and_left_out(empty):
    with pytest.warns(UserWarning, match="constant or collinear: void"):
        model = pv.CoxRMST(TAU).fit(X.assign(void=empty), Y)
    np.testing.assert_allclose(
        model.predict(X.assign(void=1)), pv.CoxRMST(TAU).fit(X, Y).predict(X)
    )


@pytest.mark.parametrize(
    "regressor",
    [
        HistGradientBoostingRegressor(max_iter=5),
        make_pipeline(StandardScaler(), SimpleImputer(strategy="constant"), LinearRegression()),
        make_pipeline(make_column_transformer((SimpleImputer(), ["age"])), LinearRegression()),
    ],
    ids=["own", "imputer", "column_transformer"],
)
def test_a_regressor_that_takes_blanks_gets_them(regressor):
    table, values = BLANKED[["age"]], pv.pseudo_values(Y["time"], Y["event"], TAU)
    predicted = pv.PseudoValueRegressor(regressor, TAU).fit(table, Y).predict(table)
    np.testing.assert_allclose(predicted, regressor.fit(table, values).predict(table))


def test_a_missing_arm_is_refused():
    with pytest.raises(pv.InputError, match="'arm' is missing in row 2"):
        KaplanMeierRMST(TAU, "arm").fit(
            pd.DataFrame({"arm": np.where(ROW == 2, np.nan, ROW % 2)}), Y
        )
