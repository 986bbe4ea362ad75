"""Coverage in small trials, and how far the seed moves the estimate."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pvrf_sim import PseudoValueGEE
from pvrf_sim.effects.doubly_robust.propensity import weighting
from pvrf_sim.effects.doubly_robust.scores import CrossFitting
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

SIZES = (30, 60, 100, 300)


def gee_table(size: Size) -> list[Row]:
    return [_row(n, PseudoValueGEE, size) for n in SIZES]


def forest_table(size: Size) -> list[Row]:
    return [_row(n, light_forest, size) for n in SIZES]


def _row(n: int, build: Any, size: Size) -> Row:
    design = own_design("small", n_train=n)
    X = design.population()
    # What the GEE estimates: the least-squares fit to the true RMSTs.
    slopes = np.linalg.lstsq(np.column_stack([np.ones(len(X)), X]), design.rmst(X))[0][1:]
    truth = pd.Series(slopes, X.columns), design.contrasts(X).mean()
    rows = replicate(partial(_measure, design, build, *truth), size)
    seed_variance = rows.pop("seed variance")
    moved = np.sqrt(seed_variance.mean())
    return {
        "n": n,
        "trials": len(rows),
        **{name: percent(values) for name, values in rows.items()},
        "seed / SE": f"{moved:.3f} ({seed_variance.sem() / moved / 2:.3f})",
    }


def _measure(design: Design, build: Any, slopes: pd.Series, truth: float, seed: int) -> list[Row]:
    X, y = design.trial(seed)
    model = build(design.tau)
    trial = Trial.of(model, X, y, **ARMS)
    # The steps of average_contrast, so that both propensities share the fits.
    estimated = CrossFitting.of(model, trial, random_state=seed)
    halves = weighting(0.5, trial, estimated.population, estimated.values[:, 0], estimated.splits)
    known, refits = estimated._replace(weighting=halves), estimated.refits(model)
    predicted = list(refits.held_out(estimated.splits))
    refits.report_failures()
    scores = estimated.scores(model, predicted)
    contrast, estimates = scores.contrast(), scores.by_repeat.mean(axis=(2, 3)) @ [1, -1]
    row = {
        "known propensity": covers(known.scores(model, predicted).contrast(), truth),
        "estimated propensity": covers(contrast, truth),
        # Given the data, the repeats are independent, and the estimate is their mean.
        "seed variance": estimates.var(ddof=1) / len(estimates) / contrast.se**2,
    }
    if isinstance(model, PseudoValueGEE):
        table = model.fit(X, y).inference_.reindex(slopes.index)
        row |= {term: covers(table.loc[term], slope) for term, slope in slopes.items()}
    return [row]
