"""Interim looks, against the same trials analysed once on each look's day."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from pvrf_sim import load_scenario
from pvrf_sim.basics.errors import InputError
from pvrf_sim.study.replication.boundaries import boundaries
from pvrf_sim.study.scenario.hypothesis import HypothesisTest
from pvrf_sim.study.store.results import all_rows, open_studies
from tests.study.support import RMST, TRIAL, run, write_config

TEST = {"alpha": 0.05, "alternative": "b_longer", "spending": "pocock"}
DESCRIBED = ["ate", "ate_se", "p_value", "cutoff_time", "n_events", "n_entered"]


def keys(events, looks=(), **changes):
    setting = {"accrual": {"duration": 1}, "cutoff": {"events": events}, "looks": list(looks)}
    trial = {"settings": [setting], "tau": {"values": [0.5]}, "test": TEST, "replications": 200}
    return TRIAL | trial | {"methods": [RMST], "treatment": {"effect": -0.6}} | changes


def rows_of(folder, *given, **changes):
    return run(folder, **keys(*given, **changes))[0]


@pytest.fixture(scope="module")
def at_50_and_100(tmp_path_factory):
    return [rows_of(tmp_path_factory.mktemp("once"), events) for events in (50, 100)]


def test_a_row_is_the_single_analysis_at_which_the_boundary_stops_it(tmp_path, at_50_and_100):
    rows, (first, last) = rows_of(tmp_path, 100, [{"events": 50, "futility": 0.5}]), at_50_and_100
    spent = [HypothesisTest(**TEST).spent(0.5), 0.05]
    wins, gives_up = first["p_value"] < spent[0], -ndtri(first["p_value"]) < 0.5
    stops = wins | gives_up
    assert min(wins.sum(), gives_up.sum(), (~stops).sum()) > 10
    assert rows["look"].tolist() == (2 - stops).tolist()
    assert rows[DESCRIBED].equals(first[DESCRIBED].where(stops, last[DESCRIBED], axis=0))
    information = zip(first["ate_se"] ** -2, last["ate_se"] ** -2, strict=True)
    levels = ndtr([-boundaries(spent, each, 1)[1] for each in information])
    assert rows["rejected"].tolist() == wins.where(stops, last["p_value"] < levels).tolist()


@pytest.mark.parametrize("look", [{"events": 50, "efficacy": False}, {"time": 0.4}])
def test_a_look_that_cannot_reject_passes_all_its_alpha_on(tmp_path, at_50_and_100, look):
    rows, (_, last) = rows_of(tmp_path, 100, [look]), at_50_and_100
    assert set(rows["look"]) == {2}
    assert rows[[*DESCRIBED, "rejected", "status"]].equals(last[[*DESCRIBED, "rejected", "status"]])


def test_the_level_holds_over_three_two_sided_looks(tmp_path):
    looks, test = [{"events": 40}, {"events": 70}], {"alpha": 0.2, "spending": "pocock"}
    changes = {"treatment": {}, "test": test, "methods": [RMST, "logrank"], "replications": 4000}
    rates = rows_of(tmp_path, 100, looks, **changes).groupby("method")["rejected"].mean()
    assert rates.tolist() == pytest.approx([0.2, 0.2], abs=3 * np.sqrt(0.16 / 4000))


def test_a_users_own_method_takes_looks(tmp_path):
    own = {"name": "own", "method": "toy_methods:Tester", "interval": "own"}
    own["params"] = {"answer": [-0.3, 0.1]}
    (row,) = rows_of(tmp_path, 100, [{"events": 50}], methods=[own], replications=1).itertuples()
    assert (row.look, row.rejected, row.n_events) == (1, 1, 50)


def test_a_metric_keeps_a_name_that_a_column_has(tmp_path):
    (tmp_path / "mine.py").write_text("def half(*given, **more):\n    return 0.5\n")
    rows = rows_of(tmp_path, 100, metrics={"look": "mine:half"}, replications=2)
    assert rows[["look", "trial_look"]].to_numpy().tolist() == [[0.5, 1]] * 2
    rows_of(tmp_path / "other", 100, name="other", replications=1)
    both = all_rows(open_studies(tmp_path / "out") + open_studies(tmp_path / "other/out"))
    assert both["look"].fillna(0).tolist() == [0.5, 0.5, 0]
    assert both["trial_look"].tolist() == [1, 1, 1]


def test_maxcombo_is_refused_with_looks(tmp_path):
    with pytest.raises(InputError, match=r"maxcombo.*looks"):
        load_scenario(write_config(tmp_path, **keys(100, [{"events": 50}], methods=["maxcombo"])))
