"""Studies of a user's generator whose subjects enter late, are sampled, or come in clusters."""

import numpy as np
import pytest

from pvrf_sim.basics.errors import DataWarning, InputError
from tests.study.support import RMST, run

COHORT = """
import numpy as np, pandas as pd

def simulate(n, rng, part):
    group = np.arange(n) // 10
    data = pd.DataFrame({"x": rng.integers(2, size=n), "treatment": rng.integers(2, size=n)})
    draws = rng.random(n)
    if part == "cluster":
        data["cluster"], data["treatment"] = [f"clinic {each}" for each in group], group % 2
        draws = np.where(rng.random(n) < 0.7, rng.random(n)[group], draws)
    data["time"], data["event"] = -np.log(draws) / rate(data), 1
    if part == "entry":
        data["entry"] = rng.uniform(-0.5, 1, n).clip(0)
        return data[data["entry"] < data["time"]]
    if part == "weights":
        data["weights"] = np.where(data["time"] < 0.5, 1, 3)
        return data[rng.random(n) * data["weights"] < 1]
    return data

def rate(X):
    return (0.5 + X["x"]) * (1 + X["treatment"] * X["x"])

def true_rmst(X, tau, part):
    return -np.expm1(-rate(X) * tau) / rate(X)
"""
TRUTH = (-np.expm1(-1.5) / 1.5 + np.expm1(-3) / 3) / 2


@pytest.fixture(autouse=True)
def short_pilot(monkeypatch):
    monkeypatch.setattr("pvrf_sim.simulation.calibration.pilot._MOST_SAMPLES", 16)


def study(folder, part, is_named=True, **changes):
    (folder / "cohort.py").write_text(COHORT)
    generator = {"function": "cohort:simulate", "params": {"part": part}}
    keys = dict.fromkeys(["covariates", "effects", "treatment", "settings"])
    keys |= {
        "n_train": 400,
        "n_test": 40,
        "tau": {"values": [1]},
        "methods": [RMST],
        "replications": 150,
    }
    generator |= {part: part} if is_named else {}
    return run(folder, **keys | changes, generator=generator)[0]


@pytest.mark.parametrize("part", ["entry", "weights", "cluster"])
def test_the_truth_is_the_populations_and_the_standard_error_fits(tmp_path, part):
    rows = study(tmp_path, part)
    assert rows["ate_true"][0] == pytest.approx(TRUTH, abs=3e-3)
    assert rows["ate"].mean() == pytest.approx(TRUTH, abs=3.5 * rows["ate"].sem())
    assert rows["ate_se"].mean() == pytest.approx(rows["ate"].std(), rel=0.2)


@pytest.mark.parametrize("method", ["logrank", "toy_methods:Toy"])
def test_a_method_that_does_not_take_clusters_is_refused_by_name(tmp_path, method):
    with pytest.raises(InputError, match=r"mine.*cluster"):
        study(tmp_path, "cluster", methods=[{"name": "mine", "method": method}])


def test_a_column_that_the_config_does_not_name_gets_a_warning(tmp_path):
    with pytest.warns(DataWarning, match="add 'entry: entry'"):
        study(tmp_path, "entry", is_named=False, replications=1)
