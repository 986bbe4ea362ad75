"""Follows each tutorial, and writes what its commands print and draw into the manual."""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from scripts.manual.markdown import BLOCK, NAMED_FILE
from scripts.study_cases import ROOT

# A comment before a figure names the file that it shows.
_FIGURE = re.compile(r"<!-- from (\S+) -->\n!\[.*?\]\((\S+)\)")


def refresh(pattern: str) -> None:
    for page in sorted((ROOT / "docs" / "tutorials").glob(f"{pattern}.md")):
        with tempfile.TemporaryDirectory() as folder:
            text = _with_fresh_output(page.read_text(encoding="utf-8"), Path(folder))
            for source, target in _FIGURE.findall(text):
                with Image.open(Path(folder) / source) as figure:
                    figure.reduce(2).save(page.parent / target)
        page.write_text(text, encoding="utf-8")


def _with_fresh_output(text: str, folder: Path) -> str:
    """A text block holds what the last command before it printed."""
    printed = ""

    def followed(block: re.Match[str]) -> str:
        nonlocal printed
        language, code = block.groups()
        if named := NAMED_FILE.match(code):
            (folder / named[1]).write_text(code, encoding="utf-8")
        for line in code.splitlines() if language == "console" else ():
            command = [sys.executable, "-m", "pvrf_sim", *shlex.split(line)[2:]]
            printed = subprocess.check_output(command, cwd=folder, text=True).rstrip()
        return f"```text\n{printed}\n```" if language == "text" else block[0]

    return BLOCK.sub(followed, text)
