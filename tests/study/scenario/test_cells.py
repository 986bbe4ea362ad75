import json
from pathlib import Path

import numpy as np
import pytest

from pvrf_sim import load_scenario
from pvrf_sim.study.scenario.cells import calibrated_cells
from tests.simulation.designs import ROOT, at_the_end
from tests.study.scenario.fixtures.released import NAMES, fingerprint

RELEASED = json.loads((Path(__file__).parent / "fixtures" / "released.json").read_text())


def cells_of(name, **overrides):
    path = ROOT / "configs" / f"{name}.yaml"
    return calibrated_cells(load_scenario(path, overrides, methods=["kaplan_meier"]))


@pytest.mark.parametrize("name", NAMES)
def test_a_released_config_keeps_its_data_and_its_truth(name):
    np.testing.assert_allclose(list(map(fingerprint, cells_of(name))), RELEASED[name], rtol=1e-9)


# The sources that the configs name give these shares, to the digits shown.
@pytest.mark.parametrize(
    ("name", "censored"), [("proportional", 0.289), ("sorce", 0.633), ("forty_events", 0.7993)]
)
def test_a_bundled_trial_has_its_published_censored_share(name, censored):
    shares = at_the_end(cells_of(name)[0], range(1000)).censored
    assert shares.mean() == pytest.approx(censored, abs=3 * shares.std() / np.sqrt(1000) + 5e-4)


def test_a_resized_cell_is_the_config_with_n_and_the_events_scaled():
    (cell,) = cells_of("forty_events")
    (larger,) = cells_of("forty_events", n_train=303, **{"settings.0.cutoff.events": 61})
    assert cell.resized(303) == larger


def test_a_quantile_under_a_cutoff_by_events_is_solved_for_each_size():
    varied = {"vary.n_train": [100, 400], "tau": {"quantiles": [0.5]}}
    small, large = (each.population.horizons[0].tau for each in cells_of("forty_events", **varied))
    assert small > 2 * large
