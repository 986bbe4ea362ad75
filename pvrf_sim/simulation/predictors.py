"""Linear predictors: sums of terms, each times its effect."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy

from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.config.terms import Term, parse_term
from pvrf_sim.simulation.covariates.base import Levels


def linear_predictor(effects: Mapping[str, float], columns: Any, n_rows: int) -> np.ndarray:
    total = np.zeros(n_rows)
    # Sorted, so that reordering the lines of a config changes no digit.
    for text, effect in sorted(effects.items()):
        if effect != 0:
            total += effect * parse_term(text).evaluate(columns)
    return total


def logistic_draws(
    uniforms: np.ndarray, intercept: Any, effects: Mapping[str, float], columns: Any
) -> np.ndarray:
    """Where something happens, whose log odds are the intercept plus these effects."""
    if effects:
        terms = linear_predictor(effects, columns, uniforms.size)
        intercept = intercept + terms.reshape(uniforms.shape)
    return uniforms < scipy.special.expit(intercept)


def names_in(*all_effects: Mapping[str, float]) -> set[str]:
    """The columns that these predictors depend on."""
    terms = (text for effects in all_effects for text, effect in effects.items() if effect != 0)
    return {name for text in terms for name in parse_term(text).names}


def check_terms(texts: Iterable[str], known: Levels, key: str) -> None:
    for text in texts:
        if problem := _misfit(parse_term(text), known):
            raise InputError(f"{key}: the term '{text}' {problem}")


def _misfit(term: Term, known: Levels) -> str | None:
    for name in term.names:
        if name not in known:
            hint = suggestion(name, known) if known else ""
            return f"uses '{name}', which is not a covariate. {hint}".strip()
    for name in term.numeric:
        if levels := known[name]:
            example = f'({name} == "{levels[-1]}")'
            return f"uses the category '{name}' as a number. Compare it with a level: {example}."
    for name, level in term.levels:
        if (levels := known[name]) is None:
            return f"compares '{name}' with text, but it holds numbers."
        if level not in levels:
            return f"has '{level}', which is no level of '{name}'. {suggestion(level, levels)}"
    return None
