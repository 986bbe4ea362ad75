import pytest

from pvrf_sim.basics.errors import InputError
from pvrf_sim.study.scenario.loading import load_scenario
from tests.study.support import toy, write_config


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n_trian": 5}, r"tiny.yaml, line \d+: n_trian: unknown key. Did you mean 'n_train'"),
        ({"settings": [{"censoring": {"proprtion": 0.3}}]}, "Did you mean 'proportion'"),
        ({"replications": True}, "replications: should be a whole number"),
        ({"replications": 10**9}, "4,000,000,000 rows, and the limit is"),
        ({"n_train": 10**9}, "n_train: should be less than"),
        ({"effects": {"x9": 1}}, r"line \d+: effects: the term 'x9'"),
        ({"methods": ["cocks"]}, r"line \d+: methods.0: unknown method 'cocks'"),
        ({"methods": ["cox", "cox"]}, "cox is given more than once"),
        ({"methods": [toy("a", falt=1)]}, "no parameter 'falt'. Did you mean 'fault'"),
        ({"methods": [toy("a", tau=1)]}, "'tau' is not yours to set"),
        ({"methods": [{"name": "cox", "parms": {}}]}, "methods.0.parms: .* 'params'"),
        ({"methods": [{"name": "cart_forest", "params": {"n_estimators": 0}}]}, "0: n_estimators"),
        ({"methods": [{"name": "cart_forest", "params": {"tuning_grid": [4]}}]}, "the 3 covar"),
        ({"methods": [{"name": "gee", "params": {"censoring_model": "km"}}]}, "None or 'cox'"),
        ({"methods": [{"name": "sparse_hazard", "params": {"penalty": -1}}]}, "0: penalty"),
        ({"methods": [{"name": "ensemble", "params": {"members": []}}]}, "0: members must"),
        ({"time": "t", "event": "e"}, "Use `pvrf-sim analyze`"),
        ({"methods": ["nowhere:Model"]}, "cannot import 'nowhere:Model'"),
        ({"methods": ["__main__:Model"]}, "workers cannot import __main__"),
        ({"methods": [{"name": "gee", "interval": "kaplan_meier"}]}, "goes with"),
        ({"methods": [{"name": "gee", "interval_params": {"n_folds": 3}}]}, "doubly_robust"),
        ({"vary": {"n_trian": [50]}}, r"\(vary\): n_trian: unknown key"),
        ({"vary": {"n_train": [50, -1]}}, r"\(vary\): n_train: should be greater"),
        ({"vary": {"treatment.effect": [1, 1.0]}}, "has a value twice"),
        ({"vary": {"tau.values": [[1]]}}, "cannot be varied"),
        ({"vary": {"treatment": [{"effect": 1}], "treatment.effect": [2]}}, "also varied"),
        ({"vary": {"seed": [*range(99)], "n_test": [*range(1, 99)]}}, "9,702 combinations"),
        ({"vary": {"treatment.effect": [0.5, "1/2"]}}, "has a value twice"),
        ({"vary": {"test.alpha": [0.1]}}, "cannot be varied"),
        ({"test": {"margin": -1}}, r"line \d+: test.margin: needs 'alternative"),
        ({"metrics": {"mae": "nowhere:mae"}}, "metrics.mae: cannot import"),
        ({"metrics": {"m ae": "toy_methods:Toy"}}, "cannot name a column"),
        (
            {"settings": [{"event": {"medain": 3}}]},
            r"line \d+: settings.0.event.medain: .*'median'",
        ),
        ({"settings": [{"event": {"rate": float("inf")}}]}, "event.rate: .inf is not a finite"),
        ({"settings": [{"competing": {"rate": 1}}]}, "methods.0: .*toy"),
        ({"treatment": {"effect": {0: 1, 4: "log(-1)"}}}, "treatment.effect.4: .*not finite"),
    ],
)
def test_a_mistake_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write_config(tmp_path, **changes))


@pytest.mark.parametrize(
    "name", ["../up", "a/b", ".hidden", "figures", "", "CON", "nul.x", "Com1", "a:b"]
)
def test_a_name_stays_inside_the_output_folder(tmp_path, name):
    with pytest.raises(InputError, match="cannot name the study's folder"):
        load_scenario(write_config(tmp_path), {"name": name})


def test_overrides_reach_lists_terms_and_shorthand_methods(tmp_path):
    overrides = {
        "settings.0.event.shape": 2,
        "effects.(x1 > 0.5)": 1.5,
        "methods.1.interval": "kaplan_meier",
        "vary.treatment.effect": [0, 1],
    }
    scenario = load_scenario(write_config(tmp_path), overrides)
    assert scenario.config.settings[0].event.shape == 2
    assert scenario.config.effects == {"x1": 0.5, "(x1 > 0.5)": 1.5}
    assert scenario.config.methods[1].interval == "kaplan_meier"
    assert [variant.config.treatment.effect for variant in scenario.variants] == [0, 1]


def test_overrides_and_vary_reach_the_times_of_a_schedule(tmp_path):
    path = write_config(tmp_path, treatment={"effect": {0: 0, 0.5: 1}})
    overrides = {"treatment.effect.0.5": 2, "vary.treatment.effect.4": [0, "6/4"]}
    variant = load_scenario(path, overrides).variants[1]
    assert variant.config.treatment.effect == {0: 0, 0.5: 2, 4: 1.5}


def test_a_varied_expression_is_a_number_and_anything_else_is_text(tmp_path):
    vary = {
        "treatment.effect": [0, "-3/4"],
        "treatment.allocation": ["random", "fixed"],
        "settings.0.missing.x1": ["1/5"],
        "settings.0.event": [{"distribution": "piecewise", "hazards": {0: 1, "1/2": 2}}],
    }
    scenario = load_scenario(write_config(tmp_path, vary=vary, methods=["kaplan_meier"]))
    assert scenario.config.vary["treatment.effect"] == [0, -0.75]
    law = '{"distribution": "piecewise", "hazards": {"0": 1, "1/2": 2}}'
    assert list(scenario.variants[2].values.values()) == [-0.75, "random", 0.2, law]


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("settings.3.name", "a position from 0 to 0"),
        ("seed.x", "single value"),
        ("n_tset", "as overridden: n_tset: unknown key"),
        ("n_train", "Set vary.n_train instead"),
    ],
)
def test_an_override_that_would_do_nothing_is_refused(tmp_path, key, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write_config(tmp_path, vary={"n_train": [50, 60]}), {key: 70})


def test_methods_are_selected_from_the_config_before_the_registry(tmp_path):
    path = write_config(tmp_path, methods=[toy("cox", after=1), "broken:Import"])
    methods = load_scenario(path, methods=["cox", "kaplan_meier"]).config.methods
    assert [method.method for method in methods] == ["toy_methods:Toy", "kaplan_meier"]
    with pytest.raises(InputError, match="no method 'coxx'"):
        load_scenario(path, methods=["coxx"])
