import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pvrf_sim import survival_outcome
from pvrf_sim.basics.errors import InputError
from pvrf_sim.methods.registry import build_estimator, entries

ROOT = Path(__file__).parents[2]
TOY = ROOT / "tests/study/toy_methods.py"
KNOWN = {"terms": ("x1",), "treatment": "treatment", "transition": 1.0}


@pytest.mark.parametrize("name", sorted(set(entries()) - {"pseudo_values", "logrank", "maxcombo"}))
def test_every_method_is_built_and_only_reference_sees_the_truth(name):
    params = build_estimator(name, tau=2, random_state=7, known=KNOWN).get_params()
    assert params["tau"] == 2
    assert params.get("random_state", 7) == 7
    assert ("terms" in params or "transition" in params) == (name == "reference")


def test_an_inner_regressor_takes_parameters_and_keeps_a_seed_of_its_own():
    params = {"regressor": "sklearn.tree:DecisionTreeRegressor", "regressor__max_depth": 2}
    inner = build_estimator("pseudo_values", params, tau=1, random_state=7).regressor
    assert (inner.max_depth, inner.random_state) == (2, 7)
    params["regressor__random_state"] = 3
    assert (
        build_estimator("pseudo_values", params, tau=1, random_state=7).regressor.random_state == 3
    )


@pytest.mark.parametrize(
    ("method", "params", "message"),
    [
        ("reference", {}, "must be told the terms"),
        ("gee", {"link": "log"}, "'link' is not yours to set"),
        ("pseudo_values", {}, "needs params"),
        ("pseudo_values", {"regressor": "Ridge"}, "needs params"),
        ("sklearn.linear_model:Ridge", {}, "use method: pseudo_values"),
        ("math:pi", {}, "not an estimator"),
    ],
)
def test_a_mistake_is_named(method, params, message):
    with pytest.raises(InputError, match=message):
        build_estimator(method, params, tau=1)


def test_each_config_gets_the_module_that_lies_beside_it(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "helper.py").write_text(f"HOME = '{name}'\n")
        code = f"{TOY.read_text()}\nimport helper\nToy.home = helper.HOME\n"
        (tmp_path / name / "mine.py").write_text(code)
    homes = [build_estimator("mine:Toy", tau=1, folder=tmp_path / name).home for name in "aba"]
    assert homes == ["a", "b", "a"]
    with pytest.raises(InputError, match="No module named 'mine'"):
        build_estimator("mine:Toy", tau=1, folder=tmp_path)


def test_a_large_seed_is_folded_only_for_estimators_that_refuse_it():
    params = {"regressor": "sklearn.tree:DecisionTreeRegressor"}
    model = build_estimator("pseudo_values", params, tau=1, random_state=2**40 + 3)
    model.fit(np.arange(4.0)[:, None], survival_outcome([0.5, 1, 2, 3], [1, 1, 1, 1]))
    assert build_estimator("cart_forest", tau=1, random_state=2**40).random_state == 2**40


def test_an_installed_package_adds_methods_but_replaces_none(tmp_path, monkeypatch):
    shutil.copy(TOY, tmp_path / "plugin.py")
    info = tmp_path / "plugin-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: plugin\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[pvrf_sim.methods]\nmine=plugin:Toy\ncox=plugin:Toy\n")
    monkeypatch.syspath_prepend(tmp_path)
    entries.cache_clear()
    try:
        assert build_estimator("mine", {"after": 3}, tau=1).after == 3
        assert type(build_estimator("cox", tau=1)).__name__ == "CoxRMST"
    finally:
        entries.cache_clear()


def test_the_worked_example_integrates_its_own_survival_curve():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"z": rng.normal(size=100), "a": rng.normal(size=100)})
    y = survival_outcome(rng.weibull(1.5, 100) * np.exp(X["z"]), rng.random(100) < 0.8)
    model = build_estimator("weibull_aft:WeibullRMST", tau=1.5, folder=ROOT / "configs").fit(X, y)
    times = np.linspace(1e-9, 1.5, 2001)
    curves = model.model_.predict_survival_function(X, times=times)
    assert model.predict(X) == pytest.approx(np.trapezoid(curves, times, axis=0), rel=1e-4)
