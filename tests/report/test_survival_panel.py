import numpy as np
import pandas as pd
import pytest

from pvrf_sim.report.panels.survival import survival_figure


@pytest.mark.parametrize(("last", "end"), [(200, 200), (390, 390), (9000, 2 * 197)])
def test_one_long_follow_up_does_not_stretch_the_time_axis(last, end):
    at_risk = np.arange(200, 0, -1)
    times = [*range(1, 200), last]
    curve = pd.DataFrame({"arm": "all", "time": times, "at_risk": at_risk, "survival": 0.5})
    figure = survival_figure(curve, tau=100, unit=None, title="arm")
    assert figure.axes[0].get_xlim() == pytest.approx((0, 1.02 * end))
