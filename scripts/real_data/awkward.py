"""Cohorts as they come: with thousands of columns, or with blanks."""

import numpy as np
import pandas as pd

from pvrf_sim import wrss
from scripts.real_data import cohorts
from scripts.real_data.validation import NO_MODEL, by_method, registry_methods
from scripts.study_cases import markdown

_KEEP_OR_DROP = ("cox", "ensemble")
_MANY_INCOMPLETE = 0.2
# The cause of death, and the state two months on: blank or not, they tell the outcome.
_AFTER_BASELINE = ["fac_chapter", "fac_sfdm2"]


def measure_genes(name: str) -> pd.DataFrame:
    """One fold alone is held out, so the errors are rough: the point is who answers, how soon."""
    cohort = cohorts.prepared(name)
    test, rows = cohort.fold == 0, []
    for method in (NO_MODEL, *registry_methods()):
        row = by_method(method, cohort, folds=[0])._asdict()
        if (predicted := row.pop("predicted")) is not None:
            row["wrss"] = wrss(cohort.y[test], predicted[test], cohort.tau)
        rows.append({"cohort": name, "method": method, **row})
    return pd.DataFrame(rows)


def report_genes(rows: pd.DataFrame) -> str:
    baseline = rows[rows["method"] == NO_MODEL].set_index("cohort")["wrss"]
    table = []
    for method, own in rows[rows["method"] != NO_MODEL].groupby("method", sort=False):
        logs = np.log(own.set_index("cohort")["wrss"] / baseline).dropna()
        refusals = own["refusal"][own["wrss"].isna()]
        table.append(
            {
                "method": method,
                "answered": f"{len(logs)} of {len(own)}",
                "WRSS / no model": f"{np.exp(logs.mean()):.2f}" if len(logs) else "",
                "most CPU seconds": f"{own['seconds'].max():.1f}",
                "first refusal": next(iter(refusals), ""),
            }
        )
    return markdown(table)


def measure_blanks(name: str) -> pd.DataFrame:
    """Models trained on all rows and on the complete ones, scored on the same held-out rows."""
    cohort = cohorts.raw(name)
    cohort = cohort._replace(X=cohort.X.drop(columns=_AFTER_BASELINE, errors="ignore"))
    complete = cohort.X.notna().all(axis=1).to_numpy()
    if np.mean(~complete) <= _MANY_INCOMPLETE:
        return pd.DataFrame()
    rows = []
    for method in _KEEP_OR_DROP:
        kept, dropped = by_method(method, cohort), by_method(method, cohort, usable=complete)
        row = {"cohort": name, "rows": len(complete), "complete": complete.sum(), "method": method}
        row["refusal"] = kept.refusal or (dropped.refusal and f"Dropped: {dropped.refusal}")
        for label, scored in (("everyone", slice(None)), ("complete_rows", complete)):
            if not row["refusal"]:
                y = cohort.y[scored]
                keep, drop = (wrss(y, r.predicted[scored], cohort.tau) for r in (kept, dropped))
                row[label] = keep / drop
        rows.append(row)
    return pd.DataFrame(rows)


def report_blanks(rows: pd.DataFrame) -> str:
    ratios = ["everyone", "complete_rows"]
    means = np.exp(np.log(rows[ratios]).groupby(rows["method"]).mean()).reset_index()
    return "\n\n".join(
        [
            "The WRSS after keeping incomplete rows, over that after dropping them:",
            markdown(rows.round(3).astype(object).where(rows.notna(), "").to_dict("records")),
            "Geometric means:",
            markdown(means.round(3).to_dict("records")),
        ]
    )
