"""Coverage of subgroup intervals, and the level and power of the tests for differences."""

from functools import partial

import numpy as np
import pandas as pd

from pvrf_sim import heterogeneity_test
from pvrf_sim.effects.doubly_robust.scores import CrossFitting
from pvrf_sim.effects.subgroups import contrasts_within, interaction_test
from pvrf_sim.effects.trial import Trial
from scripts.interval_study.common import (
    ARMS,
    Design,
    Row,
    Size,
    covers,
    light_forest,
    own_design,
    percent,
    replicate,
)
from scripts.study_cases import bundled

_NO_EFFECT = {"treatment.effect": 0, "effects": {"severity": 0.8, "size": 0.5, "comorbidity": 0.5}}


def subgroup_table(size: Size) -> list[Row]:
    designs = {
        "two halves": (own_design("two_halves"), "marker"),
        "no effect": (own_design("two_halves", **_NO_EFFECT), "marker"),
        "confounded": (Design.of(bundled("confounded")), "biomarker"),
    }
    table = []
    for name, (design, marker) in designs.items():
        X = design.population()
        contrasts = design.contrasts(X)
        truth = {group: contrasts[rows].mean() for group, rows in _groups(X, marker).items()}
        rows = replicate(partial(_subgroups, design, marker, truth), size)
        table.append({"design": name, "trials": len(rows), **rows.apply(percent)})
    return table


def heterogeneity_table(size: Size) -> list[Row]:
    designs = {"no effect": _NO_EFFECT, "two halves": {}}
    table = []
    for name, overrides in designs.items():
        rows = replicate(partial(_heterogeneity, own_design("two_halves", **overrides)), size)
        table.append({"design": name, "trials": len(rows), **rows.apply(percent)})
    return table


def _groups(X: pd.DataFrame, marker: str) -> dict[str, np.ndarray]:
    groups = {
        "low marker": X[marker] <= 0,
        "high marker": X[marker] > 0,
        "comorbidity": X["comorbidity"] == 1,
        "severity > 1": X["severity"] > 1,
    }
    return {name: rows.to_numpy() for name, rows in groups.items()}


def _subgroups(design: Design, marker: str, truth: dict[str, float], seed: int) -> list[Row]:
    X, y = design.trial(seed)
    model = light_forest(design.tau)
    # The steps of subgroup_contrasts, which keep what the report's test of a difference needs.
    scores = CrossFitting.of(model, Trial.of(model, X, y, **ARMS), random_state=seed).scores(model)
    table = contrasts_within(scores, _groups(X, marker))
    row = {group: covers(table.loc[group], value) for group, value in truth.items()}
    return [row | {"markers differ": interaction_test(table.iloc[:2]).p_value < 0.05}]


def _heterogeneity(design: Design, seed: int) -> list[Row]:
    X, y = design.trial(seed)
    test = heterogeneity_test(light_forest(design.tau), X, y, **ARMS, random_state=seed)
    return [{"rejected, %": test.p_value < 0.05}]
