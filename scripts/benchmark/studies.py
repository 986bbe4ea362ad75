"""A whole replication, the cost of starting, and what more tuning trees would gain."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from pvrf_sim import pseudo_values, run_study
from pvrf_sim.study.replication.scoring import run_task
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.cells import calibrated_cells
from scripts.benchmark.forests import Rows
from scripts.benchmark.peers import beside, fastest, in_r, shown
from scripts.study_cases import bundled

FORESTS = ("cart_forest", "conditional_forest")


def one_replication() -> Rows:
    scenario = bundled("scenario4", censoring=0.5)
    [cell] = calibrated_cells(scenario)
    horizons, ours, mtry = cell.population.horizons, {}, []
    for method in scenario.config.methods:
        work = partial(run_task, Task(cell, 0, method, horizons, scenario.folder))
        mtry.append(work()[2]["mtry"])
        ours[method.name] = fastest(work, 2)
    X, time, event = cell.draw(0, "train")
    table = X.assign(time=time, event=1 * event, y=pseudo_values(time, event, horizons[2].tau))
    theirs = in_r("replication", table, cell.population.transition, *mtry[:2], n_results=3)
    parts = {name: ours.pop(name) for name in FORESTS} | {"the other five": sum(ours.values())}
    parts["all seven"] = sum(parts.values())
    return [
        {"methods": name, "pvrf-sim": shown(seconds, " s"), "R": beside(in_r_seconds, seconds)}
        for (name, seconds), in_r_seconds in zip(parts.items(), [*theirs, sum(theirs)], strict=True)
    ]


def start_up() -> Rows:
    def seconds(*arguments: str, repeats: int = 1) -> str:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        command = partial(subprocess.run, env=environment, check=True, capture_output=True)
        return shown(fastest(lambda: command([sys.executable, *arguments]), repeats), " s")

    fit = "import pvrf_sim; pvrf_sim.CartForestRegressor().fit([[0], [1]], [0, 1]).predict([[0]])"
    with tempfile.TemporaryDirectory() as cache:
        return [
            {
                "first fit, with imports and compiling": seconds("-c", fit),
                "the same in the next process": seconds("-c", fit),
                "pvrf-sim --help": seconds("-m", "pvrf_sim", "--help", repeats=5),
            }
        ]


def tuning_trees() -> Rows:
    """One seed for both sizes gives them the same folds, and the same forest at the same mtry."""
    methods = [
        {"name": f"{name} {n}", "method": name, "params": {"tuning_trees": n, "random_state": 0}}
        for name in FORESTS
        for n in (100, 500)
    ]
    rows = []
    for config in ("scenario1", "scenario4"):
        study = bundled(config, 0.5, methods=methods, replications=25, tau={"quantiles": [0.7]})
        with tempfile.TemporaryDirectory() as out:
            rmse = run_study(study, out).pivot(index="replication", columns="method", values="rmse")
        rows.append({"design": config})
        for name in FORESTS:
            excess = 100 * (rmse[f"{name} 100"] - rmse[f"{name} 500"]) / rmse[f"{name} 500"].mean()
            rows[-1][name] = f"{excess.mean():+.2f}% ({excess.sem():.2f})"
    return rows
