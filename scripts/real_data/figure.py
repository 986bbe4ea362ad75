"""The ensemble's error over each peer's, cohort by cohort."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvrf_sim.figures.style import PAGE_WIDTH, PALETTE, journal_style
from scripts.real_data.comparison import BEST_PEER, geometric_mean, log_ratios

_RIVALS = {
    "coxph": "Cox (coxph)",
    "glmnet_ridge": "Ridge Cox (glmnet)",
    "ranger_survival": "Survival forest (ranger)",
    "aorsf": "Oblique forest (aorsf)",
    BEST_PEER: "Best of these, in hindsight",
}
_LOW, _HIGH = 0.85, 1.1


def draw(groups: dict[str, pd.DataFrame]) -> Figure:
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, 2.9))
        panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
        for axes, (group, rows) in zip(panels, groups.items(), strict=True):
            logs = log_ratios(rows)
            axes.set_title(f"{len(logs)} {group} cohorts")
            axes.axvline(1, color="black", linewidth=0.6)
            axes.set_xlim(_LOW - 0.01, _HIGH + 0.01)
            for place, rival in enumerate(_RIVALS):
                if rival in logs:
                    _strip(axes, place, logs[rival].dropna())
                else:
                    axes.text(1.005, place, "not installed", va="center", color=PALETTE[-1])
        panels[0].set_yticks(range(len(_RIVALS)), list(_RIVALS.values()))
        panels[0].set_ylim(len(_RIVALS) - 0.4, -0.6)
        figure.supxlabel("The ensemble's WRSS over the peer's: below 1, it is better", size=8.5)
    return figure


def _strip(axes: Axes, place: int, logs: pd.Series) -> None:
    """A dot a cohort, an arrowhead for one off the scale, and below them the geometric mean."""
    ratios = np.exp(logs.to_numpy())
    heights = place + np.linspace(-0.3, 0.05, len(ratios))
    shown = np.clip(ratios, _LOW, _HIGH)
    for marker, chosen in (("o", shown == ratios), ("<", ratios < _LOW), (">", ratios > _HIGH)):
        axes.plot(shown[chosen], heights[chosen], marker, color=PALETTE[0], alpha=0.6, mew=0)
    mean, low, high = geometric_mean(logs)
    axes.errorbar(mean, place + 0.25, xerr=[[mean - low], [high - mean]], fmt="D", color=PALETTE[1])
