"""Draws the paper's figures and tables from a stored run: python -m scripts.paper DIR [NAME...]"""

import argparse
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from matplotlib.figure import Figure

from pvrf_sim import InputError, read_results
from pvrf_sim.analysis.results.figure_data import FigureData
from pvrf_sim.figures.study_figures import ERRORS, horizon_grid
from pvrf_sim.figures.style import save_figure
from pvrf_sim.study.store.results import open_studies
from pvrf_sim.study.summaries.building import summary_of
from pvrf_sim.study.summaries.dimensions import censoring_title
from pvrf_sim.study.summaries.summary import Summary
from scripts.paper.application import four_panel_figure, two_panel_figure
from scripts.paper.findings import findings_page
from scripts.paper.horizons import horizons_page
from scripts.paper.illustrations import pseudo_value_figure, survival_figure


@cache
def finished_summary(run: Path) -> Summary:
    studies = open_studies(run)
    if unfinished := [study.shortfall for study in studies if study.shortfall]:
        raise InputError(f"{' '.join(unfinished)} Finish it with `make paper`.")
    return summary_of(studies)


def error_grid(run: Path, censoring: float) -> Figure:
    summary = finished_summary(run)
    level = summary.only(row for row in summary.rows if row["censoring"] == censoring)
    return horizon_grid(level, ERRORS, censoring_title(censoring))


def application(run: Path) -> FigureData:
    return FigureData.load(run / "gbsg2" / "figures" / "data.json")


PRODUCTS: dict[str, Callable[[Path], Figure | str]] = {
    "figure-1": lambda run: pseudo_value_figure(),
    "figure-2": partial(error_grid, censoring=0.5),
    "figure-3": lambda run: survival_figure(),
    "figure-4": lambda run: four_panel_figure(application(run)),
    "figure-c1": partial(error_grid, censoring=0.25),
    "figure-c2": partial(error_grid, censoring=0.75),
    "figure-d1": lambda run: two_panel_figure(application(run)),
    "table-a2": lambda run: horizons_page(read_results(run)),
    "findings": lambda run: findings_page(read_results(run)),
}


def write(run: Path, name: str) -> list[Path]:
    product = PRODUCTS[name](run)
    if isinstance(product, Figure):
        return save_figure(product, run / "figures" / name)
    (run / f"{name}.md").write_text(product + "\n", encoding="utf-8")
    return [run / f"{name}.md"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(PRODUCTS)}; by default, all")
    options = parser.parse_args()
    if unknown := set(options.names) - set(PRODUCTS):
        parser.error(f"there is no {min(unknown)}")
    try:
        for name in options.names or PRODUCTS:
            print(*write(options.run, name), sep="\n")
    except (InputError, FileNotFoundError) as error:
        parser.exit(2, f"error: {error}\n")
