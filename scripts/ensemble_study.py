"""The ensemble against its members and the tuned forests, in simulations."""

import pandas as pd

from pvrf_sim import run_study
from pvrf_sim.study.scenario.loading import Scenario
from scripts.study_cases import ROOT, bundled, markdown

OUT = ROOT / "results" / "ensemble"
FORESTS = ["cart_forest", "conditional_forest"]
SINGLE = [*FORESTS, "sparse_hazard", "ridge_cox"]
# What the default ensemble would be without caution in its weights, and without ridge Cox.
MIX = {"name": "mix", "method": "ensemble", "params": {"members": [*FORESTS, "sparse_hazard"]}}
COMMON = {
    "censoring": 0.5,
    "tau": {"quantiles": [0.5, 0.9]},
    "methods": [*SINGLE, MIX, "ensemble"],
}
# The errors are smallest in scenarios 1 and 3, so their ratios are the noisiest.
REPLICATIONS = {
    "scenario1": 100,
    "scenario2": 20,
    "scenario3": 60,
    "scenario4": 20,
    "nonlinear": 20,
}


def harder_cases(config: str) -> list[Scenario]:
    groups = bundled(config).config.model_dump(mode="json", exclude_none=True)["covariates"]
    noise = {"names": [f"extra{number}" for number in range(100)], "distribution": "normal"}
    # CART's tuning takes seven times as long with these, so there is one horizon.
    wide = {"covariates": [*groups, noise], "tau": {"quantiles": [0.7]}, "replications": 10}
    return [
        bundled(config, **COMMON, replications=60, name=f"{config}_n200", n_train=200),
        bundled(config, **COMMON | wide, name=f"{config}_noise"),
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
        "RMSE / mix": worst_ratio(rows, "rmse", ["mix"]),
        "RMSE_Δ / mix": worst_ratio(rows, "rmse_delta", ["mix"]),
        "RMSE / better forest": worst_ratio(rows, "rmse", FORESTS),
        "best single method": means["rmse"][SINGLE].idxmin(),
        "RMSE / best single": worst_ratio(rows, "rmse", SINGLE),
        "time / both forests": f"{cost:.2f}",
        "failed": int((rows["status"] == "failed").sum()),
    }


if __name__ == "__main__":
    cases = [bundled(name, **COMMON, replications=n) for name, n in REPLICATIONS.items()]
    cases += harder_cases("nonlinear") + harder_cases("scenario4")
    print(markdown([table_row(run_study(case, OUT)) for case in cases]))
