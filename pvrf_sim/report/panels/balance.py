"""Figures of covariate balance: standardised differences, and the propensity scores' overlap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pvrf_sim.effects.doubly_robust.balance import NEGLIGIBLE
from pvrf_sim.figures.style import PALETTE, journal_style
from pvrf_sim.report.panels.axes import (
    NARROW_WIDTH,
    contrast_label,
    label_rows,
    reference_line,
    short_label,
)

MOST_TERMS = 25


def balance_figure(balance: Mapping[str, Any], labels: Mapping[str, str]) -> Figure:
    """Each term's standardised difference, before and after weighting by the propensity."""
    terms = _drawn_terms(pd.DataFrame.from_dict(balance["terms"], orient="index"))
    places, imbalanced = np.arange(len(terms)), terms["imbalanced"].to_numpy()
    with journal_style():
        figure = Figure(figsize=(NARROW_WIDTH, 1.3 + 0.17 * len(terms)))
        axes = figure.subplots()
        axes.axvspan(-NEGLIGIBLE, NEGLIGIBLE, color="#E8EDF1", zorder=0)
        reference_line(axes, 0)
        axes.plot(terms["before"], places, "o", color="#555555", mfc="white", label="Before")
        axes.plot(
            terms["after"][~imbalanced], places[~imbalanced], "o", color=PALETTE[0], label="After"
        )
        if imbalanced.any():
            label = "After, imbalanced"
            axes.plot(
                terms["after"][imbalanced], places[imbalanced], "D", color=PALETTE[1], label=label
            )
        axes.use_sticky_edges = False
        axes.grid(axis="y")
        label_rows(axes, [short_label(labels.get(term, term), 40, 1) for term in terms.index])
        contrast = contrast_label(" minus ".join(balance["effective_size"]), 30)
        axes.set_xlabel(f"Standardised difference,\n{contrast}")
        figure.legend(loc="outside upper right", ncols=3, handletextpad=0.1, columnspacing=1)
    return figure


def overlap_figure(balance: Mapping[str, Any]) -> Figure:
    """Histograms of the propensity, with one arm above the axis and the other below."""
    overlap = balance["overlap"]
    with journal_style():
        figure = Figure(figsize=(NARROW_WIDTH, 2.5))
        axes = figure.subplots()
        bars = [
            axes.stairs(sign * np.array(shares), overlap["edges"], fill=True, color=colour)
            for shares, sign, colour in zip(
                overlap["shares"].values(), (1, -1), PALETTE, strict=False
            )
        ]
        axes.axhline(0, color="#555555", linewidth=0.6)
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(lambda share, _: f"{abs(share):.0%}")
        axes.set(xlim=(0, 1), ylabel="Share of the arm's patients")
        axes.set_xlabel(f"Propensity: the chance of\n{short_label(overlap['propensity_of'], 45)}")
        names = [short_label(arm, 26) for arm in overlap["shares"]]
        figure.legend(bars, names, loc="outside upper right", ncols=2)
    return figure


def _drawn_terms(terms: pd.DataFrame) -> pd.DataFrame:
    """The terms to plot: those imbalanced after weighting, and the covariates that differ most."""
    terms = terms[terms["imbalanced"] | (terms["kind"] == "covariate")]
    sizes = terms[["before", "after"]].abs()
    chosen = np.lexsort((-sizes.max(axis=1), ~terms["imbalanced"]))[:MOST_TERMS]
    return terms.iloc[chosen].sort_values("before", key=abs, ascending=False, kind="stable")
