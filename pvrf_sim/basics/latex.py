"""Writes a table of text as LaTeX that pdflatex compiles with or without further packages."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import cache

from pvrf_sim.basics.errors import Severity, WarningKind, listing
from pvrf_sim.basics.text_table import TextTable, display_width, one_line, spanned_columns

LETTERS_NEED_UNICODE = WarningKind("latex_needs_unicode", Severity.NOTICE)
TOO_WIDE = WarningKind("latex_too_wide", Severity.NOTICE)

# A float cannot break across pages, so a longer table is continued in another float.
_MOST_ROWS = 40
# A line of the standard article class holds about this many characters in \footnotesize.
_CHARACTERS_ACROSS = 80
# A heading is wrapped if it exceeds its column's widest entry by more than this many characters.
_LONGEST_OVERHANG = 4
_EM_PER_CHARACTER = 0.55

_WITHOUT_BOOKTABS = (
    r"\ifdefined\toprule\else % the rules look better with \usepackage{booktabs}",
    r"  \let\toprule\hline \let\midrule\hline \let\bottomrule\hline",
    r"  \def\cmidrule(#1){\cline} \def\addlinespace{\noalign{\smallskip}}",
    r"\fi",
)
_SHRINK_TO_FIT = (
    r"\setlength{\tabcolsep}{4pt}",
    r"\providecommand{\resizebox}[3]{#3}% with \usepackage{graphicx}, it shrinks to fit",
    r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
)
_MATH = {
    "−": "-", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "±": r"\pm", "×": r"\times",
    "·": r"\cdot", "∞": r"\infty", "√": r"\surd", "→": r"\rightarrow", "µ": r"\mu", "λ": r"\lambda",
    "Λ": r"\Lambda",
}  # fmt: skip
_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "*": "{*}",
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"${command}$" for character, command in _MATH.items()},
}
_GREEK = re.compile(r"GREEK (?:SMALL LETTER (?!OMICRON)(\w+)|CAPITAL LETTER (\w+))")
_GREEK_CAPITALS = {"GAMMA", "DELTA", "THETA", "XI", "PI", "SIGMA", "UPSILON", "PHI", "PSI", "OMEGA"}
_BEYOND_PDFLATEX = re.compile(r"[^\x00-\u017f–—‘’“”…€]")


def as_latex(table: TextTable) -> str:
    """The table as a LaTeX ``table`` environment, or as several if it is too long for a page."""
    pages = list(_pages(table))
    text = "\n\n".join(
        "\n".join(_float(table, rows, is_first=rows is pages[0], is_last=rows is pages[-1]))
        for rows in pages
    )
    if _characters_across(table) > 2 * _CHARACTERS_ACROSS:
        TOO_WIDE.warn("A table is far wider than a page. Move factors or methods to its rows.")
    if letters := _BEYOND_PDFLATEX.findall(text):
        LETTERS_NEED_UNICODE.warn(
            f"pdflatex cannot set {listing(dict.fromkeys(letters), 5)}. Compile with xelatex or "
            "lualatex, and a font that has these letters."
        )
    return text


def _cell_widths(table: TextTable) -> list[int]:
    """The width in characters of each column's longest entry, not counting the heading."""
    columns = range(len(table.header))
    return [max((display_width(row[at]) for row in table.rows), default=0) for at in columns]


def _characters_across(table: TextTable) -> int:
    """The table's width, in which a gap between two columns counts as three characters."""
    pairs = zip(table.header, _cell_widths(table), strict=True)
    return sum(max(room, _wrapped_width(text, room) or len(text)) + 3 for text, room in pairs)


def _pages(table: TextTable) -> Iterator[range]:
    """The range of rows on each page. Pages break between groups of rows where possible."""
    start = 0
    while len(table.rows) - start > _MOST_ROWS:
        ends = (each for each in table.group_starts if start < each <= start + _MOST_ROWS)
        end = max(ends, default=start + _MOST_ROWS)
        yield range(start, end)
        start = end
    yield range(start, len(table.rows))


def _float(table: TextTable, rows: range, is_first: bool, is_last: bool) -> Iterator[str]:
    yield r"\begin{table}[!htbp]"
    yield r"\centering\footnotesize"
    yield from _WITHOUT_BOOKTABS
    if not is_first:
        yield r"\addtocounter{table}{-1}"
    yield rf"\caption{{{_escaped(table.title) if is_first else '(continued)'}}}\smallskip"
    may_be_too_wide = _characters_across(table) > _CHARACTERS_ACROSS
    yield from _SHRINK_TO_FIT if may_be_too_wide else ()
    alignment = "l" * table.n_labels + "r" * (len(table.header) - table.n_labels)
    yield rf"\begin{{tabular}}{{{alignment}}}"
    yield r"\toprule"
    yield from _header(table)
    yield r"\midrule"
    for at in rows:
        if at in table.group_starts and at != rows[0]:
            yield r"\addlinespace"
        yield _line(map(_cell, _with_labels(table, at) if at == rows[0] else table.rows[at]))
    yield r"\bottomrule"
    yield r"\end{tabular}" + "}" * may_be_too_wide
    for note in table.notes if is_last else ():
        yield rf"\par\smallskip\parbox{{\linewidth}}{{{_escaped(note)}}}"
    yield r"\end{table}"


def _with_labels(table: TextTable, at: int) -> list[str]:
    """Row ``at`` with its blank labels filled in from the rows above, for the top of a page."""
    row = list(table.rows[at])
    for column in range(table.n_labels):
        above = (each[column] for each in reversed(table.rows[:at]))
        row[column] = row[column] or next(filter(None, above), "")
    return row


def _header(table: TextTable) -> Iterator[str]:
    widths = _cell_widths(table)
    for spans in table.spans:
        placed = spanned_columns(table, spans)
        cells = [
            rf"\multicolumn{{{span.n_columns}}}{{c}}"
            rf"{{{_heading(span.text, sum(widths[at] + 3 for at in columns), 'centering')}}}"
            for span, columns in placed
        ]
        yield _line([""] * table.n_labels + cells)
        yield " ".join(rf"\cmidrule(lr){{{at[0] + 1}-{at[-1] + 1}}}" for _, at in placed)
    yield _line(
        _heading(text, width, "raggedright" if at < table.n_labels else "raggedleft")
        for at, (text, width) in enumerate(zip(table.header, widths, strict=True))
    )


def _wrapped_width(heading: str, room: int) -> int | None:
    """The width at which to wrap a heading much wider than its column, or None for no wrapping."""
    words = heading.split()
    if display_width(heading) <= room + _LONGEST_OVERHANG or len(words) < 2:
        return None
    return max(room - 2, display_width(heading) // 4 + 2, *map(display_width, words))


def _heading(text: str, room: int, alignment: str) -> str:
    if (width := _wrapped_width(text, room)) is None:
        return _cell(text)
    box = rf"\parbox[b]{{{_EM_PER_CHARACTER * (width + 1):.1f}em}}"
    return rf"{box}{{\{alignment}\strut {_cell(text)}\strut}}"


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(text: str) -> str:
    return "--" if text == "-" else _escaped(text)


def _escaped(text: str) -> str:
    """Escapes LaTeX's special characters, and turns a hyphen before a number into a minus sign."""
    text = re.sub(r"(?<![^\s(])-(?=\d)", "−", unicodedata.normalize("NFC", one_line(text)))
    return re.sub("-(?=-)", "-{}", "".join(map(_escaped_character, text)))


@cache
def _escaped_character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    greek = _GREEK.fullmatch(unicodedata.name(character, ""))
    if greek and greek[1]:
        return rf"$\{greek[1].lower()}$"
    if greek and greek[2] in _GREEK_CAPITALS:
        return rf"$\{greek[2].title()}$"
    return character if character.isprintable() else ""
