"""Runs every method on public cohorts, beside R: python -m scripts.real_data [PART...]"""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from threadpoolctl import threadpool_limits

from pvrf_sim.figures.style import save_figure
from scripts.real_data import awkward, cohorts, comparison, figure
from scripts.real_data.validation import installed_peers
from scripts.study_cases import ROOT


class Part(NamedTuple):
    names: Sequence[str]
    measure: Callable[[str], pd.DataFrame]
    report: Callable[[pd.DataFrame], str]


def parts(folder: Path | None) -> dict[str, Part]:
    compare, others = partial(comparison.measure, folder=folder), cohorts.confirmation()
    narrow = [*cohorts.DEVELOPMENT, *others]
    return {
        "development": Part(cohorts.DEVELOPMENT, compare, comparison.report),
        "confirmation": Part(others, compare, comparison.report),
        "genes": Part(cohorts.gene_sets(), awkward.measure_genes, awkward.report_genes),
        "blanks": Part(narrow, awkward.measure_blanks, awkward.report_blanks),
    }


def run(part: Part, path: Path) -> None:
    """The file is written after each cohort, so that an interrupted run can be read."""
    tables = []
    path.parent.mkdir(parents=True, exist_ok=True)
    for name in part.names:
        print(name, end=" ", file=sys.stderr, flush=True)
        if not (table := part.measure(name)).empty:
            tables.append(table)
            pd.concat(tables).to_csv(path, index=False)


def draw(out: Path) -> None:
    paths = [out / f"{group}.csv" for group in ("development", "confirmation")]
    if groups := {path.stem: pd.read_csv(path) for path in paths if path.exists()}:
        print("\nThe figure is", *save_figure(figure.draw(groups), out / "real-data", ["png"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of development, confirmation, genes and blanks")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "real_data")
    parser.add_argument("--report", action="store_true", help="only print what OUT holds")
    parser.add_argument(
        "--prepared",
        type=Path,
        help="a folder of NAME.csv.gz with their folds, and peers.csv with peers' errors on them",
    )
    options = parser.parse_args()
    if options.prepared and not options.prepared.is_dir():
        parser.error(f"there is no folder {options.prepared}")
    known = parts(options.prepared)
    if unknown := set(options.parts) - set(known):
        parser.error(f"there is no part {min(unknown)}")
    print("Peers installed in R:", ", ".join(installed_peers()) or "none")
    for name in options.parts or known:
        path = options.out / f"{name}.csv"
        if not options.report:
            run(known[name], path)
        found = known[name].report(pd.read_csv(path)) if path.exists() else "Not run."
        print(f"\n## {name}\n\n{found}", flush=True)
    draw(options.out)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
