"""The look that all figures share, and saving them."""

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

from pvrf_sim.basics.errors import DataWarning, InputError, suggestion
from pvrf_sim.basics.file_replacement import replacing
from pvrf_sim.methods.registry import method_label

FORMATS = ("png", "pdf", "svg")
PAGE_WIDTH = 7.2
"""Inches: a figure across both columns of a journal page."""

# Okabe and Ito's colours, and some of Paul Tol's, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#777777")


class MethodStyle(NamedTuple):
    """The fields are keywords of ``Axes.plot``: ``axes.plot(x, y, **style._asdict())``."""

    label: str
    color: str
    marker: str
    linestyle: str


# Markers and dashes repeat what colour says, so that a grey print loses nothing.
_LOOKS = {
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
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "pvrf-sim",  # with no date either, a redrawn file is the same file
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
_MISSING_LETTER = re.compile(r"Glyph \d+ .*missing from")
_NO_DATE: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def journal_style() -> AbstractContextManager[None]:
    """Build figures inside this context; it leaves a notebook's own settings alone."""
    installed = {font.name for font in fontManager.ttflist}
    fallbacks = [name for name in _FALLBACK_FONTS if name in installed]
    families = list(dict.fromkeys([*mpl.rcParams["font.family"], *fallbacks]))
    return mpl.rc_context(_JOURNAL | {"font.family": families})


def plain(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def method_styles(
    names: Iterable[str], labels: Mapping[Any, str] | None = None
) -> dict[str, MethodStyle]:
    """A fixed look for each built-in method, and one that is not yet taken for any other."""
    names = list(dict.fromkeys(names))
    taken = {_LOOKS[name][0] for name in names if name in _LOOKS}
    colours = cycle([colour for colour in _SPARE_COLOURS if colour not in taken])
    dashes = cycle(dash for dash in ("-", "-.", ":") for _ in _SPARE_MARKERS)
    spare = zip(colours, cycle(_SPARE_MARKERS), dashes, strict=False)
    return {
        name: MethodStyle(
            plain(labels[name] if labels else method_label(name)),
            *(_LOOKS.get(name) or next(spare)),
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
    """Write ``stem.png`` and so on, and return the paths."""
    paths = [stem.with_name(f"{stem.name}.{name}") for name in formats]
    with journal_style(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        _fix_layout(figure)
        for name, path in zip(formats, paths, strict=True):
            with replacing(path) as file:
                figure.savefig(file, format=name, metadata=_NO_DATE[name])
    _pass_on(caught)
    return paths


def as_png(figure: Figure, dots_per_inch: int) -> bytes:
    """For a page, which needs fewer dots than print."""
    with journal_style(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        mpl.rcParams["savefig.dpi"] = dots_per_inch
        _fix_layout(figure)
        figure.savefig(buffer := BytesIO(), format="png")
    _pass_on(caught)
    return buffer.getvalue()


def _fix_layout(figure: Figure) -> None:
    """Once for all formats. While a figure has a layout engine, even "none", it is drawn twice."""
    if figure.axes and (engine := figure.get_layout_engine()):
        figure.set_dpi(mpl.rcParams["savefig.dpi"])
        FigureCanvasAgg(figure)  # it keeps the sizes of the texts
        engine.execute(figure)
    # Else saving would bring the engine back. They return when ``journal_style`` ends.
    mpl.rcParams.update({"figure.constrained_layout.use": False, "figure.autolayout": False})
    figure.set_layout_engine(None)


def _pass_on(caught: list[warnings.WarningMessage]) -> None:
    """matplotlib warns once for each letter that its fonts lack; one hint does for them all."""
    others = [each for each in caught if not _MISSING_LETTER.match(str(each.message))]
    if len(others) < len(caught):
        warnings.warn(
            "no installed font has some letters of the labels, so they show as boxes. For Chinese, "
            "Japanese or Korean, install Noto Sans CJK, and delete the fontlist files in "
            f"{mpl.get_cachedir()}.",
            DataWarning,
            stacklevel=3,
        )
    for each in others:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
