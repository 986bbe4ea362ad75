"""``pvrf-sim check``"""

import typer

from pvrf_sim.cli.shared.options import Assignments, Configs, Methods, Reps, load_scenarios


def check(
    configs: Configs, reps: Reps = None, methods: Methods = None, assignments: Assignments = None
) -> None:
    """Validate configs; print the calibrated design and the amount of work."""
    scenarios = load_scenarios(configs, assignments, reps, methods)

    from pvrf_sim.study.summaries.design_preview import design_preview

    for scenario in scenarios:
        for paragraph in design_preview(scenario):
            typer.echo(paragraph + "\n")
