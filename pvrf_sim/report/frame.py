"""What every report shares: one self-contained page, on which users' text stays text."""

import base64
from collections.abc import Callable, Mapping
from typing import Any

import jinja2

from pvrf_sim.basics.errors import listing
from pvrf_sim.basics.version import __version__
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
