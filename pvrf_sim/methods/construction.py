"""Builds an estimator or a test from a config's parameters, and finds mistakes in them."""

import inspect
from collections.abc import Container, Mapping
from typing import Any

from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.comparisons.base import BatchTest
from pvrf_sim.config.document import Document


def construct(factory: Any, params: Mapping[str, Any], must_predict: bool = True) -> Any:
    """Calls ``factory(**params)``; a key ``part__name`` sets a parameter of an inner estimator."""
    title = getattr(factory, "__name__", repr(factory))
    if not callable(factory):
        raise InputError(f"{title} is not an estimator class.")
    own = {name: value for name, value in params.items() if "__" not in name}
    inner = {name: value for name, value in params.items() if name not in own}
    _check_signature(factory, title, own)
    try:
        estimator = factory(**own)
    except Exception as error:
        raise InputError(f"{title} cannot be built: {error}") from error
    for needed in ("fit", *["predict"] * must_predict, "get_params", "set_params"):
        if not hasattr(estimator, needed):
            raise InputError(
                f"{title} has no {needed}(). A method is a scikit-learn estimator: "
                "derive it from sklearn.base.BaseEstimator, and give it fit and predict."
            )
    try:
        valid = estimator.get_params()
    except AttributeError as error:
        raise InputError(f"{title} must store each parameter under its name: {error}") from error
    for name in inner:
        if name not in valid:
            raise InputError(f"{title} has no parameter '{name}'. {suggestion(name, valid)}")
    return estimator.set_params(**inner)


def construct_test(kind: type[BatchTest], params: Mapping[str, Any], method: str) -> BatchTest:
    return Document(f"the params of '{method}'", dict(params), {}).validate(kind)


def _check_signature(factory: Any, title: str, names: Mapping[str, Any]) -> None:
    parameters = inspect.signature(factory).parameters
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return
    if "tau" in names and "tau" not in parameters:
        raise InputError(
            f"{title} has no 'tau' parameter. To fit an ordinary regressor to pseudo-values, "
            "use method: pseudo_values with params: {regressor: module:Class}."
        )
    for name in names:
        if name not in parameters:
            raise InputError(f"{title} has no parameter '{name}'. {suggestion(name, parameters)}")


def seed_estimator(estimator: Any, random_state: int | None, keep: Container[str]) -> None:
    """Set every ``random_state``, at any depth, except those that the user set."""
    # This import is deferred, since it loads scikit-learn.
    from pvrf_sim.basics.parameters import seed_for

    params = estimator.get_params()
    for name in params:
        owner, _, last = name.rpartition("__")
        if last == "random_state" and name not in keep:
            estimator.set_params(**{name: seed_for(params.get(owner, estimator), random_state)})
