"""The ensemble against its members: the tables and the figure in docs/ensemble.md."""

import numpy as np
import pandas as pd
from lifelines.datasets import load_gbsg2, load_lung, load_rossi

from pvrf_sim import analyze_trial, run_study
from pvrf_sim.figures.study_grid import draw_grid
from pvrf_sim.figures.style import save_figure
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.store.results import open_studies
from pvrf_sim.study.summaries.measures import summarize
from scripts.study_cases import ROOT, bundled, markdown

OUT = ROOT / "results" / "ensemble"
FORESTS = ["cart_forest", "conditional_forest"]
MEMBERS = [*FORESTS, "sparse_hazard"]
COMMON = {"censoring": 0.5, "replications": 50, "methods": [*MEMBERS, "ensemble", "cox"]}
PAPER = [f"scenario{number}" for number in (1, 2, 3, 4)]


def harder_cases(config: str) -> list[Scenario]:
    groups = bundled(config).config.model_dump(mode="json", exclude_none=True)["covariates"]
    noise = {"names": [f"extra{number}" for number in range(100)], "distribution": "normal"}
    # CART's tuning takes seven times as long with these, so there is one horizon.
    wide = {"covariates": [*groups, noise], "tau": {"quantiles": [0.7]}}
    return [
        bundled(config, **COMMON | {"replications": 100}, name=f"{config}_n200", n_train=200),
        bundled(config, **COMMON, name=f"{config}_noise", **wide),
    ]


def worst_ratio(rows: pd.DataFrame, error: str, rivals: list[str]) -> str:
    """The ensemble's mean error over the best rival's, at the horizon where that is largest."""
    ratios = []
    for _, horizon in rows.groupby("tau"):
        errors = horizon.pivot(index="replication", columns="method", values=error).dropna()
        ours, best = errors["ensemble"], errors[errors[rivals].mean().idxmin()]
        ratio = ours.mean() / best.mean()
        ratios.append((ratio, (ours - ratio * best).sem() / best.mean()))
    return "{:.3f} ({:.3f})".format(*max(ratios))


def table_row(rows: pd.DataFrame) -> dict[str, object]:
    means = rows.groupby("method")[["rmse", "seconds"]].mean()
    cost = means["seconds"]["ensemble"] / means["seconds"][FORESTS].sum()
    return {
        "design": rows["scenario"].iloc[0],
        "RMSE / better forest": worst_ratio(rows, "rmse", FORESTS),
        "RMSE_Δ / better forest": worst_ratio(rows, "rmse_delta", FORESTS),
        "best member": means["rmse"][MEMBERS].idxmin(),
        "RMSE / best member": worst_ratio(rows, "rmse", MEMBERS),
        "time / both forests": f"{cost:.2f}",
        "failed": int((rows["status"] == "failed").sum()),
    }


def real_data_rows() -> list[dict[str, object]]:
    trials = {
        "gbsg2": (load_gbsg2(), "time", "cens", 1825),
        "rossi": (load_rossi(), "week", "arrest", 52),
        "lung": (load_lung().drop(columns="inst"), "time", "status", 365),
    }
    rows = []
    for name, (table, time, event, tau) in trials.items():
        methods = ["ensemble", *MEMBERS, "cox", "gee"]
        options = {"time": time, "event": event, "event_value": 1, "tau": tau, "methods": methods}
        summary = analyze_trial(table, **options).summary
        losses = {method: found["wrss"] for method, found in summary["methods"].items()}
        losses["no model"] = summary["wrss_without_model"]
        lowest, digits = min(losses.values()), max(0, 3 - int(np.log10(min(losses.values()))))
        cells = {
            key: ("**{:,.{}f}**" if loss == lowest else "{:,.{}f}").format(loss, digits)
            for key, loss in losses.items()
        }
        rows.append({"data": name, "n": summary["n"], "tau": tau, **cells})
    return rows


def draw() -> None:
    summary = summarize(open_studies(OUT))
    others = ["nonlinear", "nonlinear_n200", "scenario4_n200"]
    for name, scenarios in (("ensemble-paper", PAPER), ("ensemble-harder", others)):
        figure = draw_grid(summary[summary["scenario"].isin(scenarios)], title="50% censoring")
        save_figure(figure, ROOT / "docs" / "figures" / name, ["png"])


if __name__ == "__main__":
    cases = [bundled(config, **COMMON) for config in (*PAPER, "nonlinear")]
    cases += harder_cases("nonlinear") + harder_cases("scenario4")
    print(markdown([table_row(run_study(case, OUT)) for case in cases]), end="\n\n")
    print(markdown(real_data_rows()))
    draw()
