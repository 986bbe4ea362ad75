"""An ensemble's members, by name: the default ones, or those that the user gave."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.basics.errors import InputError
from pvrf_sim.forest.regressors import CartForestRegressor
from pvrf_sim.models.hazard.ridge import RidgeCoxRMST
from pvrf_sim.models.hazard.sparse import SparseHazardRMST
from pvrf_sim.models.pseudo_value.base import Responses
from pvrf_sim.models.pseudo_value.forest import PseudoValueForest

_HAZARD_MODELS = {SparseHazardRMST: "sparse_hazard", RidgeCoxRMST: "ridge_cox"}
# The ensemble averages three forests, so each needs fewer trees than a single forest would.
_EVERY_FOREST: dict[str, Any] = {"n_estimators": 250, "oob_score": True}


class ResidualForest(NamedTuple):
    """The mean prediction of some fitted models, plus a forest of their held-out residuals.

    The models capture smooth trends, which trees approximate poorly. The forest adds what they
    miss.
    """

    models: tuple[Any, ...]
    forest: CartForestRegressor
    tau: float

    def predict(self, X: Any) -> np.ndarray:
        """Each row's RMST."""
        return self.corrected([model.predict(X) for model in self.models], self.forest.predict(X))

    def corrected(self, predictions: list[np.ndarray], errors: np.ndarray) -> np.ndarray:
        return np.clip(np.mean(predictions, axis=0) + errors, 0, self.tau)


def named_members(members: Any, tau: Any) -> Mapping[str, Any]:
    """The ensemble's unfitted members by name; the default ones if ``members`` is None.

    The default ensemble's residual forest is not among them, since it needs the others' fits.
    """
    if members is None:
        members = _default_members(tau)
    if not isinstance(members, list | tuple | Mapping) or len(members) == 0:
        raise InputError(f"members must be a list or dict of estimators, not {members!r}.")
    for member in members.values() if isinstance(members, Mapping) else members:
        is_estimator = hasattr(member, "get_params") and not isinstance(member, type)
        if not (is_estimator and "tau" in member.get_params()):
            raise InputError(
                f"The member {member!r} is not an estimator with a tau parameter. "
                "Wrap an ordinary regressor in PseudoValueRegressor."
            )
    if isinstance(members, Mapping):
        return members
    seen: Counter[str] = Counter()
    named = {}
    for member in members:
        seen[name := _default_name(member)] += 1
        named[name if seen[name] == 1 else f"{name}_{seen[name]}"] = member
    return named


def residual_member(
    models: Mapping[str, Any],
    held_out: Mapping[str, np.ndarray],
    X: Any,
    target: Responses,
) -> tuple[ResidualForest, np.ndarray]:
    """A forest fitted to the hazard models' residuals, and the corrected held-out predictions."""
    names, plain = _HAZARD_MODELS.values(), models["cart_forest"]
    predictions = [held_out[name] for name in names]
    forest = CartForestRegressor(
        max_features=1 / 3,
        min_samples_leaf=8,
        random_state=plain.random_state + 1,
        n_jobs=plain.n_jobs,
        **_EVERY_FOREST,
    ).fit(X, target.values - np.mean(predictions, axis=0), target.weights, clusters=target.clusters)
    model = ResidualForest(tuple(models[name] for name in names), forest, plain.tau)
    return model, model.corrected(predictions, forest.oob_prediction_)


def _default_members(tau: Any) -> list[Any]:
    # mtry is fixed, since tuning it takes most of a forest's time and does not improve the
    # ensemble.
    return [
        PseudoValueForest(tau, "cart", max_features=2 / 3, min_samples_leaf=5, **_EVERY_FOREST),
        PseudoValueForest(tau, "conditional", max_features=1 / 3, **_EVERY_FOREST),
        *(model(tau) for model in _HAZARD_MODELS),
    ]


def _default_name(member: Any) -> str:
    if isinstance(member, PseudoValueForest):
        return f"{member.algorithm}_forest"
    names = (name for model, name in _HAZARD_MODELS.items() if isinstance(member, model))
    return next(names, type(member).__name__)
