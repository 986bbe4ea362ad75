"""Sphinx's settings for `make docs`. The pages are plain Markdown, and the site fetches nothing."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from pvrf_sim import __version__

project, release = "pvrf-sim", __version__
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # it would turn an option's two hyphens into a dash
html_theme, html_title = "furo", "pvrf-sim"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["site.css"], ["site.css"]


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """The side bar has the headings of index.md, each with the pages that it links to."""
    for section in source[0].split("\n## ")[1:] if page == "index" else ():
        caption, pages = section.partition("\n")[0], re.findall(r"\]\((\S+)\.md\)", section)
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]
        )


def link_outside_pages_as_files(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("](../../results/", "](path:../../results/")


def write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("source-read", link_outside_pages_as_files)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
