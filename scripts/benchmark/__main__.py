"""Times pvrf-sim beside its peers, on the same data: python -m scripts.benchmark [PART...]"""

import argparse
import platform

import joblib
from threadpoolctl import threadpool_limits

from scripts.benchmark import forests, peers, studies
from scripts.study_cases import markdown

PARTS = {
    "forests": forests.at_the_papers_size,
    "threads": forests.threads,
    "large": forests.large_tables,
    "pseudo-values": forests.a_million_pseudo_values,
    "replication": studies.one_replication,
    "start-up": studies.start_up,
    "tuning": studies.tuning_trees,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    print(f"Python {platform.python_version()} on {joblib.cpu_count()} cores")
    print(peers.r_versions() or "R with ranger, partykit and geepack is absent: skipping its rows.")
    with threadpool_limits(1):
        for part in chosen:
            print(f"\n## {part}\n\n{markdown(PARTS[part]())}", flush=True)
