import numpy as np
import pytest
from scipy.integrate import quad

from pvrf_sim import average_contrast, survival_outcome
from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.models.pseudo_value.gee import PseudoValueGEE
from pvrf_sim.study.scenario.cells import calibrated_cells
from pvrf_sim.study.scenario.loading import load_scenario
from tests.study.support import assert_same_rows, run, toy, write_config


def samples(folder, replication, **changes):
    (cell,) = calibrated_cells(load_scenario(write_config(folder, **changes)))
    return cell.draw(replication, "train"), cell.draw(replication, "test")


def test_scores_equal_a_direct_calculation(tmp_path):
    rows, _ = run(tmp_path, methods=["gee"], replications=2)
    row = rows.query("replication == 1 and tau == 0.8").iloc[0]
    train, test = samples(tmp_path, 1)
    model = PseudoValueGEE(tau=0.8).fit(train.X, survival_outcome(train.time, train.event))

    def error(X):
        rates = np.exp(0.5 * X["x1"] - 0.5 * X["treatment"])
        truth = [quad(lambda t, rate=rate: np.exp(-rate * t), 0, 0.8)[0] for rate in rates]
        return model.predict(X) - truth

    delta = error(test.X.assign(treatment=0)) - error(test.X.assign(treatment=1))
    arm_a, arm_b = (model.predict(train.X.assign(treatment=arm)).mean() for arm in (0, 1))
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(error(test.X) ** 2)))
    assert row["bias"] == pytest.approx(np.mean(error(test.X)))
    assert row["rmse_delta"] == pytest.approx(np.sqrt(np.mean(delta**2)))
    assert row["ate"] == pytest.approx(arm_a - arm_b)
    assert row["ate_true"] < 0  # arm B has the lower hazard
    assert not np.isin(test.X["x1"], train.X["x1"]).any()


@pytest.mark.parametrize(("confounding", "propensity"), [({}, 0.7), ({"x1": 0.5}, None)])
def test_the_propensity_is_known_only_under_randomisation(tmp_path, confounding, propensity):
    changes = {
        "treatment": {"effect": -0.5, "probability": 0.3, "confounding": confounding},
        "methods": [{"name": "dr", "method": "gee", "interval": "doubly_robust"}],
        "tau": {"values": [0.4]},
        "n_train": 300,
        "replications": 1,
    }
    row = run(tmp_path, **changes)[0].iloc[0]
    train, _ = samples(tmp_path, 0, **changes)
    y = survival_outcome(train.time, train.event)
    expected = average_contrast(
        PseudoValueGEE(tau=0.4).fit(train.X, y),
        train.X,
        y,
        treatment="treatment",
        levels=(0, 1),
        interval="doubly_robust",
        propensity=propensity,
        random_state=named_seed(5, "0.3", 0, "interval", "dr"),
    )
    assert row[["ate", "ate_se", "ate_lower", "ate_upper"]].tolist() == pytest.approx(
        [expected.estimate, expected.se, expected.lower, expected.upper]
    )


def test_an_interval_leaves_the_errors_as_they_are(tmp_path):
    methods = [
        "kaplan_meier",
        {"name": "formula", "method": "kaplan_meier", "interval": "kaplan_meier"},
        {
            "name": "resampled",
            "method": "kaplan_meier",
            "interval": "bootstrap",
            "interval_params": {"n_resamples": 60},
        },
    ]
    rows, _ = run(tmp_path, methods=methods, replications=1, tau={"values": [0.4]})
    rows = rows.set_index("method")
    assert rows["rmse"].tolist() == pytest.approx([rows["rmse"].iloc[0]] * 3, rel=1e-12)
    assert rows["ate"].tolist() == pytest.approx([rows["ate"].iloc[0]] * 3)
    assert np.isnan(rows["ate_se"]["kaplan_meier"])
    assert rows["ate_se"]["resampled"] == pytest.approx(rows["ate_se"]["formula"], rel=0.3)


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        ("raise", "failed", "RuntimeError: no luck"),
        ("exit", "failed", "SystemExit: 3"),
        ("nan", "failed", "50 of 50 predictions are not finite."),
        ("shape", "failed", "predict gave shape (49,), not (50,)."),
        ("warn", "warning", "shaky"),
    ],
)
def test_a_fault_touches_only_its_own_row(tmp_path, fault, status, message):
    design = {"tau": {"values": [0.8, 0.4]}, "replications": 2}
    rows, _ = run(tmp_path / "a", methods=[toy("m", fault=fault, after=0.5)], **design)
    clean, _ = run(tmp_path / "b", methods=[toy("m")], **design)
    late = rows[rows["tau"] == 0.8]
    assert late[["status", "message"]].to_numpy().tolist() == [[status, message]] * 2
    assert late["rmse"].isna().all() == (status == "failed")
    assert_same_rows(rows[rows["tau"] == 0.4], clean[clean["tau"] == 0.4])


def test_a_row_does_not_depend_on_what_else_runs(tmp_path):
    methods = [toy("vandal", fault="vandal"), toy("global", fault="global"), "gee", "cox"]
    settings = [{"censoring": {"proportion": share}} for share in (0, 0.3)]
    vary = {"n_train": [80, 120]}
    rows, _ = run(tmp_path / "a", methods=methods, settings=settings, vary=vary, replications=1)
    alone, _ = run(tmp_path / "b", methods=methods[::-1], tau={"values": [0.8]}, replications=1)
    part = rows.query("n_train == 120 and censoring == 0.3 and tau == 0.8")
    assert set(rows["status"]) == {"ok"}
    assert_same_rows(part.drop(columns="n_train"), alone)


def test_a_forest_reports_its_mtry_and_is_seeded_by_its_name(tmp_path):
    methods = [
        {"name": name, "method": "cart_forest", "params": {"n_estimators": 10}} for name in "ab"
    ]
    rows, _ = run(tmp_path / "a", methods=methods, replications=1)
    alone, _ = run(tmp_path / "b", methods=methods[1:], replications=1, tau={"values": [0.8]})
    assert rows["mtry"].isin([1, 2, 3]).all()
    assert rows["rmse"].nunique() == 4
    assert_same_rows(rows.query("method == 'b' and tau == 0.8"), alone)
