"""Factors: what they expand to, how they are refused, and how their studies are extended."""

import math
import re

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from pvrf_sim import InputError, load_scenario
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.config.terms import parse_term
from pvrf_sim.report.study.page import study_report
from pvrf_sim.report.study.reproduction import reproduction
from pvrf_sim.study.planning.one_size import at_one_size
from pvrf_sim.study.scenario.cells import calibrated_cells
from pvrf_sim.study.scenario.references import substituted
from pvrf_sim.study.store.manifest import read_manifest
from pvrf_sim.study.store.results import open_studies
from tests.study.support import TRIAL, assert_same_rows, run, write_config

DROP_OUT = {"none": None, "heavy": {"rate": 0.5}}
SETTING = {"censoring": "$drop_out", "cutoff": {"events": "0.75 * $patients"}}
GRID = TRIAL | {
    "factors": {"patients": [50, 80], "delay": [0, 0.5], "drop_out": DROP_OUT},
    "n_train": "$patients",
    "treatment": {"effect": {0: 0, "$delay": "log(0.7)"}},
    "settings": [SETTING],
    "tau": {"values": [0.4]},
    "methods": ["logrank"],
}
TWO_SETTINGS = [{"name": "early", "event": {"median": 4}}, {"name": "late"}]


def loaded(folder, overrides=None, **changes):
    return load_scenario(write_config(folder, **GRID | changes), overrides)


def with_levels(**levels):
    return {"factors": GRID["factors"] | levels}


def test_every_combination_is_the_design_written_out(tmp_path):
    variants = loaded(tmp_path).variants
    assert len(variants) == 8
    assert variants[3].values == {"patients": 50, "delay": 0.5, "drop_out": "heavy"}
    assert [each.config.settings[0].cutoff.events for each in variants[3:5]] == [38, 60]
    assert variants[0].config.treatment.effect == {0: math.log(0.7)}
    plain = GRID | {"factors": None, "n_train": 50, "treatment": {"effect": {0.5: "log(0.7)"}}}
    plain["settings"] = [{"censoring": {"rate": 0.5}, "cutoff": {"events": 38}}]
    rows = run(tmp_path / "grid", **GRID)[0]
    chosen = rows.query("patients == 50 and delay == 0.5 and drop_out == 'heavy'")
    assert_same_rows(chosen.drop(columns=[*GRID["factors"]]), run(tmp_path / "plain", **plain)[0])


@given(st.floats(-9, 9), st.integers(-9, 9))
def test_a_level_enters_a_term_as_one_number(first, second):
    text = substituted("x - $a**2 * $b", {"a": first, "b": second}.get)
    assert parse_term(text).evaluate({"x": [1.0]}) == pytest.approx(1 - first**2 * second)


@pytest.mark.parametrize(("share", "events"), [(0.07, 7), (0.55, 55), (0.551, 56)])
def test_a_count_is_rounded_up_beyond_rounding_error(tmp_path, share, events):
    changes = {"factors": {"share": [share]}, "n_train": 100, "treatment": None}
    scenario = loaded(tmp_path, **changes, settings=[{"cutoff": {"events": "$share * 100"}}])
    assert scenario.config.settings[0].cutoff.events == events


def test_time_0_gives_way_to_a_factor_in_either_order(tmp_path):
    scenario = loaded(tmp_path, treatment={"effect": {"$delay": -1, 0: 0.2}})
    effects = [each.config.treatment.effect for each in scenario.variants[1:3]]
    assert effects == [{0: -1}, {0: 0.2, 0.5: -1}]


@pytest.mark.parametrize(
    ("zero", "plain"),
    [
        ({"accrual": {"duration": 0}, "cutoff": {"time": 2}}, {"cutoff": {"time": 2}}),
        ({"censoring": {"rate": 0}, "competing": {"rate": 0}}, {}),
        ({"cutoff": {"events": 9, "min_follow_up": 0, "not_before": 0}}, {"cutoff": {"events": 9}}),
        ({"transition": 0}, {}),
    ],
)
def test_a_level_of_0_gives_the_trial_without_that_key(tmp_path, zero, plain):
    effect = (
        {"effect": 3, "effect_after_transition": -1} if "transition" in zero else {"effect": -1}
    )
    first, second = (
        calibrated_cells(load_scenario(write_config(tmp_path, **TRIAL | changes)))[0]
        for changes in (
            {"settings": [zero], "treatment": effect},
            {"settings": [plain], "treatment": {"effect": -1}},
        )
    )
    np.testing.assert_array_equal(first.draw(0).time, second.draw(0).time)
    assert first.population.horizons == second.population.horizons


def test_levels_may_be_expressions_or_refer_to_other_factors_and_mix_with_vary(tmp_path):
    levels = with_levels(delay=[0, "1/4"], drop_out={"some": {"rate": "$delay + 1"}})
    scenario = loaded(tmp_path, **levels, vary={"n_test": [5, "2*$patients"]})
    last = scenario.variants[-1]
    assert list(last.values.values()) == [80, 0.25, "some", "2*$patients"]
    assert (last.config.settings[0].censoring.rate, last.config.n_test) == (1.25, 160)


@pytest.mark.parametrize(
    ("factors", "expected"),
    [({"k": [4]}, [4, 2, math.log(4), "$k", "d$k"]), (None, None)],
)
def test_a_generator_gets_numbers_and_without_factors_its_dollars(tmp_path, factors, expected):
    given_params = {"all": ["$k", "$k/2", "log($k)", "$$k", "d$k"]}
    generator = {"function": "math:sqrt", "params": given_params}
    changes = {"factors": factors, "n_train": 50, "treatment": None, "settings": None}
    params = loaded(tmp_path, **changes, generator=generator).variants[0].config.generator.params
    assert params["all"] == (expected or given_params["all"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (with_levels(spare=[1]), r"line \d+: factors.spare: is not used"),
        ({"n_train": "$pateints"}, "n_train: there is no factor 'pateints'. Did you mean"),
        (with_levels(tau=[1]), "the results have a column 'tau'"),
        (with_levels(power=[1]), "the results have a column 'power'"),
        (with_levels(**{"a b": [1]}), "a factor's name has"),
        (with_levels(delay=[]), "factors.delay: should be a list"),
        (with_levels(delay=[1, "2/2"]), "has a value twice"),
        (with_levels(delay=[1, -1]), "with patients = 50, delay = -1, drop_out = none, line"),
        (with_levels(delay=["$delay"]), "refers to itself"),
        (with_levels(delay=[[1]]), "must stand for a number or for text"),
        (with_levels(delay=[*range(501)]), "2,004 combinations"),
        ({"n_train": "2 * $drop_out"}, r"needs a number for \$drop_out"),
        ({"test": {"alpha": "$delay"}}, "test.alpha: cannot depend on the factor 'delay'"),
        ({"vary": {"n_train": [20, 30]}}, "which vary would replace"),
        ({"factors": None}, "list it under 'factors'"),
        (with_levels(h=[[1], [1, 2]]) | {"tau": {"values": "$h"}}, "as many horizons"),
    ],
)
def test_a_mistake_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, **changes)


def test_an_override_sets_or_selects_levels(tmp_path):
    overrides = {"factors.patients": 70, "factors.drop_out": "heavy", "factors.delay": [2]}
    (variant,) = loaded(tmp_path, overrides | {"factors.drop_out.heavy.rate": 3}).variants
    assert variant.values == {"patients": 70, "delay": 2, "drop_out": "heavy"}
    assert variant.config.settings[0].censoring.rate == 3
    with pytest.raises(InputError, match=r"Set factors\.delay"):
        loaded(tmp_path, {"delay": 2})
    with pytest.raises(InputError, match="no level 'heavey'"):
        loaded(tmp_path, {"factors.drop_out": "heavey"})


@pytest.mark.parametrize(
    "changes",
    [
        {"vary": {"settings.0.censoring": [{"rate": 0.02}, {"rate": 0.1}]}},
        {
            "factors": {"m": [1, 2]},
            "settings": [{"name": "early", "follow_up": "$m"}, {"name": "late"}],
        },
        {
            "vary": {"treatment.effect": [0, 1]},
            "settings": [{"name": "early"}, {"name": "late", "event_b": {"rate": 2}}],
        },
    ],
)
def test_a_setting_that_a_factor_does_not_reach_is_named(tmp_path, changes):
    with pytest.warns(DataWarning, match="the setting 'late'") as caught:
        run(tmp_path, **TRIAL | {"settings": TWO_SETTINGS} | changes)
    assert [each.message.kind.name for each in caught] == ["setting_not_varied"]
    manifest = read_manifest(tmp_path / "out" / "tiny")
    assert list(manifest.unreached_settings.values()) == [["late"]]


def test_the_report_tells_the_factors_changing_terms_and_timing_rules(tmp_path):
    cutoff = {"events": 20, "min_follow_up": 0.5, "time": 9}
    early = {"name": "early", "censoring": "$drop_out", "cutoff": cutoff}
    changes = {"factors": {"drop_out": DROP_OUT}, "settings": [early, {"name": "late"}]}
    changes |= {"tau": {"values": [0.4]}, "effects": {"x1": {2: 0.5}}, "methods": ["logrank"]}
    with pytest.warns(DataWarning, match="the setting 'late'"):
        run(tmp_path, **changes)
    page = " ".join(study_report(open_studies(tmp_path / "out"), [], []).split())
    assert "none (none), heavy (rate: 0.5)" in page
    assert re.findall(r"does not change the setting (\w+)", page) == ["late"]
    assert "[0 from time 0, 0.5 from time 2] x1" in page
    assert re.search("once 20 events .* followed for 0.5, but at calendar time 9 at the", page)


def test_a_label_of_nothing_warns_but_that_of_an_unselected_method_does_not(tmp_path):
    path = write_config(tmp_path, **TRIAL, labels={"rmst": "RMST", "logrnak": "Log-rank"})
    with pytest.warns(DataWarning, match="labels.logrnak .* 'logrank'") as caught:
        load_scenario(path, methods=["logrank"])
    assert len(caught) == 1


def test_a_new_level_computes_only_its_rows_and_labels_are_free(tmp_path):
    grid = GRID | {"tau": {"values": ["0.2 + $delay/5"]}}
    assert run(tmp_path, **grid)[1] == 24
    more = grid | with_levels(delay=[0, 0.25, 0.5])
    rows, n_computed = run(tmp_path, **more)
    assert n_computed == 12
    assert_same_rows(rows, run(tmp_path / "fresh", **more)[0])
    assert run(tmp_path, **grid | with_levels(delay=[1]), labels={"delay": "Delay"})[1] == 12
    assert run(tmp_path, **more, labels={"delay": "Lag"})[1] == 0
    assert read_manifest(tmp_path / "out" / "tiny").config["labels"] == {"delay": "Lag"}


@pytest.mark.parametrize("delays", [[0, 0.5], [0.5, 1], [1]])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"settings": [SETTING | {"cutoff": {"events": "0.5 * $patients"}}]}, "cutoff.events was"),
        ({"settings": [SETTING | {"event": {"rate": 2}}]}, "event"),
        ({"treatment": {"effect": {0: 0, "$delay": -1}}}, "treatment.effect"),
        (with_levels(drop_out=DROP_OUT | {"heavy": {"rate": 0.6}}), "rate was 0.5"),
        ({"seed": 6}, "seed was"),
    ],
)
def test_a_changed_design_is_refused_at_old_and_new_levels(tmp_path, delays, changes, message):
    run(tmp_path, **GRID, replications=1)
    changed = GRID | changes
    with pytest.raises(InputError, match=message):
        run(tmp_path, **changed | {"factors": changed["factors"] | {"delay": delays}})


def test_the_reports_config_gives_the_study_again(tmp_path):
    rows, _ = run(tmp_path, **GRID)
    again = reproduction(read_manifest(tmp_path / "out" / "tiny"))
    assert again.is_whole
    assert_same_rows(rows, run(tmp_path / "again", **TRIAL | yaml.safe_load(again.config))[0])


@pytest.mark.parametrize(
    ("setting", "kind", "n_searches"),
    [
        (SETTING, "size_is_searched", 4),
        (SETTING | {"cutoff": {"events": "$patients - 20"}}, "level_held_fixed", 8),
        (SETTING | {"accrual": {"per_time": "$patients / 12"}}, "level_held_fixed", 8),
    ],
)
def test_a_search_drops_a_factor_only_if_it_is_the_size_alone(tmp_path, setting, kind, n_searches):
    with pytest.warns(DataWarning) as caught:
        scenario = at_one_size(loaded(tmp_path, settings=[setting]))
    assert [each.message.kind.name for each in caught] == [kind]
    assert len(scenario.variants) == n_searches
