"""``pvrf-sim check``"""

from typing import TYPE_CHECKING

import typer

from pvrf_sim.basics.text_table import TextTable, as_plain
from pvrf_sim.cli.shared.options import Assignments, Configs, Methods, Reps, load_scenarios

if TYPE_CHECKING:
    from pvrf_sim.simulation.calibration.expected_trial import ExpectedTrial
    from pvrf_sim.study.scenario.cells import Cell
    from pvrf_sim.study.scenario.hypothesis import HypothesisTest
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
            typer.echo(_describe_cell(cell) + "\n")
            if cell.setting.looks:
                typer.echo(_describe_looks(cell, scenario.config.test) + "\n")


def _overview(scenario: "Scenario", n_cells: int) -> str:
    config = scenario.config
    factors = {
        "varied setting" if config.vary else "setting": n_cells,
        "replication": config.replications,
        "horizon": len(config.tau.quantiles or config.tau.values),
        "method": len(config.methods),
    }
    product = " x ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in factors.items())
    return "\n".join(
        [
            ": ".join(filter(None, [config.name, config.description])),
            f"Methods: {', '.join(method.name for method in config.methods)}",
            *([f"Test: {_hypothesis(config.test)}"] * any(m.has_test for m in config.methods)),
            f"Work: {product} = {scenario.n_rows:,} rows",
        ]
    )


def _hypothesis(test: "HypothesisTest") -> str:
    nulls = {"two_sided": "B minus A is", "b_longer": "B minus A is at most"}
    null = nulls.get(test.alternative, "A minus B is at most")
    return f"at alpha {test.alpha:g}, of the null hypothesis that {null} {test.margin:g}"


def _describe_cell(cell: "Cell") -> str:
    from pvrf_sim.simulation.calibration.expected_trial import expected_trial

    header = ["quantile", "tau", "true contrast, A minus B"]
    rows = [
        ["-" if level is None else f"{level:g}", f"{tau:.4g}", _number(contrast)]
        for level, tau, contrast in cell.population.horizons
    ]
    if cell.design.generator:
        return as_plain(TextTable(_title(cell), header, rows))
    expected = expected_trial(cell.population)
    measure = "tau - time lost" if cell.population.has_competing else "RMST"
    header += [f"{measure}, A", f"{measure}, B", "followed to tau"]
    for row, horizon in zip(rows, expected.horizons, strict=True):
        row += [*map(_number, horizon.rmst), f"{horizon.followed:.1%}"]
    table = as_plain(TextTable(_title(cell), header, rows))
    return f"{table}\n{_expectation(cell, expected)}"


def _describe_looks(cell: "Cell", test: "HypothesisTest") -> str:
    from pvrf_sim.study.summaries.look_plan import look_plan

    table, notes = look_plan(cell.population, test)
    return "\n".join([as_plain(table), *notes])


def _number(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.4g}"


def _title(cell: "Cell") -> str:
    population, design = cell.population, cell.design
    facts = [f"Setting {cell.setting.label}"]
    sizes = {"n_train": design.n_train, "n_test": design.n_test}
    facts += [f"{key} = {value}" for key, value in (sizes | cell.vary).items()]
    if population.censoring_rate is not None:
        facts.append(f"censoring rate {population.censoring_rate:.4g}")
    if population.transition is not None:
        facts.append(f"transition at {population.transition:.4g}")
    return ", ".join(facts)


def _expectation(cell: "Cell", expected: "ExpectedTrial") -> str:
    date, n_events, n_entered = expected.final
    text = f"Expected: {n_events:,.0f} events in {n_entered:,.0f} subjects"
    text += f", {expected.censored:.1%} censored"
    if (events := cell.setting.cutoff_events) is None:
        return f"{text}."
    if date is None:
        return f"{text}. Trials will often run to their end before they reach {events:,} events."
    return f"{text}, with the cut-off near time {date:.3g}."
