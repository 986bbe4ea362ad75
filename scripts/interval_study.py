"""Coverage, bias and width of the doubly robust interval: the table in docs/intervals.md."""

import math

import pandas as pd

from pvrf_sim import run_study
from pvrf_sim.study.scenario.loading import Scenario
from scripts.study_cases import ROOT, bundled, markdown

OUT = ROOT / "results" / "intervals"
REPLICATIONS = 500
PLAIN = "conditional_forest"
ROBUST = {"name": "forest_dr", "method": PLAIN, "interval": "doubly_robust"}
UNADJUSTED = {"method": "kaplan_meier", "interval": "kaplan_meier"}


def cases() -> list[Scenario]:
    randomised = {
        "censoring": 0.5,
        "replications": REPLICATIONS,
        "tau": {"quantiles": [0.7]},
        "methods": [PLAIN, ROBUST, UNADJUSTED],
    }
    return [
        bundled("scenario2", **randomised),
        bundled("scenario4", **randomised),
        bundled("scenario2", **randomised, name="no_effect", treatment={"effect": 0}),
        bundled("confounded", replications=REPLICATIONS),
        bundled("dependent_censoring", replications=REPLICATIONS),
    ]


def with_error(values: pd.Series, digits: int, unit: float = 1) -> str:
    return f"{values.mean() / unit:z.{digits}f} ({values.sem() / unit:.{digits}f})"


def table_row(rows: pd.DataFrame) -> dict[str, object]:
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


if __name__ == "__main__":
    print(markdown([table_row(run_study(scenario, OUT)) for scenario in cases()]))
