"""Table A2: the horizons of a stored run beside the paper's."""

from pathlib import Path

import pandas as pd

from scripts.study_cases import markdown

PUBLISHED = Path(__file__).with_name("table_a2_published.csv")
KEY = ["scenario", "censoring", "tau_quantile"]


def horizons_page(rows: pd.DataFrame) -> str:
    ours = rows.drop_duplicates(KEY)[[*KEY, "tau"]]
    both = ours.merge(pd.read_csv(PUBLISHED), on=KEY, suffixes=("", "_published"))
    table = [
        {"scenario": scenario[-1], "censoring": f"{censoring:.0%}"}
        | {
            f"q{100 * row.tau_quantile:g}": f"{row.tau:.2f} ({row.tau_published:.2f})"
            for row in cell.itertuples()
        }
        for (scenario, censoring), cell in both.groupby(KEY[:2])
    ]
    furthest = (both["tau"] / both["tau_published"] - 1).abs().max()
    return (
        "# Table A2\n\nThe horizons of this run, with those of Schenk, Basten and Schmid (2024) in "
        f"brackets.\nAll {len(both)} lie within {furthest:.1%} of theirs.\n\n{markdown(table)}"
    )
