"""Coverage, bias and width of the doubly robust interval at n = 1000, with the tuned forest."""

import math

import pandas as pd

from pvrf_sim import run_study
from pvrf_sim.study.scenario.loading import Scenario
from scripts.interval_study.common import OUT, Row, Size, with_error
from scripts.study_cases import bundled

PLAIN = "conditional_forest"
ROBUST = {"name": "forest_dr", "method": PLAIN, "interval": "doubly_robust"}
UNADJUSTED = {"method": "kaplan_meier", "interval": "kaplan_meier"}


def large_table(size: Size) -> list[Row]:
    studies = (run_study(each, OUT, jobs=size.jobs) for each in _cases(size.replications))
    return [_row(rows) for rows in studies]


def _cases(replications: int) -> list[Scenario]:
    randomised = {
        "censoring": 0.5,
        "replications": replications,
        "tau": {"quantiles": [0.7]},
        "methods": [PLAIN, ROBUST, UNADJUSTED],
    }
    return [
        bundled("scenario2", **randomised),
        bundled("scenario4", **randomised),
        bundled("scenario2", **randomised, name="no_effect", treatment={"effect": 0}),
        bundled("confounded", replications=replications),
        bundled("dependent_censoring", replications=replications),
    ]


def _row(rows: pd.DataFrame) -> Row:
    fits = {name: part.set_index("replication") for name, part in rows.groupby("method")}
    robust, plain, unadjusted = (fits[name] for name in ("forest_dr", PLAIN, "kaplan_meier"))
    truth = robust["ate_true"].iloc[0]
    covers = (robust["ate_lower"] <= truth) & (truth <= robust["ate_upper"])
    return {
        "design": rows["scenario"].iloc[0],
        "true contrast": f"{truth:z.3f}",
        "coverage, %": with_error(covers, 1, 0.01),
        "bias": with_error(robust["ate"] - truth, 4),
        "bias / SD": f"{(robust['ate'].mean() - truth) / robust['ate'].std():z.2f}"
        f" ({1 / math.sqrt(len(robust)):.2f})",
        "plain bias": with_error(plain["ate"] - truth, 4),
        "Kaplan-Meier bias": with_error(unadjusted["ate"] - truth, 4),
        "narrower than Kaplan-Meier, %": with_error(
            1 - robust["ate_se"] / unadjusted["ate_se"], 1, 0.01
        ),
        "failed": int((rows["status"] == "failed").sum()),
    }
