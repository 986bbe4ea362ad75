"""``pvrf-sim check``"""

from typing import TYPE_CHECKING

import typer

from pvrf_sim.cli.shared.options import Assignments, Configs, Methods, Reps, load_scenarios
from pvrf_sim.cli.shared.tables import TextTable, as_plain

if TYPE_CHECKING:
    from pvrf_sim.study.scenario.cells import Cell
    from pvrf_sim.study.scenario.loading import Scenario


def check(
    configs: Configs, reps: Reps = None, methods: Methods = None, assignments: Assignments = None
) -> None:
    """Validate configs; print the calibrated design and the amount of work."""
    scenarios = load_scenarios(configs, assignments, reps, methods)

    from pvrf_sim.study.scenario.cells import calibrated_cells

    for scenario in scenarios:
        cells = calibrated_cells(scenario)
        typer.echo(_overview(scenario, len(cells)) + "\n")
        for cell in cells:
            typer.echo(as_plain(_cell_table(cell)) + "\n")


def _overview(scenario: "Scenario", n_cells: int) -> str:
    config = scenario.config
    factors = {
        "settings and variants" if config.vary else "settings": n_cells,
        "replications": config.replications,
        "horizons": len(config.tau.quantiles or config.tau.values),
        "methods": len(config.methods),
    }
    product = " x ".join(f"{count:,} {name}" for name, count in factors.items())
    return "\n".join(
        [
            ": ".join(filter(None, [config.name, config.description])),
            f"Methods: {', '.join(method.name for method in config.methods)}",
            f"Work: {product} = {scenario.n_rows:,} rows",
        ]
    )


def _cell_table(cell: "Cell") -> TextTable:
    population, design = cell.population, cell.design
    facts = [f"Setting {cell.setting.label}"]
    sizes = {"n_train": design.n_train, "n_test": design.n_test}
    facts += [f"{key} = {value}" for key, value in (sizes | cell.vary).items()]
    if population.censoring_rate is not None:
        facts.append(f"censoring rate {population.censoring_rate:.4g}")
    if population.transition is not None:
        facts.append(f"transition at {population.transition:.4g}")
    rows = [
        [
            "-" if quantile is None else f"{quantile:g}",
            f"{tau:.4g}",
            "unknown" if contrast is None else f"{contrast:.4g}",
        ]
        for quantile, tau, contrast in population.horizons
    ]
    return TextTable(", ".join(facts), ["quantile", "tau", "true contrast, A minus B"], rows)
