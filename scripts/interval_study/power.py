"""Level and power of five tests: configs/level_and_power.yaml."""

import pandas as pd

from pvrf_sim import run_study
from scripts.interval_study.common import OUT, Row, Size, percent
from scripts.study_cases import bundled

_CONFIG = "level_and_power"


def power_table(size: Size) -> list[Row]:
    return _table(size, "power", with_ensemble=False)


def ensemble_table(size: Size) -> list[Row]:
    """Apart, since the ensemble takes 25 times as long as the other tests together."""
    return _table(size, "power_ensemble", with_ensemble=True)


def _table(size: Size, name: str, with_ensemble: bool) -> list[Row]:
    config = bundled(_CONFIG).config
    methods = [
        method.model_dump(mode="json", exclude_defaults=True)
        for method in config.methods
        if (method.method == "ensemble") == with_ensemble
    ]
    scenario = bundled(_CONFIG, name=name, methods=methods, replications=size.replications)
    rows = run_study(scenario, OUT, jobs=size.jobs).dropna(subset="p_value")
    rows["rejects"] = rows["p_value"] < config.test.alpha
    return [_row(method["name"], rows[rows["method"] == method["name"]]) for method in methods]


def _row(name: str, rows: pd.DataFrame) -> Row:
    settings = rows.groupby("setting", sort=False, observed=True)["rejects"]
    return {"test": name, "trials": settings.size().min(), **settings.apply(percent)}
