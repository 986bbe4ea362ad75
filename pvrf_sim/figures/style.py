"""The style that all figures share, and the writing of their files."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from io import BytesIO
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from pvrf_sim.basics.errors import InputError, Severity, WarningKind, suggestion
from pvrf_sim.basics.file_replacement import replacing
from pvrf_sim.methods.registry import method_label

MISSING_LETTERS = WarningKind("missing_letters", Severity.NOTICE)

FORMATS = ("png", "pdf", "svg")
PAGE_WIDTH = 7.2
"""The width in inches of a figure across both columns of a journal page."""

# Okabe and Ito's colours, and some of Paul Tol's, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#777777")


class MethodStyle(NamedTuple):
    """How one method is drawn. The fields are keyword arguments of ``Axes.plot``."""

    label: str
    color: str
    marker: str
    linestyle: str


# Methods differ in marker and dashes as well as in colour, so that a grey print tells them apart.
_BUILT_IN_STYLES = {
    "cart_forest": ("#5FC28E", "^", "-"),
    "conditional_forest": ("#00603C", "o", "-"),
    "gee": ("#0072B2", "s", "-."),
    "gee_log": ("#56B4E9", "D", "-."),
    "cox": ("#D55E00", "v", ":"),
    "lognormal": ("#E69F00", "P", ":"),
    "reference": ("#000000", "", "--"),
    "kaplan_meier": ("#777777", "x", ":"),
    "ridge_cox": ("#882255", "<", ":"),
    "sparse_hazard": ("#CC79A7", "X", "-."),
    "ensemble": ("#332288", "*", "-"),
}
_SPARE_COLOURS = (
    "#882255", "#0072B2", "#E69F00", "#332288", "#CC79A7", "#56B4E9", "#D55E00", "#999933",
    "#777777", "#AA4499", "#663300",
)  # fmt: skip
_SPARE_MARKERS = ("d", "<", ">", "p", "h", "H", "8")

_JOURNAL: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.labelsize": 8.5,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 300,
    # Fonts are embedded as TrueType (Type 42), since journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
    # A fixed salt makes the SVG's element IDs, and so the file, the same on every redraw.
    "svg.hashsalt": "pvrf-sim",
}
# Fonts for Chinese, Japanese and Korean on Linux, Windows and macOS.
_FALLBACK_FONTS = (
    "Noto Sans CJK SC", "Noto Sans CJK JP", "Source Han Sans SC", "Source Han Sans", "Noto Sans SC",
    "Noto Sans TC", "Noto Sans JP", "Noto Sans KR", "WenQuanYi Zen Hei", "WenQuanYi Micro Hei",
    "Droid Sans Fallback", "IPAexGothic", "IPAGothic", "NanumGothic", "Microsoft YaHei",
    "Microsoft JhengHei", "Yu Gothic", "Meiryo", "MS Gothic", "SimHei", "Malgun Gothic",
    "PingFang SC", "Hiragino Sans GB", "Hiragino Sans", "Apple SD Gothic Neo", "AppleGothic",
    "Arial Unicode MS",
)  # fmt: skip
# matplotlib gives this warning no category of its own, so only its text tells it from others.
_MISSING_LETTER = re.compile(r"Glyph \d+ .*missing from")
_NO_DATE: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def journal_style() -> AbstractContextManager[None]:
    """A context with matplotlib's settings for print. The caller's settings return after it."""
    installed = {font.name for font in fontManager.ttflist}
    fallbacks = [name for name in _FALLBACK_FONTS if name in installed]
    families = list(dict.fromkeys([*mpl.rcParams["font.family"], *fallbacks]))
    return mpl.rc_context(_JOURNAL | {"font.family": families})


def plain(text: object) -> str:
    """Escapes a user's text, so that matplotlib does not typeset it as mathematics."""
    return str(text).replace("$", r"\$")


def method_styles(
    names: Iterable[str], labels: Mapping[Any, str] | None = None
) -> dict[str, MethodStyle]:
    """Each method's style. Built-in methods have fixed ones, and the others get unused ones."""
    names = list(dict.fromkeys(names))
    taken = {_BUILT_IN_STYLES[name][0] for name in names if name in _BUILT_IN_STYLES}
    colours = cycle([colour for colour in _SPARE_COLOURS if colour not in taken])
    dashes = cycle(dash for dash in ("-", "-.", ":") for _ in _SPARE_MARKERS)
    spare = zip(colours, cycle(_SPARE_MARKERS), dashes, strict=False)
    return {
        name: MethodStyle(
            plain(labels[name] if labels else method_label(name)),
            *(_BUILT_IN_STYLES.get(name) or next(spare)),
        )
        for name in names
    }


def parse_formats(text: str) -> list[str]:
    formats = [part.strip().lower() for part in text.split(",")]
    for name in formats:
        if name not in FORMATS:
            raise InputError(f"--format: unknown format '{name}'. {suggestion(name, FORMATS)}")
    return list(dict.fromkeys(formats))


def save_figure(figure: Figure, stem: Path, formats: Sequence[str] = ("png", "pdf")) -> list[Path]:
    """Writes the figure as ``stem`` with each format's suffix, and returns the paths."""
    paths = [stem.with_name(f"{stem.name}.{name}") for name in formats]
    with journal_style(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        _fix_layout(figure)
        for name, path in zip(formats, paths, strict=True):
            with replacing(path) as file:
                figure.savefig(file, format=name, metadata=_NO_DATE[name])
    _reissue(caught)
    return paths


def as_png(figure: Figure, dots_per_inch: int) -> bytes:
    """The figure as the bytes of a PNG, for a web page, which needs a lower resolution."""
    with journal_style(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        mpl.rcParams["savefig.dpi"] = dots_per_inch
        _fix_layout(figure)
        figure.savefig(buffer := BytesIO(), format="png")
    _reissue(caught)
    return buffer.getvalue()


def _fix_layout(figure: Figure) -> None:
    """Computes the layout once, then removes the layout engine so that saving draws only once."""
    if figure.axes and (engine := figure.get_layout_engine()):
        figure.set_dpi(mpl.rcParams["savefig.dpi"])
        # Attaching a canvas speeds up the layout, since it caches the sizes of texts.
        FigureCanvasAgg(figure)
        engine.execute(figure)
    # Otherwise saving would create a new engine. ``journal_style`` restores these settings.
    mpl.rcParams.update({"figure.constrained_layout.use": False, "figure.autolayout": False})
    figure.set_layout_engine(None)


def _reissue(caught: list[warnings.WarningMessage]) -> None:
    """Re-issues matplotlib's warnings, merging all those about missing glyphs into one."""
    others = [each for each in caught if not _MISSING_LETTER.match(str(each.message))]
    if len(others) < len(caught):
        MISSING_LETTERS.warn(
            "no installed font has some letters of the labels, so they show as boxes. For Chinese, "
            "Japanese or Korean, install Noto Sans CJK, and delete the fontlist files in "
            f"{mpl.get_cachedir()}.",
            stacklevel=3,
        )
    for each in others:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
