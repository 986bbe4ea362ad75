import pickle
import shutil

import numpy as np
import pytest
import yaml

from pvrf_sim import InputError, load_scenario
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.study.scenario.cells import calibrated_cells
from tests.simulation.designs import at_the_end

SIMULATE = """
import warnings
import numpy as np
import pandas as pd

def simulate(n, rng, effect):
    data = pd.DataFrame({"x": rng.random(n), "site": rng.choice(["a", "b"], n)})
    data["treatment"] = rng.integers(2, size=n)
    data["time"] = rng.exponential(np.exp(-effect * data["x"] * data["treatment"]))
    data["event"] = 1
    {change}
    return data
"""
TRUTH = """
def true_rmst(X, tau, effect):
    rate = np.exp(effect * X["x"] * X["treatment"])
    return -np.expm1(-rate * tau) / rate
"""


def cell_of(folder, change="", truth="", **keys):
    (folder / "my_design.py").write_text(SIMULATE.replace("{change}", change) + truth)
    config = {"name": "own", "seed": 1, "replications": 2, "n_train": 60, "tau": {"values": [1]}}
    config["generator"] = {"function": "my_design:simulate", "params": {"effect": 0.5}}
    (folder / "own.yaml").write_text(yaml.safe_dump(config | {"methods": ["kaplan_meier"]} | keys))
    return calibrated_cells(load_scenario(folder / "own.yaml"))[0]


def test_without_a_truth_there_are_still_data_and_quantiles(tmp_path):
    cell = cell_of(tmp_path, "data['time'] = rng.exponential(size=n)", tau={"quantiles": [0.5]})
    assert not cell.population.has_truth
    assert cell.population.horizons[0].tau == pytest.approx(np.log(2), rel=0.02)
    assert list(cell.draw(0).X) == ["x", "site", "treatment"]


def test_a_timeline_and_blanks_apply_to_a_short_frame(tmp_path):
    missing = {"x": {"proportion": 0.4, "effects": {"site == 'a'": 2}}}
    setting = {"accrual": {"duration": 4}, "cutoff": {"events": 20}, "missing": missing}
    cell = cell_of(tmp_path, "data = data[data['x'] > 0.2]", settings=[setting])
    batch = at_the_end(cell, range(100))
    assert set(batch.event.sum(axis=1)) == {20}
    assert batch.missing["x"][batch.entered].mean() == pytest.approx(0.4, abs=0.03)
    assert batch.sample(7).X.equals(cell.draw(7).X)
    assert batch.sample(7).complete["x"].min() > 0.2


def test_global_random_numbers_repeat_and_warnings_stay_with_their_sample(tmp_path):
    change = "data['x'] = np.random.rand(n); data['x'][0] > 0.5 and warnings.warn('high')"
    cell = cell_of(tmp_path, change)
    batch = cell.draw_batch(range(20))
    expected = ["generator: high" if cell.draw(rep).X["x"][0] > 0.5 else "" for rep in range(20)]
    assert list(batch.warnings) == expected
    assert len(set(expected)) == 2


def test_a_pickled_cell_finds_the_module_in_another_folder(tmp_path):
    (tmp_path / "here").mkdir()
    cell = cell_of(tmp_path / "here")
    expected = cell.draw(3).time
    shutil.move(tmp_path / "here", tmp_path / "there")
    with (tmp_path / "there" / "my_design.py").open("a") as file:
        file.write("old = simulate\nsimulate = lambda *a, **k: old(*a, **k).eval('time = 2*time')")
    moved = pickle.loads(pickle.dumps(cell)).in_folder(tmp_path / "there")
    np.testing.assert_array_equal(moved.draw(3).time, 2 * expected)
    assert tmp_path.name not in cell.design.model_dump_json()


@pytest.mark.parametrize(
    "edit", ["data['time'] *= 1.01", "data.loc[0, 'event'] = 0", "data['x'] += 1"]
)
def test_an_edit_shows_in_what_a_study_stores(tmp_path, edit):
    for name in ("before", "after"):
        (tmp_path / name).mkdir()
    before, after = cell_of(tmp_path / "before"), cell_of(tmp_path / "after", edit)
    assert before.population.describe() != after.population.describe()


def test_competing_events_cannot_come_and_go(tmp_path):
    cell = cell_of(tmp_path, "if n < 100: data['competing'] = 0")
    with pytest.raises(InputError, match="'competing' always, or never"):
        cell.draw(0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("1 / 0", "my_design:simulate raised ZeroDivisionError"),
        ("data = dict(data)", "must return a pandas DataFrame, not dict"),
        ("del data['event']", "no column event"),
        ("data['treatment'] += 1", "other than 0 and 1 in 'treatment'"),
        ("data['event'] = 2", "other than 0 and 1 in 'event'"),
        ("data['competing'] = 1", "both 'event' and 'competing'"),
        ("data.loc[3, 'time'] = np.nan", "negative, blank or not a number"),
        ("data.loc[3, 'time'] = np.inf", "a time is infinite"),
        ("data = pd.concat([data, data])", "4,096 rows for n = 2,048"),
        ("data['x'] = np.random.default_rng().random(n)", "different data for the same rng"),
    ],
)
def test_a_faulty_generator_is_refused_before_any_work(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        cell_of(tmp_path, change)


@pytest.mark.parametrize(
    ("result", "message"), [("0.5", "one number for each row"), ("X['x'] + 1", "between 0 and tau")]
)
def test_a_faulty_truth_is_refused(tmp_path, result, message):
    with pytest.raises(InputError, match=message):
        cell_of(tmp_path, truth=f"def true_rmst(X, tau, effect): return {result}")


def test_a_method_must_take_the_generators_competing_events(tmp_path):
    change = "data['competing'] = data['x'] > 0.8; data['event'] = ~data['competing']"
    with pytest.raises(InputError, match=r"methods\.0: .*lognormal"):
        cell_of(tmp_path, change, methods=["lognormal"])


def test_the_truths_are_the_means_of_the_users_rmst_and_no_others_are_known(tmp_path):
    rates = np.exp(0.5 * (np.arange(10_000) + 0.5) / 10_000)
    population = cell_of(tmp_path, truth=TRUTH, tau={"values": [0.01, 1]}).population
    for _, tau, contrast in population.horizons:
        in_a, in_b = -np.expm1(-tau), np.mean(-np.expm1(-rates * tau) / rates)
        assert population.true_arm_rmsts(tau) == pytest.approx((in_a, in_b), abs=2e-4 * tau)
        assert contrast == pytest.approx(in_a - in_b, abs=2e-4 * tau)
    assert population.true_arm_survivals(1) is None
    assert population.true_log_hazard_ratio() is None


def test_a_truth_function_gets_the_population_and_not_the_weighted_sample(tmp_path):
    change = "data['w'] = 1 + 3 * (data['x'] > 0.5)"
    generator = {"function": "my_design:simulate", "params": {"effect": 0.5}, "weights": "w"}
    subjects = cell_of(tmp_path, change, generator=generator).population.subjects(1)
    assert list(subjects) == ["x", "site", "treatment", "rmst_a", "rmst_b"]
    assert len(subjects) >= 200_000
    assert np.mean(subjects["x"] > 0.5) == pytest.approx(0.8, abs=0.004)
    assert subjects["rmst_a"].isna().all()


@pytest.mark.parametrize(
    "own",
    ["np.random.default_rng(n)", "np.random.seed(1) or np.random", "np.random.RandomState(3)"],
)
def test_a_generator_that_seeds_itself_is_refused(tmp_path, own):
    change = f"own = {own}; data['time'] = own.random(n); data['treatment'] = own.choice(2, n)"
    with pytest.raises(InputError, match=r"would be the same trial.* from rng"):
        cell_of(tmp_path, change, settings=[{"accrual": {"duration": 1}, "cutoff": {"time": 1.2}}])


def test_seeded_lives_under_random_arms_and_censoring_warn(tmp_path):
    change = "data['time'] = np.minimum(np.random.default_rng(1).random(n), data['time'])"
    with pytest.warns(DataWarning, match="of its times were the same"):
        cell_of(tmp_path, change)


@pytest.mark.parametrize("digits", [0, 2, 9])
def test_fixed_covariates_and_arms_with_random_outcomes_are_fine(tmp_path, digits):
    change = "data['x'] = np.random.default_rng(1).random(n); data['treatment'] = np.arange(n) % 2"
    cell = cell_of(tmp_path, f"{change}; data['time'] = data['time'].round({digits}).clip(0, 1)")
    assert cell.draw(0).X["x"].equals(cell.draw(1).X["x"])
