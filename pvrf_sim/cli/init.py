"""``pvrf-sim init``"""

from pathlib import Path
from typing import Annotated

import typer

from pvrf_sim.basics.file_replacement import replace_file
from pvrf_sim.cli.shared.terminal import notify

_PACKAGE = Path(__file__).resolve().parents[1]


def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to copy them to.")],
) -> None:
    """Copy the bundled configs, to run or to edit. No file is replaced."""
    directory.mkdir(parents=True, exist_ok=True)
    for source in sorted(bundled_configs().iterdir()):
        if not source.is_file() or source.name.startswith("."):
            continue
        target = directory / source.name
        if not target.exists():
            replace_file(target, source.read_bytes())
            typer.echo(target)
        elif target.read_bytes() != source.read_bytes():
            notify(f"warning: {target} differs from the bundled file, and was left as it is.")


def bundled_configs() -> Path:
    """The folder of example configs: inside the package in a wheel, and beside it in a checkout."""
    inside = _PACKAGE / "configs"
    return inside if inside.is_dir() else _PACKAGE.parent / "configs"
