"""A grid of 2,000 small designs on one core: running it beside SimDesign, and summarising it."""

import math
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from scripts.benchmark.peers import Rows, fastest, shown
from scripts.benchmark.trials import pin_to_one_core
from scripts.benchmark.versions import RELEASE, run_command, version_folders
from scripts.study_cases import ROOT

_CONFIG = Path(__file__).with_name("large_grid.yaml")
# SimDesign runs every third design. No factor has three levels or a multiple, so all levels occur.
_STEP = 3


def large_grid() -> Rows:
    """Our start, stored rows and closing tables are counted, and R's start is not."""
    with tempfile.TemporaryDirectory() as out:
        run = _seconds(ROOT, "run", _CONFIG, "--jobs", 1, "--out", out)
        summary = _seconds(ROOT, "summarize", out)
    cases = [("run", run, "SimDesign", _seconds_in_simdesign())]
    for release in version_folders()[1:]:
        with tempfile.TemporaryDirectory() as out:
            run_command(release, "run", _CONFIG, "--out", out)
            cases.append(("summarize", summary, RELEASE, _seconds(release, "summarize", out)))
    return [
        {
            "command": command,
            "time": shown(ours, " s"),
            "peer": peer,
            "its time": shown(theirs, " s"),
            "times as fast": shown(theirs / ours, "×"),
        }
        for command, ours, peer, theirs in cases
    ]


def _seconds(folder: Path, *arguments: object) -> float:
    return fastest(partial(run_command, folder, *arguments, preexec_fn=pin_to_one_core), 1)


def _seconds_in_simdesign() -> float:
    if shutil.which("Rscript") is None:
        return math.nan
    command = ["Rscript", str(Path(__file__).with_suffix(".R").resolve()), str(_STEP)]
    with tempfile.TemporaryDirectory() as folder:
        return float(subprocess.check_output(command, cwd=folder, preexec_fn=pin_to_one_core))
