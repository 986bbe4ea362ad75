import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri

from pvrf_sim.study.replication.boundaries import boundaries
from pvrf_sim.study.scenario.hypothesis import HypothesisTest

FROM_RPACT = json.loads((Path(__file__).parent / "fixtures" / "boundaries.json").read_text())


@pytest.mark.parametrize("design", FROM_RPACT)
def test_the_boundaries_are_rpacts(design):
    sides, shares = design["sides"], design["shares"]
    alternative = "two_sided" if sides == 2 else "b_longer"
    test = HypothesisTest(alpha=0.025 * sides, alternative=alternative, spending=design["spending"])
    found = boundaries([test.spent(share) for share in shares], shares, sides)
    assert found == pytest.approx(design["z"], abs=1e-4)


@settings(max_examples=10)
@given(st.lists(st.floats(1, 10), min_size=3, max_size=3), st.sampled_from([1, 2]))
def test_alpha_is_spent_as_asked_even_where_information_falls(information, sides):
    spent, n, rng = [0.02, 0.05, 0.1], 200_000, np.random.default_rng(0)
    z, going = rng.standard_normal(n), np.ones(n, dtype=bool)
    for look, boundary in enumerate(boundaries(spent, information, sides)):
        if look:
            ratio = min(information[look - 1 : look + 1]) / max(information[look - 1 : look + 1])
            z = np.sqrt(ratio) * z + np.sqrt(1 - ratio) * rng.standard_normal(n)
        going &= (abs(z) if sides == 2 else z) < boundary
        assert 1 - going.mean() == pytest.approx(spent[look], abs=4 * np.sqrt(spent[look] / n))


def test_a_look_with_no_new_information_has_the_boundary_of_all_alpha_so_far():
    assert boundaries([0.01, 0.025], [5, 5], 1)[1] == pytest.approx(-ndtri(0.025), abs=1e-4)
