"""Times pvrf-sim beside its peers, on the same data: python -m scripts.benchmark [PART...]"""

import argparse
import platform

import joblib
from threadpoolctl import threadpool_limits

from scripts.benchmark import (
    analyses,
    comparisons,
    designs,
    forests,
    grid,
    peers,
    start_up,
    studies,
    survival,
    tables,
    trials,
    tuning,
)
from scripts.study_cases import markdown

PARTS = {
    "forests": forests.at_the_papers_size,
    "ties": tables.tied_tables,
    "cohorts": tables.real_tables,
    "conditional": tables.conditional_forests,
    "release": tables.against_the_release,
    "threads": forests.threads,
    "large": forests.large_tables,
    "pseudo-values": survival.a_million_pseudo_values,
    "cox": survival.cox_fits,
    "replication": studies.one_replication,
    "analysis": analyses.analyses,
    "throughput": trials.throughput,
    "sample-sizes": trials.sample_sizes,
    "designs": designs.design_costs,
    "comparisons": comparisons.comparison_costs,
    "grid": grid.large_grid,
    "start-up": start_up.first_forest,
    "help": start_up.help_text,
}
# Studies of accuracy, which take minutes each.
ON_REQUEST = {"racing": tuning.racing, "tuning-trees": tuning.tuning_trees}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    known, slow = PARTS | ON_REQUEST, " and ".join(ON_REQUEST)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(known)}; by default all but {slow}")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(known):
        parser.error(f"there is no part {min(unknown)}")
    print(f"Python {platform.python_version()} on {joblib.cpu_count()} cores")
    print(peers.r_versions() or "R with ranger and geepack is absent: skipping its cells.")
    print(peers.onedal_version() or "scikit-learn-intelex is absent: skipping oneDAL's cells.")
    with threadpool_limits(1):
        for part in chosen:
            print(f"\n## {part}\n\n{markdown(known[part]())}", flush=True)
