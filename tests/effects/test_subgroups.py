import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats import chi2
from statsmodels.stats.oneway import anova_oneway

from pvrf_sim import InputError, PseudoValueGEE, subgroup_contrasts
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.effects.subgroups import interaction_test
from tests.effects.support import ARMS, TAU, cohort, robust, true_contrast, two_halves


def by_group(X, y, groups, **options):
    return subgroup_contrasts(PseudoValueGEE(TAU), X, y, groups, **ARMS, random_state=0, **options)


def test_each_group_gets_its_own_contrast_though_the_model_has_one_for_all():
    table = by_group(*two_halves(20_000, 0.7), "high")
    assert list(table.columns) == ["n", "estimate", "se", "lower", "upper", "p_value"]
    truth = pd.Series({False: true_contrast(0.7), True: true_contrast(-0.7)})
    assert (abs(table["estimate"] - truth) < 3 * table["se"]).all()
    assert (table["se"] < 0.01).all()


def test_the_groups_average_to_the_whole():
    X, y = cohort(400, confounding=1)
    whole, table = robust(PseudoValueGEE(TAU), X, y), by_group(X, y, pd.qcut(X["x"], 3))
    assert np.average(table["estimate"], weights=table["n"]) == pytest.approx(whole.estimate)
    assert tuple(by_group(X, y, ["all"] * 400).iloc[0, 1:]) == pytest.approx(whole)


def test_every_way_to_give_groups_gives_the_same():
    X, y = two_halves(1000, 0.7)
    high = X["high"]
    masks = {"low": ~high, "high": high.astype(int)}
    expected = by_group(X, y, "high").to_numpy()
    for groups in (high, high.to_list(), pa.array(high), masks, pd.DataFrame(masks)):
        np.testing.assert_allclose(by_group(X, y, groups), expected)
    np.testing.assert_allclose(by_group(pa.Table.from_pandas(X), y, "high"), expected)
    np.testing.assert_allclose(by_group(X, y, np.where(high, "high", None)), expected[1:])


def test_no_interval_rests_on_one_patient():
    X, y = cohort(1000)
    in_a, reached = X["arm"] == "A", y["time"] > TAU
    groups = {
        "one arm": in_a,
        "one patient": in_a | (X.index == X.index[~in_a][0]),
        "no event": reached,
        "short": ~y["event"] & ~reached,
    }
    with pytest.warns(DataWarning) as caught:
        table = by_group(X, y, groups)
    reasons = ["no patient in arm 'B'", "one patient in arm 'B'", "two events", "follow-up ends"]
    assert all(reason in str(each.message) for reason, each in zip(reasons, caught, strict=True))
    assert table[["se", "lower", "upper", "p_value"]].isna().all(axis=None)
    assert table["estimate"].notna().to_list() == [False, True, True, False]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ("hihg", "Did you mean 'high'"),
        ("x", "Cut a measurement"),
        (["a", "b"], "a value for each of its 100 rows"),
        ({"old": np.arange(100)}, "'old' must be True or False"),
        (pd.Series(np.arange(100) < 50)[::-1], "in another order"),
        ({}, "no group"),
    ],
)
def test_bad_groups_are_named(groups, message):
    with pytest.raises(InputError, match=message):
        by_group(*two_halves(100, 0), groups)


def test_the_test_of_a_difference_is_welchs_and_in_large_groups_walds():
    rng = np.random.default_rng(0)
    samples = [rng.normal(k / 2, k, 5 * k) for k in (1, 2, 3)]
    rows = [(each.mean(), pd.Series(each).sem(), len(each) - 1) for each in samples]
    table = pd.DataFrame([*rows, (9, np.nan, np.nan)], columns=["estimate", "se", "df"])
    assert interaction_test(table).p_value == pytest.approx(anova_oneway(samples).pvalue)
    large = interaction_test(table.assign(df=np.inf))
    assert large.p_value == pytest.approx(chi2.sf(large.statistic, 2))
    assert interaction_test(table.iloc[2:]) is None
