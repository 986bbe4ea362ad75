"""Coverage in a randomised trial whose covariates have blanks."""

from functools import partial

from pvrf_sim import PseudoValueGEE, average_contrast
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

_NAMES = ("marker", "severity", "size", "comorbidity")
_BLANKS = {
    "at random": dict.fromkeys(_NAMES, 0.3),
    "informative": {name: {"proportion": 0.3, "effects": {name: 1.5}} for name in _NAMES},
}


def missing_table(size: Size) -> list[Row]:
    table = []
    for name, blanks in _BLANKS.items():
        design = own_design("two_halves", **{"n_train": 1000, "settings.0.missing": blanks})
        rows = replicate(partial(_measure, design), size)
        table.append({"missing": name, "trials": len(rows), **rows.apply(percent)})
    return table


def _measure(design: Design, seed: int) -> list[Row]:
    X, y = design.trial(seed)
    options = {**ARMS, "interval": "doubly_robust", "propensity": 0.5, "random_state": seed}
    models = {"GEE": PseudoValueGEE(design.tau), "forest": light_forest(design.tau)}
    contrasts = {name: average_contrast(model, X, y, **options) for name, model in models.items()}
    return [{name: covers(each, design.true_contrast) for name, each in contrasts.items()}]
