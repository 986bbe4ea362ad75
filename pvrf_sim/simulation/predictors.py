"""Linear predictors: sums of terms, each times its effect."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.config.fields import Effect
from pvrf_sim.config.terms import Term, parse_term
from pvrf_sim.simulation.covariates.base import Levels


def linear_predictor(effects: Mapping[str, float], columns: Any, n_rows: int) -> np.ndarray:
    total = np.zeros(n_rows)
    # The terms are sorted, so that reordering them in a config does not change the rounding.
    for text, effect in sorted(effects.items()):
        if effect != 0:
            total += effect * parse_term(text).evaluate(columns)
    return total


def predictor_by_period(effects: Mapping[str, Effect], columns: Any, n_rows: int) -> np.ndarray:
    """The linear predictor, of the shape (period, subject). A new period starts at each change."""
    in_periods = (
        {text: effect_at(effect, start) for text, effect in effects.items()}
        for start in (0.0, *change_times(effects))
    )
    return np.array([linear_predictor(each, columns, n_rows) for each in in_periods])


def effect_at(effect: Effect, time: float) -> float:
    """The value of a possibly time-varying effect just after ``time``."""
    if not isinstance(effect, dict):
        return effect
    return next((value for start, value in reversed(effect.items()) if start <= time), 0.0)


def change_times(effects: Mapping[str, Effect]) -> tuple[float, ...]:
    """The times after 0 at which any of these effects changes, in order."""
    schedules = ({0.0: 0.0} | each for each in effects.values() if isinstance(each, dict))
    steps = (step for schedule in schedules for step in pairwise(schedule.items()))
    return tuple(sorted({start for (_, before), (start, after) in steps if after != before}))


def is_nonzero(effect: Effect) -> bool:
    """Whether an effect differs from 0 at any time."""
    return any(effect.values()) if isinstance(effect, dict) else effect != 0


def logistic_draws(
    uniforms: np.ndarray, intercept: Any, effects: Mapping[str, float], columns: Any
) -> np.ndarray:
    """Bernoulli draws from a logistic model, whose log odds are the intercept plus the effects."""
    if effects:
        terms = linear_predictor(effects, columns, uniforms.size)
        intercept = intercept + terms.reshape(uniforms.shape)
    return uniforms < scipy.special.expit(intercept)


def names_in(*all_effects: Mapping[str, Effect]) -> set[str]:
    """The names of the columns that occur in any term with a non-zero effect."""
    terms = (
        text for effects in all_effects for text, effect in effects.items() if is_nonzero(effect)
    )
    return {name for text in terms for name in parse_term(text).names}


def check_terms(texts: Iterable[str], known: Levels, key: str) -> None:
    """Refuses a term with an unknown covariate or level. The error names the config's ``key``."""
    for text in texts:
        if problem := _problem_with(parse_term(text), known):
            raise InputError(f"{key}: the term '{text}' {problem}")


def _problem_with(term: Term, known: Levels) -> str | None:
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
