"""``pvrf-sim methods``"""

import typer

from pvrf_sim.basics.text_table import TextTable, as_plain


def methods() -> None:
    """List the methods that a config can name."""
    from pvrf_sim.methods.registry import entries

    rows = [[name, entry.description] for name, entry in entries().items()]
    typer.echo(as_plain(TextTable("", ["method", "description"], rows, n_labels=2)))
