"""The tables in docs/methods/contrasts.md.

python -m scripts.interval_study [TABLE ...] [--replications N] [--jobs N]
"""

import argparse

import joblib

from scripts.interval_study import (
    competing,
    confounding,
    incomplete,
    large,
    power,
    sampling,
    small,
    who_benefits,
)
from scripts.interval_study.common import Size
from scripts.study_cases import markdown

# Each table, and its replications. A few of the smallest trials are refused, so those get more.
TABLES = {
    "large": (large.large_table, 500),
    "small_gee": (small.gee_table, 1100),
    "small_forest": (small.forest_table, 500),
    "studies": (confounding.studies_table, 1000),
    "confounding": (confounding.confounding_table, 1000),
    "arms": (confounding.arms_table, 1000),
    "sampling": (sampling.sampling_table, 1000),
    "subgroups": (who_benefits.subgroup_table, 1000),
    "heterogeneity": (who_benefits.heterogeneity_table, 500),
    "power": (power.power_table, 500),
    "power_ensemble": (power.ensemble_table, 1000),
    "missing": (incomplete.missing_table, 500),
    "competing": (competing.competing_table, 1000),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"by default all: {', '.join(TABLES)}")
    parser.add_argument("--replications", type=int, help="for a quick look")
    parser.add_argument("--jobs", type=int, default=joblib.cpu_count())
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"there is no table {min(unknown)}")
    for name in arguments.tables or TABLES:
        table, replications = TABLES[name]
        rows = table(Size(arguments.replications or replications, arguments.jobs))
        print(f"{name}\n\n{markdown(rows)}\n", flush=True)


if __name__ == "__main__":
    main()
