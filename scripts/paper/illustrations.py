"""Figures 1 and 3, which each show single generated data sets."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvrf_sim import CoxRMST, pseudo_values, survival_outcome
from pvrf_sim.figures.style import PAGE_WIDTH, PALETTE, journal_style
from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.simulation.sample import Sample
from pvrf_sim.simulation.treatment import Treatment
from pvrf_sim.study.scenario.cells import Cell, calibrated_cells
from pvrf_sim.study.summaries.dimensions import censoring_title
from pvrf_sim.survival.kaplan_meier import kaplan_meier
from pvrf_sim.survival.outcome import Outcome
from scripts.study_cases import bundled

BLUE, RED = PALETTE[:2]
HORIZONS = {"A": 6, "B": 8}


def pseudo_value_figure() -> Figure:
    """Figure 1: pseudo-values against observed times.

    The paper does not give its distributions, so the event times are Weibull with a median of 5.
    """
    event = {"rate": float(np.log(2) / 5**1.5), "shape": 1.5}
    settings = [{"censoring": {"proportion": share}, "event": event} for share in (0, 0.25, 0.75)]
    scenario = bundled("scenario1", effects={}, treatment={"effect": 0}, settings=settings)
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, 4.8))
        grid = figure.subplots(2, 3, sharex=True)
        for column, cell in zip(grid.T, calibrated_cells(scenario), strict=True):
            for axes, tau in zip(column, HORIZONS.values(), strict=True):
                _draw_pseudo_values(axes, cell.draw(0, "train"), tau)
                axes.set_title(f"{censoring_title(cell.setting.censoring_proportion)}, τ = {tau}")
            column[-1].set_xlabel("Observed time")
        for axes, letter in zip(grid[:, 0], HORIZONS, strict=True):
            axes.set_ylabel("Pseudo-value")
            axes.text(-0.2, 1.04, letter, transform=axes.transAxes, weight="bold", size=10)
        legend = grid[0, 1].get_legend_handles_labels()
        figure.legend(*legend, loc="outside lower center", ncols=4, markerscale=2)
    return figure


def _draw_pseudo_values(axes: Axes, sample: Sample, tau: float) -> None:
    values = pseudo_values(sample.time, sample.event, tau)
    for rows, colour, marker, label in (
        (sample.event, RED, "o", "Event"),
        (~sample.event, BLUE, "^", "Censored"),
    ):
        axes.scatter(sample.time[rows], values[rows], 5, colour, marker=marker, lw=0, label=label)
    axes.axvline(tau, color="0.3", linestyle="--", linewidth=0.7, label="Horizon τ")
    axes.plot([0, tau], [0, tau], color="0.7", lw=0.7, zorder=0, label="Equal to the observed time")


def survival_figure() -> Figure:
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, 5.2))
        grid = figure.subplots(2, 2, sharey=True)
        for number, axes in enumerate(grid.flat, start=1):
            [cell] = calibrated_cells(bundled(f"scenario{number}", censoring=0.5))
            effect = _draw_arms(axes, cell)
            title = f"Scenario {number}: Cox's log hazard ratio is {effect:.2f}"
            axes.set(title=title.replace("-", "−"), xlabel="Time", ylim=(0, 1.02))
        for axes in grid[:, 0]:
            axes.set_ylabel("Survival probability")
        legend = grid[1, 1].get_legend_handles_labels()
        figure.legend(*legend, loc="outside lower center", ncols=3)
    return figure


def _draw_arms(axes: Axes, cell: Cell) -> float:
    """Draws Kaplan-Meier curves under the true effect and under Cox's constant one, and returns it.

    Both data sets have the same subjects and random numbers, so only the effect differs.
    """
    sample, horizons = cell.draw(0, "train"), cell.population.horizons
    cox = CoxRMST(horizons[0].tau).fit(sample.X, survival_outcome(sample.time, sample.event))
    effect = float(cox.coefficients_.loc[TREATMENT, "estimate"])
    design = cell.design.model_copy(update={"treatment": Treatment(effect=effect)})
    constant = replace(cell, population=replace(cell.population, design=design)).draw(0, "train")
    looks = (
        (sample, "true effect", {"linewidth": 1}),
        (constant, "Cox's constant effect", {"linewidth": 3, "alpha": 0.3, "zorder": 1}),
    )
    for arm, colour in enumerate((RED, BLUE)):
        for data, label, look in looks:
            rows = data.X[TREATMENT] == arm
            curve = kaplan_meier(Outcome.of(data.time[rows], data.event[rows]))
            steps = np.append(0, curve.times), np.append(1, curve.survival)
            axes.step(*steps, where="post", color=colour, label=f"Arm {'AB'[arm]}, {label}", **look)
    if cell.population.transition:
        axes.axvline(cell.population.transition, color="0.3", ls="--", lw=0.7, label="Transition")
    axes.set_xlim(0, 1.3 * horizons[-1].tau)
    return effect
