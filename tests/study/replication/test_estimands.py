"""Studies of other estimands, of a method's own inference, and of individual contrasts."""

import shutil
from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

from pvrf_sim import load_scenario, summarize
from pvrf_sim.basics.errors import DataWarning, FitError, InputError
from pvrf_sim.comparisons.null_hypothesis import Hypothesis
from pvrf_sim.study.replication.own_results import own_inference
from pvrf_sim.study.scenario.cells import calibrated_cells
from pvrf_sim.survival.estimands import ESTIMANDS, LOG_RATIO, RMST_DIFFERENCE, contrast_of_arms
from tests.study.support import RMST, TRIAL, run, write_config

CODE = """
import numpy as np
from scipy import stats
from sklearn.base import BaseEstimator

class Method(BaseEstimator):
    def __init__(self, tau):
        self.tau = tau

    def fit(self, X, y):
        self.columns_ = list(X)
        return self

class Ranks(Method):
    def contrast(self, X, y):
        arms = (y["time"][X["treatment"] == arm] for arm in (0, 1))
        return {"p_value": stats.mannwhitneyu(*arms).pvalue}

class Slope(Method):
    def predict_contrast(self, X):
        assert list(X) == self.columns_
        return X["x1"] * len(self.columns_)

def largest_error(predicted, truth, X):
    return np.abs(predicted - 2 * X["x1"]).max() + truth.max()

def mean_gain(population, tau):
    assert len(population) >= 200_000
    return (population["rmst_a"] - population["rmst_b"]).mean()

def fails(population, tau):
    return population["absent"]

def many(population, tau):
    return population["rmst_a"]
"""
HAZARD_RATIO = {"name": "ratio", "method": "logrank", "estimand": "log_hazard_ratio"}
OWN = {"name": "own", "method": "toy_methods:Tester", "interval": "own"}
WIDE = {"estimate": -1.0, "se": 0.1, "lower": -3.0, "upper": -0.5}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "estimand_code.py").write_text(CODE)
    return tmp_path


def test_each_row_has_its_own_estimand_and_truth(folder):
    methods = [
        RMST | {"name": name, "estimand": name} for name in ESTIMANDS if name != "log_hazard_ratio"
    ]
    methods += [HAZARD_RATIO, "logrank", OWN | {"estimand": "gain", "params": {"answer": [0, 1]}}]
    estimands = {"gain": {"truth": "estimand_code:mean_gain"}}
    rows, _ = run(folder, **TRIAL | {"methods": methods, "estimands": estimands}, replications=1)
    rows = rows.set_index("method")
    survival = np.exp(-np.exp([0, -0.5]))
    rmst = (1 - survival) / np.exp([0, -0.5])
    assert rows["ate_true"].to_dict() == pytest.approx(
        dict.fromkeys(["rmst_difference", "logrank", "own"], rmst[0] - rmst[1])
        | {"log_rmst_ratio": np.log(rmst[0] / rmst[1]), "ratio": -0.5}
        | {"survival_difference": survival[0] - survival[1]}
    )
    named = rows.loc[["logrank", "ratio", "own"], "estimand"].fillna("")
    assert named.tolist() == ["", "log_hazard_ratio", "gain"]
    assert rows.loc["ratio", "p_value"] == pytest.approx(rows.loc["logrank", "p_value"])


def test_a_new_estimand_is_one_entry(tmp_path):
    entry = contrast_of_arms("log_survival_ratio", "log survival ratio", "survival", LOG_RATIO)
    with patch.dict(ESTIMANDS, {entry.name: entry}):
        methods = [RMST | {"estimand": entry.name}]
        rows, _ = run(tmp_path, **TRIAL | {"methods": methods}, replications=400, n_train=300)
    assert set(rows["estimand"]) == {entry.name}
    assert rows["ate_true"][0] == pytest.approx(np.exp(-0.5) - 1)
    errors = (rows["ate"] - rows["ate_true"]) / rows["ate_se"]
    assert stats.kstest(errors, "norm").pvalue > 0.001


def test_the_adjusted_hazard_ratio_needs_no_follow_up_until_tau(tmp_path):
    cox = {"method": "cox", "estimand": "log_hazard_ratio", "interval": "own"}
    methods = [cox, cox | {"name": "alone", "covariates": []}, HAZARD_RATIO]
    design = {"settings": [{"cutoff": {"events": 60}}], "tau": {"values": [0.5, 2]}}
    rows, _ = run(tmp_path, methods=methods, replications=1, **design)
    found = rows.pivot(index="tau", columns="method", values=["ate", "ate_se"]).swaplevel(axis=1)
    assert set(rows["status"]) == {"ok"}
    assert found["alone"].to_numpy() == pytest.approx(found["ratio"].to_numpy(), abs=1e-6)
    train = calibrated_cells(load_scenario(write_config(tmp_path, **design)))[0].draw(0)
    fit = PHReg(train.time, train.X, train.event, ties="efron").fit()
    position = list(train.X).index("treatment")
    assert found["cox"].loc[2].tolist() == pytest.approx([fit.params[position], fit.bse[position]])


def test_hidden_covariates_leave_the_confounding_in(tmp_path):
    robust = {"method": "gee", "interval": "doubly_robust", "estimand": "log_rmst_ratio"}
    methods = [robust | {"name": name, "covariates": [name]} for name in ("x1", "x2")]
    design = {"treatment": {"effect": -0.5, "confounding": {"x1": 1}}, "effects": {"x1": 1}}
    sizes = {"n_train": 2000, "replications": 1, "tau": {"values": [0.8]}}
    rows, _ = run(tmp_path, methods=methods, **design, **sizes)
    adjusted, confounded = ((rows["ate"] - rows["ate_true"]) / rows["ate_se"]).abs()
    assert adjusted < 3 < 6 < confounded


def test_individual_contrasts_are_scored_without_predictions(folder):
    methods = [{"name": "slope", "method": "estimand_code:Slope", "covariates": ["x1"]}]
    metrics = {
        "largest": {"function": "estimand_code:largest_error", "of": "contrast"},
        "of_rmst": "toy_methods:root_mean_square",
    }
    changes = {"methods": methods, "metrics": metrics, "tau": {"values": [0.8]}, "replications": 1}
    (row,) = run(folder, **changes)[0].to_dict("records")
    (cell,) = calibrated_cells(load_scenario(write_config(folder, **changes)))
    x = cell.draw(0, "test").X["x1"].to_numpy()
    rates = np.exp(0.5 * x + [[0], [-0.5]])
    truth = -np.diff((1 - np.exp(-0.8 * rates)) / rates, axis=0)
    assert row["ate"] == pytest.approx(2 * cell.draw(0).X["x1"].mean())
    assert row["rmse_delta"] == pytest.approx(np.sqrt(np.mean((2 * x - truth) ** 2)))
    assert row["largest"] == pytest.approx(truth.max())
    assert np.isnan([row["rmse"], row["bias"], row["of_rmst"]]).all()


def test_a_p_value_alone_stops_a_trial_at_a_look(folder):
    settings = [{"looks": [{"events": 60}], "cutoff": {"events": 120}}]
    methods = [OWN | {"method": "estimand_code:Ranks"}]
    design = TRIAL | {"settings": settings, "methods": methods, "treatment": {"effect": -0.7}}
    rows, _ = run(folder, **design, replications=20)
    # With half of the information, O'Brien and Fleming's function has spent this much.
    first_level = 4 * stats.norm.sf(stats.norm.isf(0.05 / 4) * np.sqrt(2))
    early = rows[rows["look"] == 1]
    assert 0 < len(early) < len(rows)
    assert (early["p_value"] < first_level).all()
    assert early["rejected"].all()
    assert set(rows["status"]) == {"ok"}
    assert rows["ate"].isna().all()
    assert "own test" in summarize(folder / "out")["null_hypothesis"][0]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_a_method_in_r_gives_its_own_inference_and_contrasts(tmp_path):
    (tmp_path / "own.R").write_text(
        "welch <- function(data, tau) {\n"
        "  test <- t.test(pmin(time, tau) ~ treatment, data)\n"
        "  list(estimate = -diff(test$estimate), se = test$stderr, df = test$parameter,\n"
        "       predict_contrast = function(X) rep(0, nrow(X)))\n"
        "}\n"
        "misnamed <- function(data, tau) list(estimate = 1, se = 1, p.value = 0.5)\n"
    )
    methods = [OWN | {"name": name, "method": f"own.R:{name}"} for name in ("misnamed", "welch")]
    changes = TRIAL | {"methods": methods, "replications": 1, "n_train": 16}
    misnamed, welch = run(tmp_path, **changes)[0].to_dict("records")
    train = calibrated_cells(load_scenario(write_config(tmp_path, **changes)))[0].draw(0)
    arms = (np.minimum(train.time, 1)[train.X["treatment"] == arm] for arm in (0, 1))
    expected = stats.ttest_ind(*arms, equal_var=False)
    found = [welch[name] for name in ("ate_lower", "ate_upper", "p_value", "rmse_delta")]
    assert found == pytest.approx(
        [*expected.confidence_interval(), expected.pvalue, abs(welch["ate_true"])]
    )
    assert "'p.value' is not used" in misnamed["message"]


@pytest.mark.parametrize(
    ("given", "alternative", "null_value", "expected"),
    [
        ({"estimate": -1, "se": 0.5, "df": 4}, "two_sided", 0, 2 * stats.t.sf(2, 4)),
        (WIDE | {"p_value": 0.2}, "two_sided", 0, 0.2),
        (WIDE | {"p_value": 0.2}, "b_longer", 0, 0.1),
        (WIDE | {"p_value": 0.2}, "a_longer", 0, 0.9),
        (WIDE | {"p_value": 0.2, "p_one_sided": 0.3}, "b_longer", 1, 0.3),
        (WIDE | {"p_value": 0.2}, "b_longer", -0.5, 0.025),
        (WIDE, "a_longer", -3, 0.025),
        ({"estimate": 1, "lower": 0, "upper": np.inf}, "two_sided", 0, 0.05),
        ({"p_one_sided": 0.01}, "a_longer", 2, 0.01),
    ],
)
def test_what_a_method_gives_is_used_and_the_rest_derived(given, alternative, null_value, expected):
    hypothesis = Hypothesis(RMST_DIFFERENCE, alternative, null_value)
    found = own_inference(given, hypothesis, 50).completed(hypothesis)
    assert found.p_value == pytest.approx(expected)
    assert all(getattr(found, key) == given[key] for key in given.keys() & {"se", "lower", "upper"})


@pytest.mark.parametrize(
    ("given", "alternative", "null_value", "message"),
    [
        ({"p_value": 0.1}, "b_longer", 0, "needs 'p_one_sided'"),
        ({"p_value": 0.1, "estimate": 1}, "b_longer", 1, "margin needs 'p_one_sided'"),
        ({"p_one_sided": 0.1}, "two_sided", 0, "needs 'p_value'"),
        ({"estimate": 1}, "two_sided", 0, "'se'"),
        ({"estimate": 1, "lower": 0}, "two_sided", 0, "no 'upper'"),
        (WIDE | {"lower": 0}, "two_sided", 0, "out of order"),
        ({"p_value": 1.2}, "two_sided", 0, "from 0 to 1"),
        ({"p_value": np.nan}, "two_sided", 0, "not finite"),
        (WIDE | {"df": 0}, "two_sided", 0, "above 0"),
        (WIDE | {"se": [1, 2]}, "two_sided", 0, "one number"),
    ],
)
def test_results_that_give_no_test_fail_the_fit(given, alternative, null_value, message):
    with pytest.raises(FitError, match=message):
        own_inference(given, Hypothesis(RMST_DIFFERENCE, alternative, null_value), 50)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"name": "maxcombo", "estimand": "log_hazard_ratio"}, "'maxcombo' cannot estimate log_h"),
        ({"name": "logrank", "estimand": "rmst_difference"}, "'logrank' cannot estimate rmst"),
        ({"name": "gee", "estimand": "survival_difference"}, "'gee' cannot estimate survival"),
        (RMST | {"estimand": "log_hazard_ratio"}, "'kaplan_meier' cannot estimate log_h"),
        (RMST | {"estimand": "mine"}, "Only a method of your own"),
        (RMST | {"estimand": "log_ratio"}, "Did you mean 'log_rmst_ratio'"),
        (RMST | {"interval": "permutation", "estimand": "log_rmst_ratio"}, "'interval: permutat"),
        ({"name": "gee", "interval": "permutation"}, "'method: kaplan_meier' only"),
        (HAZARD_RATIO | {"params": {"rho": 1}}, "does not estimate the hazard ratio"),
        (HAZARD_RATIO | {"margin": 0.1}, "one-sided"),
        ({"name": "logrank", "margin": 0.1}, "needs an estimand"),
        ({"name": "gee", "margin": 0.1}, "no test"),
        ({"name": "gee", "covariates": ["x3"]}, "there is no 'x3'"),
        ({"name": "reference", "covariates": ["x1"]}, "true terms"),
        ({"name": "logrank", "params": {"modest": 1, "gamma": 1}}, "a weight of its own"),
        ({"name": "maxcombo", "params": {"weights": [[0, 1], [0, 1]]}}, "more than once"),
    ],
)
def test_what_a_method_cannot_do_is_refused_by_name(tmp_path, method, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write_config(tmp_path, methods=[method], estimands={"mine": {"truth": 1}}))


@pytest.mark.parametrize(
    ("name", "message"), [("fails", "KeyError"), ("many", "one finite number")]
)
def test_a_truth_function_that_fails_is_named(folder, name, message):
    changes = {"estimands": {"mine": {"truth": f"estimand_code:{name}"}}}
    with pytest.raises(InputError, match=f"estimands.mine.truth: .*{message}"):
        run(folder, **TRIAL | changes | {"methods": [OWN | {"estimand": "mine"}]})


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({"test": {"alternative": "b_longer", "margin": -1}}, "ignored_margin"),
        ({"methods": [HAZARD_RATIO | {"covariates": ["x1"]}]}, "unused_covariates"),
        ({"estimands": {"spare": {"truth": 1}}}, "unused_estimand"),
    ],
)
def test_a_key_that_a_method_does_not_use_is_pointed_out(tmp_path, changes, kind):
    with pytest.warns(DataWarning) as caught:
        load_scenario(write_config(tmp_path, **{"methods": [RMST, HAZARD_RATIO]} | changes))
    assert [each.message.kind.name for each in caught] == [kind]


@pytest.mark.parametrize(
    ("n", "normal", "logrank"), [(4, "tiny_arm", "tiny_arm"), (19, "small_arm", ""), (20, "", "")]
)
def test_rows_warn_of_an_arm_that_is_too_small_for_their_test(tmp_path, n, normal, logrank):
    methods = [RMST, "logrank", RMST | {"name": "exact", "interval": "permutation"}]
    design = {"treatment": {"probability": n / 100, "allocation": "fixed"}, "n_train": 100}
    rows, _ = run(tmp_path, **TRIAL | design | {"methods": methods}, replications=1)
    kinds = rows.set_index("method")["warning_kinds"].to_dict()
    assert kinds == {"rmst": normal, "logrank": logrank, "exact": ""}
