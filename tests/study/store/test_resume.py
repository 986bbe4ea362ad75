import shutil
from dataclasses import replace
from unittest.mock import patch

import pandas as pd
import pytest

from pvrf_sim import load_scenario, read_results
from pvrf_sim.basics.errors import DataWarning, InputError
from pvrf_sim.simulation.calibration import calibrate
from pvrf_sim.study.scenario.cells import calibrated_cells
from pvrf_sim.study.store.locks import Locks, Shard
from pvrf_sim.study.store.manifest import describe_run
from pvrf_sim.study.store.writer import Store
from tests.study.store.support import contents, editing_manifest, made_up, save
from tests.study.support import BASE, TRIAL, assert_same_rows, run, toy, write_config

OWN = {"function": "my_design:simulate"}
GENERATOR = """
import pandas as pd

def simulate(n, rng):
    arms, times = rng.integers(2, size=n), rng.exponential(size=n)
    return pd.DataFrame(dict(treatment=arms, time=times, event=True))

def true_rmst(X, tau):
    return tau / 2 + {effect} * (X["treatment"] - 0.5)
"""
TWO_SETTINGS = [{"censoring": {"proportion": 0}}, *BASE["settings"]]
SHAPE_2 = {"censoring": {"proportion": 0.3, "shape": 2}}


def test_a_finished_study_is_two_files_without_a_path_of_this_machine(tmp_path):
    run(tmp_path)
    before = contents(tmp_path)
    assert set(before) == {"manifest.json", "metrics.parquet"}
    assert tmp_path.name.encode() not in before["manifest.json"]
    assert run(tmp_path)[1] == 0
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("first", "later", "n_new"),
    [
        ({}, {"replications": 5}, 8),
        ({}, {"methods": [toy("new"), *BASE["methods"]]}, 6),
        ({}, {"tau": {"values": [0.2, 0.4, 0.8]}}, 6),
        ({"tau": {"quantiles": [0.7]}}, {"tau": {"quantiles": [0.5, 0.7]}}, 6),
        ({}, {"settings": TWO_SETTINGS}, 12),
        ({"vary": {"effects.x2": [0]}}, {"vary": {"effects.x2": [0.5, 0]}}, 12),
    ],
)
def test_growing_a_study_computes_only_what_is_new(tmp_path, first, later, n_new):
    run(tmp_path / "grown", **first)
    grown, n_computed = run(tmp_path / "grown", **later)
    assert n_computed == n_new
    assert_same_rows(grown, run(tmp_path / "fresh", **later)[0])
    again, n_computed = run(tmp_path / "grown", **first)
    assert n_computed == 0
    assert_same_rows(again, grown)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 6}, "seed was 5 and is now 6"),
        ({"effects": {"x1": 0.6}}, "effects.x1 was 0.5 and is now 0.6"),
        ({"effects": {}}, "effects.x1 was 0.5 and is now not set"),
        ({"n_test": 60, "settings": TWO_SETTINGS[:1]}, "n_test was 50 and is now 60"),
        (
            {"settings": [{"censoring": {"proportion": 0.3, "shape": 2}}]},
            "settings.0.3.censoring.shape was 1.0 and is now 2.0",
        ),
        ({"methods": [toy("toy", after=1)]}, "methods.toy.params.after was not set and is now 1"),
        ({"test": {"alternative": "b_longer"}}, 'alternative was "two_sided" and is now "b_'),
        ({"vary": {"n_train": [120]}}, r"vary had the keys \[\] and now has \[n_train\]"),
    ],
)
def test_a_changed_study_is_refused_unless_overwritten(tmp_path, changes, message):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        run(tmp_path, **changes)
    assert contents(tmp_path) == before
    rows, n_computed = run(tmp_path, {"overwrite": True}, **changes)
    assert n_computed == len(rows)


def test_a_parameter_of_another_type_is_a_change(tmp_path):
    run(tmp_path, methods=[toy("m", after=1)])
    with pytest.raises(InputError, match=r"was 1 and is now 1\.0"):
        run(tmp_path, methods=[toy("m", after=1.0)])


@pytest.mark.parametrize("name", ["censoring_rate", "mean time of the generator", "tau"])
def test_a_different_calibration_is_refused(tmp_path, name):
    save(tmp_path, tau={"quantiles": [0.5]})
    with editing_manifest(tmp_path) as manifest:
        calibrated = manifest.cells[0].calibrated
        values = calibrated["horizons"][0] if name == "tau" else calibrated
        values[name] = 1.01 * values.get(name, 1)
    with pytest.raises(InputError, match=f"calibrated {name}"):
        save(tmp_path, tau={"quantiles": [0.5]})


def test_a_machine_that_rounds_differently_continues_at_the_stored_horizons(tmp_path):
    def elsewhere(design, setting):
        population = calibrate(design, setting)
        horizons = tuple(each._replace(tau=each.tau * (1 + 1e-14)) for each in population.horizons)
        rate = population.censoring_rate * (1 - 1e-14)
        return replace(population, censoring_rate=rate, horizons=horizons)

    tau = {"quantiles": [0.5, 0.7]}
    run(tmp_path, tau=tau)
    with patch("tests.study.support._calibrate_once", elsewhere):
        rows, n_computed = run(tmp_path, tau=tau, replications=5)
    assert (n_computed, rows["tau"].nunique()) == (8, 2)
    assert_same_rows(rows, run(tmp_path / "fresh", tau=tau, replications=5)[0])


def test_only_failed_fits_are_retried(tmp_path):
    flag = tmp_path / "flag"
    flag.touch()
    methods = [toy("m", fault="raise", after=0.5, flag=str(flag)), toy("w", fault="warn")]
    assert (run(tmp_path, methods=methods)[0]["status"] == "failed").sum() == 3
    flag.unlink()
    rows, n_computed = run(tmp_path, methods=methods)
    assert n_computed == 3
    assert_same_rows(rows, run(tmp_path / "fresh", methods=methods)[0])


def test_three_shards_make_the_whole(tmp_path):
    for shard in ("3/3", "1/3"):
        with pytest.warns(DataWarning, match="unfinished"):
            run(tmp_path, {"shard": shard}, replications=4)
    rows, n_computed = run(tmp_path, {"shard": "2/3"}, replications=4)
    assert n_computed == 4
    assert_same_rows(rows, run(tmp_path / "whole", replications=4)[0])


@pytest.mark.parametrize("shard", [None, "1/2", "2/3"])
def test_two_runs_cannot_do_the_same_work(tmp_path, shard):
    other = Locks(tmp_path / "out/tiny", Shard(1, 2))
    other.claim()
    with pytest.raises(InputError, match="Another run is doing the same work"):
        run(tmp_path, {"shard": shard})
    with pytest.warns(DataWarning, match="unfinished"):
        assert run(tmp_path, {"shard": "2/2"})[1] == 4
    other.release()


def test_a_copy_of_a_study_is_not_counted_twice(tmp_path):
    run(tmp_path)
    shutil.copytree(tmp_path / "out/tiny", tmp_path / "out/backup")
    with pytest.raises(InputError, match="both hold a study named 'tiny'"):
        read_results(tmp_path / "out")


def test_an_effect_by_time_resumes_and_may_be_varied_further(tmp_path):
    treatment = {"effect": {0: 0, 0.5: -0.5}}
    run(tmp_path, treatment=treatment, vary={"treatment.effect.0": [0]})
    assert run(tmp_path, treatment=treatment, vary={"treatment.effect.0": [0, 0.1]})[1] == 12
    with pytest.raises(InputError, match=r"effect\.0\.5 was -0\.5 and is now -1"):
        run(tmp_path, treatment={"effect": {0: 0, 0.5: -1}}, vary={"treatment.effect.0": [0.2]})


def test_another_covariate_file_may_be_varied_and_a_changed_one_is_refused(tmp_path):
    def with_files(*names):
        covariates = [{"names": ["x1"], "file": "a.csv"}]
        return run(tmp_path, covariates=covariates, vary={"covariates.0.file": list(names)})

    for name, last in (("a.csv", 1), ("b.csv", 2)):
        (tmp_path / name).write_text(f"x1\n0\n{last}\n")
    with_files("a.csv")
    assert with_files("a.csv", "b.csv")[1] == 12
    (tmp_path / "a.csv").write_text("x1\n0\n3\n")
    with pytest.raises(InputError, match="sha256 was"):
        with_files("a.csv")


def test_a_generator_whose_truth_was_edited_is_refused(tmp_path):
    def save_with(effect):
        # A folder for each version, since a process imports a module once.
        folder = tmp_path / str(effect)
        folder.mkdir()
        (folder / "out").symlink_to(tmp_path / "out")
        (folder / "my_design.py").write_text(GENERATOR.format(effect=effect))
        design = dict.fromkeys(["covariates", "effects", "treatment", "settings"])
        scenario = load_scenario(write_config(folder, generator=OWN, **design))
        wanted = describe_run(scenario, calibrated_cells(scenario))
        with Store(folder / "out/tiny", wanted, Shard(), overwrite=False) as store:
            store.begin()

    (tmp_path / "out").mkdir()
    save_with(0.1)
    with pytest.raises(InputError, match="the calibrated true contrast"):
        save_with(0.2)


def test_asking_for_less_does_not_make_a_study_look_finished(tmp_path):
    save(tmp_path, made_up(range(3)), replications=5)
    save(tmp_path, replications=2)
    with pytest.warns(DataWarning, match="3 of 5 rows"):
        read_results(tmp_path / "out")


def test_a_mapping_with_integer_keys_resumes(tmp_path):
    def methods(sign):
        regressor = "sklearn.tree:DecisionTreeRegressor"
        params = {"regressor": regressor, "regressor__monotonic_cst": {0: sign}}
        return [{"name": "m", "method": "pseudo_values", "params": params}]

    run(tmp_path, methods=methods(1), replications=1)
    assert len(run(tmp_path, methods=methods(1), replications=2)[0]) == 4
    with pytest.raises(InputError, match=r"monotonic_cst\.0 was 1 and is now -1"):
        run(tmp_path, methods=methods(-1))


def test_alpha_and_the_direction_of_reports_may_change(tmp_path):
    run(tmp_path)
    assert run(tmp_path, test={"alpha": 0.01}, report_as="b_minus_a")[1] == 0
    with editing_manifest(tmp_path) as manifest:
        assert (manifest.test.alpha, manifest.config["report_as"]) == (0.01, "b_minus_a")


@pytest.mark.parametrize(
    ("key", "value"), [("estimand", "log_rmst_ratio"), ("margin", 0.1), ("covariates", ["x1"])]
)
def test_what_a_method_estimates_tests_and_sees_may_not_change(tmp_path, key, value):
    method = {"name": "m", "method": "gee", "interval": "doubly_robust"}
    design = {"replications": 1, "test": {"alternative": "b_longer"}}
    save(tmp_path, methods=[method], **design)
    with pytest.raises(InputError, match=rf"methods\.m\.{key} was"):
        save(tmp_path, methods=[method | {key: value}], **design)


def test_a_new_alpha_reaches_the_stored_file(tmp_path):
    run(tmp_path, **TRIAL, replications=30)
    test = {"alpha": 0.5, "spending": "pocock"}
    assert run(tmp_path, **TRIAL, replications=30, test=test)[1] == 0
    rows = pd.read_parquet(tmp_path / "out/tiny/metrics.parquet")
    assert rows["p_value"].between(0.05, 0.5).any()
    assert (rows["rejected"] == (rows["p_value"] < 0.5)).all()


ONE_SIDED = {"alternative": "b_longer"}
WITH_LOOKS = TRIAL["settings"][0] | {"name": "sequential", "looks": [{"time": 1.5}]}


@pytest.mark.parametrize(
    "change",
    [{"alpha": 0.01}, {"spending": "pocock"}, {"alternative": "a_longer"}, {"margin": -0.1}],
)
@pytest.mark.filterwarnings("ignore:.*does not use test.margin")
def test_with_looks_the_whole_test_is_part_of_the_design(tmp_path, change):
    run(tmp_path, **TRIAL | {"settings": [WITH_LOOKS]}, test=ONE_SIDED)
    for settings in ([WITH_LOOKS], TRIAL["settings"]):
        with pytest.raises(InputError, match=rf"test\.{next(iter(change))} was"):
            run(tmp_path, **TRIAL | {"settings": settings}, test=ONE_SIDED | change)


def test_looks_can_be_added_only_at_the_stored_alpha(tmp_path):
    run(tmp_path, **TRIAL)
    added = TRIAL | {"settings": [WITH_LOOKS]}
    with pytest.raises(InputError, match=r"test\.alpha was"):
        run(tmp_path, **added, test={"alpha": 0.01})
    assert run(tmp_path, **added, test={"spending": "pocock"})[1] == 6


def test_a_folder_that_holds_another_name_is_refused(tmp_path):
    run(tmp_path, name="other")
    (tmp_path / "out/other").rename(tmp_path / "out/tiny")
    with pytest.raises(InputError, match='name was "other" and is now "tiny"'):
        run(tmp_path)


def test_rows_without_their_manifest_are_not_adopted(tmp_path):
    run(tmp_path)
    (tmp_path / "out/tiny/manifest.json").unlink()
    with pytest.raises(InputError, match="has results but no manifest"):
        run(tmp_path, seed=6)


def test_other_package_versions_are_recorded_and_warned_of(tmp_path):
    run(tmp_path)
    with editing_manifest(tmp_path) as manifest:
        manifest.versions[0]["numpy"] = "0.1"
    with pytest.warns(DataWarning, match="several package versions"):
        run(tmp_path)
    with editing_manifest(tmp_path) as manifest:
        assert len(manifest.versions) == 2


@pytest.mark.parametrize(
    ("later", "message"),
    [
        ({"vary": {"effects.x2": [1]}, "settings": [SHAPE_2]}, r"shape was 1\.0 and is now 2\.0"),
        ({"vary": {"treatment.effect": [{0: 0, 1: 1}]}}, r"treatment\.effect \(as text\)"),
    ],
)
def test_a_new_value_of_vary_brings_no_other_change_with_it(tmp_path, later, message):
    save(tmp_path, vary={key: [0] for key in later["vary"]})
    with pytest.raises(InputError, match=message):
        save(tmp_path, **later)


def test_a_new_level_of_a_factor_computes_only_its_rows_and_labels_may_change(tmp_path):
    design = {"n_train": "$patients", "tau": {"values": ["$patients / 200"]}}
    before, _ = run(tmp_path, factors={"patients": [100]}, **design)
    more = {"factors": {"patients": [160, 100]}, "labels": {"patients": "Patients"}} | design
    rows, n_computed = run(tmp_path, **more)
    assert (n_computed, len(rows.merge(before))) == (6, 6)
    assert_same_rows(rows, run(tmp_path / "fresh", **more)[0])
    assert run(tmp_path, **more | {"labels": {"toy": "Mine"}})[1] == 0
    with editing_manifest(tmp_path) as manifest:
        assert manifest.config["labels"] == {"toy": "Mine"}
