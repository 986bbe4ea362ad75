"""What a design costs apart from its trials: checking a large grid, and computing true values."""

import tempfile
from functools import partial
from pathlib import Path

from scripts.benchmark.peers import Rows, fastest, shown
from scripts.benchmark.versions import RELEASE, run_command, version_folders
from scripts.study_cases import ROOT

_HERE = Path(__file__).parent
_WEIBULL = "settings.0.event={median: 100}"


def design_costs() -> Rows:
    """Whole commands on one worker, each beside the command that it should be judged by."""
    checks = [
        fastest(partial(run_command, folder, "check", _HERE / "large_grid.yaml"), 1)
        for folder in version_folders()
    ]
    cases = [
        ("run, Gompertz law", _run_seconds(), "a Weibull law", _run_seconds("--set", _WEIBULL))
    ]
    cases += [("check, 2,000 designs", checks[0], RELEASE, old) for old in checks[1:]]
    return [
        {
            "command": name,
            "time": shown(ours, " s"),
            "peer": peer,
            "its time": shown(theirs, " s"),
            "ratio": shown(ours / theirs, "×"),
        }
        for name, ours, peer, theirs in cases
    ]


def _run_seconds(*options: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        arguments = ("run", _HERE / "slow_truth.yaml", "--reps", 20_000, "--jobs", 1, "--out", out)
        return fastest(partial(run_command, ROOT, *arguments, *options), 1)
