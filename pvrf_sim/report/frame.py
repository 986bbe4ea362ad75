"""What every report shares: one self-contained page, on which users' text stays text."""

import base64
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from pvrf_sim.basics.errors import DataWarning, listing
from pvrf_sim.basics.version import __version__
from pvrf_sim.figures.style import save_figure
from pvrf_sim.methods.registry import method_label

REPORT_FILE = "report.html"


def render_page(
    template: str, filters: Mapping[str, Callable[..., Any]], values: Mapping[str, Any]
) -> str:
    """``template`` extends ``frame/page.html``. Every template and macro sees ``values``."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pvrf_sim.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"method": method_label, "listing": listing, **filters}
    environment.globals |= {"version": __version__, **values}
    return environment.get_template(template).render()


def typeset(format_number: Callable[..., str]) -> Callable[..., str]:
    """A filter that writes a true minus sign."""
    return lambda *args: format_number(*args).replace("-", "−")


def image_address(png: bytes) -> str:
    """An address that holds the picture itself, so that the page fetches nothing."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def save_and_embed(
    figures: Mapping[str, Figure], folder: Path, formats: tuple[str, ...] = ("png",)
) -> dict[str, str]:
    """Writes the files, and returns each figure's ``image_address``. PNG is the first format."""
    images = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name, figure in figures.items():
            images[name] = image_address(
                save_figure(figure, folder / name, formats)[0].read_bytes()
            )
    # matplotlib warns once for each letter that its font lacks, in each figure.
    if caught:
        message = f"check the figures, whose labels may be incomplete: {caught[0].message}"
        warnings.warn(message, DataWarning, stacklevel=2)
    return images
