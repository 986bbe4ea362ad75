"""Writing Markdown for the generated pages, and finding the examples in any page."""

import re
from collections.abc import Iterable, Sequence

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NAMED_FILE = re.compile(r"# file: (\S+)")


def plain(text: str) -> str:
    """A docstring's or a help text's paragraph, as one line that Markdown shows as it is."""
    parts = " ".join(text.replace("``", "`").split()).split("`")
    for at in range(0, len(parts), 2):
        escaped = re.sub(r"([<*$])", r"\\\1", parts[at])
        parts[at] = re.sub(r"(?<![\w-])(--[a-z][\w-]*)", r"`\1`", escaped)
    return "`".join(parts)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([text.replace("|", r"\|") for text in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
