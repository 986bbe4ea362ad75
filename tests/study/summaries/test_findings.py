import numpy as np
import pytest

from pvrf_sim.simulation.design import Design
from pvrf_sim.study.summaries.findings import findings
from pvrf_sim.study.summaries.measures import summarize
from pvrf_sim.study.summaries.problems import cause_table
from tests.study.summaries.support import study

N = 200
DESIGN = Design(n_train=10, settings=[{}], tau={"values": [1]})


def found(**methods):
    stored = study(**methods)
    cell = stored.manifest.cells_by_key()[()]
    cell.design, stored.manifest.cells = DESIGN, [cell]
    return {each.subject: each.text for each in findings(summarize([stored]), stored.manifest)}


def rejecting(count, truth=1.0):
    return {"p_value": np.where(np.arange(N) < count, 0.01, 0.5), "ate_true": truth}


@pytest.mark.parametrize(("t", "is_claimed"), [(1.9, False), (2.05, True)])
def test_a_lowest_error_is_claimed_by_the_paired_t_test(t, is_claimed):
    shared, noise = np.linspace(1, 9, N), np.resize([-0.1, 0.1], N)
    gap = t * noise.std(ddof=1) / N**0.5  # R: qt(0.975, 199) is 1.972
    texts = found(a={"rmse": shared}, b={"rmse": shared + noise + gap}, c={"rmse": shared + 1})
    assert ("a had the lowest" in texts["Error of the predicted RMST"]) == is_claimed
    assert "leaves open" in texts["Error of the individual contrast"]


def test_a_highest_power_is_claimed_only_beyond_the_error():
    assert "leaves open" in found(a=rejecting(160), b=rejecting(150))["Power"]
    assert "a had the highest power" in found(a=rejecting(160), b=rejecting(130))["Power"]


@pytest.mark.parametrize(("count", "words"), [(16, "None exceeds"), (17, "above the nominal 5%")])
def test_a_level_is_judged_by_the_binomial_law(count, words):
    # R: 1 - pbinom(15:16, 200, 0.05) is 0.044 and 0.024.
    texts = found(a=rejecting(count, truth=0.0))
    assert words in texts["Type I error"]
    assert "Power" not in texts


def test_messages_that_differ_in_their_numbers_are_one_cause():
    messages = [
        "Row 3 is at 0.5.",
        "Row 1, 2 and 9 more is at -1e-05.; x1 is flat.",
        "x2 is flat.",
        "",
    ]
    rows = study(a={"message": messages, "status": ["warning"] * 3 + ["ok"]}).rows
    counted = {row[1]: row[3] for row in cause_table(rows).rows}
    assert counted == {"Row 3 is at 0.5.": "2", "x1 is flat.": "1", "x2 is flat.": "1"}
