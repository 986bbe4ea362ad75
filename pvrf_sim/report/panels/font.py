"""A compact copy of matplotlib's default font, which makes an analysis' PDF files quick to write.

For each PDF, matplotlib parses the whole font to embed the letters that are used. With the 6,000
glyphs of DejaVu Sans, that takes about as long as drawing the figure in both formats.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path

import matplotlib as mpl
from fontTools import subset
from matplotlib.font_manager import FontProperties, findfont, fontManager

from pvrf_sim.basics.file_replacement import replacing

_ORIGINAL, _COMPACT = "DejaVu Sans", "DejaVu Sans Compact"
_LETTERS = [*range(32, 256), *map(ord, "τ−√…")]
# The IDs of the records in a font's name table that hold its family and typographic family.
_FAMILY_RECORDS = (1, 16)


def compact_font() -> AbstractContextManager[None]:
    """A context in which figures use the compact font, or DejaVu Sans for a letter that it lacks.

    The context changes nothing if the user has chosen another font.
    """
    if FontProperties().get_name() != _ORIGINAL or not _is_installed():
        return nullcontext()
    return mpl.rc_context({"font.family": [_COMPACT, *mpl.rcParams["font.family"]]})


@cache
def _is_installed() -> bool:
    """Caches and registers the compact font, regular and bold, and says if that succeeded."""
    paths = {
        weight: Path(mpl.get_cachedir()) / f"pvrf-sim-{weight}-{mpl.__version__}.ttf"
        for weight in ("normal", "bold")
    }
    try:
        for weight, path in paths.items():
            if not path.exists():
                _write_copy(findfont(FontProperties([_ORIGINAL], weight=weight)), path)
    except OSError:
        return False
    for path in paths.values():
        fontManager.addfont(path)
    return True


def _write_copy(original: str, path: Path) -> None:
    options = subset.Options(legacy_kern=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(unicodes=_LETTERS)
    with subset.load_font(str(original), options) as font, replacing(path) as file:
        subsetter.subset(font)
        for record in font["name"].names:
            if record.nameID in _FAMILY_RECORDS:
                record.string = _COMPACT
        font.save(file)
