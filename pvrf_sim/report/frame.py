"""Renders a report as one self-contained HTML page, in which users' text is escaped."""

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
    """Renders a template that extends ``frame/page.html``, with ``values`` as global names."""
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
    """Wraps a number formatter so that it writes a typographic minus sign, not a hyphen."""
    return lambda *args: format_number(*args).replace("-", "−")


def image_address(png: bytes) -> str:
    """A data URL that embeds a PNG image, so that the page needs no other file."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
