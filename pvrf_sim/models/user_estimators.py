"""Passes data, weights and seeds to a scikit-learn estimator that the user supplies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from pvrf_sim.basics.encoding import EncodedColumn, Encoding, levels_by_frequency
from pvrf_sim.basics.parameters import seed_for
from pvrf_sim.models.dummy_coding import DummyCoding
from pvrf_sim.models.imputation import Imputation


def seeded_clone(estimator: Any, random_state: Any) -> Any:
    """An unfitted copy, in which every ``random_state`` that was None is the given one."""
    copy = clone(estimator)
    params = copy.get_params()
    seeds = {}
    for name, value in params.items():
        owner, _, own_name = name.rpartition("__")
        if own_name == "random_state" and value is None:
            seeds[name] = seed_for(params.get(owner, copy), random_state)
    return copy.set_params(**seeds)


@dataclass(frozen=True)
class Features:
    """Converts encoded rows to a user's estimator's input, imputing if it cannot take NaN."""

    encoding: Encoding
    imputation: Imputation | None
    coding: DummyCoding | None
    """The dummy coding, or None for an estimator that takes categorical columns directly."""

    @classmethod
    def fit(cls, estimator: Any, encoding: Encoding, codes: np.ndarray) -> "Features":
        imputation = None if _takes_missing(estimator) else Imputation.fit(encoding, codes)
        if imputation is not None:
            encoding, codes = imputation.encoding, imputation.apply(codes)
        coding = DummyCoding.of(map(_levels_with_dummies, encoding.columns, codes.T))
        return cls(encoding, imputation, None if _takes_categories(estimator) else coding)

    def of(self, codes: np.ndarray) -> Any:
        codes = codes if self.imputation is None else self.imputation.apply(codes)
        if self.coding is None:
            return self.encoding.frame(codes)
        return np.ascontiguousarray(self.coding.matrix(codes))


def fit_keyword(estimator: Any, name: str) -> str | None:
    """The keyword by which the estimator's ``fit`` accepts ``name``, or None if it does not.

    In a pipeline the keyword is prefixed with the name of the last step.
    """
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        return (inner := fit_keyword(last, name)) and f"{step}__{inner}"
    if _is_search(estimator):
        return fit_keyword(estimator.estimator, name)
    return name if has_fit_parameter(estimator, name) else None


def fit_with(estimator: Any, X: Any, y: np.ndarray, **row_data: np.ndarray | None) -> None:
    """Fits the estimator, passing those of ``row_data`` (such as weights) that it accepts.

    If the user has enabled scikit-learn's metadata routing, that decides which pipeline steps
    receive them.
    """
    keywords = {name: fit_keyword(estimator, name) or "" for name in row_data}
    given = {name: data for name, data in row_data.items() if data is not None and keywords[name]}
    is_routed = get_config()["enable_metadata_routing"]
    if is_routed and get_routing_for_object(_steps(estimator)[-1]).consumes("fit", given) == {
        *given
    }:
        try:
            estimator.fit(X, y, **given)
            return
        except UnsetMetadataPassedError:
            # An earlier pipeline step has not declared whether it wants the weights or clusters, so
            # only the last step gets them, below.
            pass
    with config_context(enable_metadata_routing=False):
        estimator.fit(X, y, **{keywords[name]: data for name, data in given.items()})


def _is_search(estimator: Any) -> bool:
    return hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions")


def _steps(estimator: Any) -> list[Any]:
    """The estimators that the data pass through, in order, inside any pipelines and searches."""
    if isinstance(estimator, Pipeline):
        used = (step for _, step in estimator.steps if step not in (None, "passthrough"))
        return [inner for step in used for inner in _steps(step)]
    if _is_search(estimator):
        return _steps(estimator.estimator)
    return [estimator]


def _is_column_transformer(step: Any) -> bool:
    # The import is delayed, since sklearn.compose loads all of scikit-learn's linear models, which
    # most commands never need.
    from sklearn.compose import ColumnTransformer

    return isinstance(step, ColumnTransformer)


def _takes_categories(estimator: Any) -> bool:
    first = _steps(estimator)[0]
    return _is_column_transformer(first) or hasattr(first, "takes_categories")


def _takes_missing(estimator: Any) -> bool:
    for step in _steps(estimator):
        if _is_column_transformer(step):
            parts = (part for _, part, _ in step.transformers)
            if any(_imputes(inner) for part in parts for inner in _steps(part)):
                return True
        elif _imputes(step):
            return True
        elif not (hasattr(step, "__sklearn_tags__") and get_tags(step).input_tags.allow_nan):
            return False
    return True


def _imputes(step: Any) -> bool:
    return hasattr(step, "missing_values") and hasattr(step, "transform")


def _levels_with_dummies(column: EncodedColumn, codes: np.ndarray) -> np.ndarray | None:
    """The levels that get a dummy: all but the commonest. None if numeric or ordinal.

    The levels are in order of frequency, since a penalty or a random draw of columns would
    otherwise make their names matter.
    """
    if column.levels is None or column.ordered or len(column.levels) < 2:
        return None
    # The covariate is boolean, and gets one dummy, for True.
    if column.has_order:
        return np.array([1])
    present, n_levels = levels_by_frequency(codes), len(column.levels)
    # A level that no training row has gets a column of zeros, by a code that never occurs.
    return np.append(present, np.full(n_levels - len(present), n_levels))[1:]
