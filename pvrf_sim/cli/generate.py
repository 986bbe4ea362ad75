"""``pvrf-sim generate``"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvrf_sim.basics.errors import InputError, listing
from pvrf_sim.basics.file_replacement import replace_file
from pvrf_sim.cli.shared.options import Assignments, load_scenarios
from pvrf_sim.cli.shared.terminal import notify

if TYPE_CHECKING:
    from pvrf_sim.simulation.setting import Setting

_SUFFIXES = (".csv", ".tsv", ".parquet")


def generate(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A scenario's config.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv, .tsv or .parquet file.")],
    censoring: Annotated[
        str | None,
        typer.Option(metavar="P", help="A setting's proportion or name.  [default: the first]"),
    ] = None,
    rep: Annotated[int, typer.Option(metavar="N", min=0, help="The replication, from 0.")] = 0,
    assignments: Assignments = None,
) -> None:
    """Write the training data of one replication, as `run` draws them."""
    from pvrf_sim.study.scenario.cells import calibrated_cells, describe_values
    from pvrf_sim.tables.spreadsheet_safe import csv_text

    suffix = out.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"--out must end in one of {listing(_SUFFIXES)}, not '{out.name}'.")
    (scenario,) = load_scenarios([config], assignments)
    variant = scenario.variants[0]
    setting = _chosen(variant.config.settings, censoring)
    alone = variant._replace(config=variant.config.model_copy(update={"settings": (setting,)}))
    (cell,) = calibrated_cells(replace(scenario, variants=(alone,)))
    sample = cell.draw(rep, "train")
    table = sample.X.assign(time=sample.time, event=sample.event.astype(int))
    if sample.competing is not None:
        table["event"] += 2 * sample.competing
    if generator := cell.design.generator:
        table = table.assign(
            **{name: sample.sampling[part] for part, name in generator.sampling.items()}
        )
    if suffix == ".parquet":
        replace_file(out, table.to_parquet(index=False))
    else:
        replace_file(out, csv_text(table, separator="," if suffix == ".csv" else "\t"))
    if sample.warning:
        notify(f"warning: {sample.warning}")
    which = describe_values({"setting": setting.label, "replication": rep} | variant.values)
    notify(f"Wrote {len(table):,} rows with {sample.event.sum():,} events to {out} ({which}).")


def _chosen(settings: tuple["Setting", ...], wanted: str | None) -> "Setting":
    if wanted is None:
        return settings[0]
    named = [each for each in settings if each.label == wanted and _is_named(each)]
    matches = named or [each for each in settings if each.censoring_proportion == _number(wanted)]
    if len(matches) != 1:
        problem = "fits several settings" if matches else "fits no setting"
        labels = listing((setting.label for setting in matches or settings), 20)
        raise InputError(f"--censoring {wanted} {problem}. Choose from: {labels}.")
    return matches[0]


def _is_named(setting: "Setting") -> bool:
    return setting.name is not None or setting.censoring_proportion is None


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return float("nan")
