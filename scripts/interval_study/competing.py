"""The time lost in configs/competing.yaml, with the competing event kept and taken as censoring."""

from functools import partial

from pvrf_sim import PseudoValueGEE, average_contrast, restricted_mean, survival_outcome
from scripts.interval_study.common import (
    ARMS,
    Design,
    Row,
    Size,
    covers,
    light_forest,
    percent,
    replicate,
    with_error,
)
from scripts.study_cases import bundled


def competing_table(size: Size) -> list[Row]:
    design = Design.of(bundled("competing"))
    lost = design.tau - design.rmst(design.population().assign(treatment=0)).mean()
    rows = replicate(partial(_measure, design), size)
    table = [["truth", "", f"{lost:.3f}", f"{design.true_contrast:.3f}", ""]]
    for name, part in rows.groupby("method", sort=False):
        in_arm_a = with_error(part["lost"], 3) if part["lost"].notna().all() else ""
        contrast = with_error(part["contrast"], 3)
        table.append([name, len(part), in_arm_a, contrast, percent(part["covers"])])
    header = ("estimate", "trials", "time lost in arm A", "time lost, B minus A", "coverage, %")
    return [dict(zip(header, row, strict=True)) for row in table]


def _measure(design: Design, seed: int) -> list[Row]:
    X, y = design.trial(seed)
    censored, gee = survival_outcome(y["time"], y["event"]), PseudoValueGEE(design.tau)
    robust = {"interval": "doubly_robust", "propensity": 0.5, "random_state": seed}
    analyses = {
        "Aalen-Johansen": (gee, y, {"interval": "kaplan_meier"}),
        "doubly robust, GEE": (gee, y, robust),
        "doubly robust, forest": (light_forest(design.tau), y, robust),
        "as censoring: Kaplan-Meier": (gee, censored, {"interval": "kaplan_meier"}),
        "as censoring: doubly robust, GEE": (gee, censored, robust),
    }
    rows, arm_a = [], y[X["treatment"] == 0]
    for name, (model, outcome, options) in analyses.items():
        contrast = average_contrast(model, X, outcome, **ARMS, **options)
        covered = covers(contrast, design.true_contrast)
        rows.append({"method": name, "contrast": contrast.estimate, "covers": covered})
        if options is not robust:
            competing = arm_a["competing"] if outcome is y else None
            mean = restricted_mean(arm_a["time"], arm_a["event"], design.tau, competing)
            rows[-1]["lost"] = design.tau - mean.estimate
    return rows
