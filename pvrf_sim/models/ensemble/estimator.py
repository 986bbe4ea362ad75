"""A convex combination of RMST models, weighted by cross-validation."""

import copy
from collections import Counter
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from pvrf_sim.encoding import Encoding
from pvrf_sim.errors import FitError, InputError
from pvrf_sim.models.base import RMSTModel, check_parameters
from pvrf_sim.models.ensemble.stacking import Folds, Member, convex_weights
from pvrf_sim.models.foreign import seeded_clone
from pvrf_sim.models.hazard.sparse import SparseHazardRMST
from pvrf_sim.models.pseudo_value.censoring import check_censoring_model, responses
from pvrf_sim.models.pseudo_value.forest import PseudoValueForest
from pvrf_sim.parameters import seed_from
from pvrf_sim.survival.outcome import Outcome, read_outcome, survival_outcome


class EnsembleRMST(RMSTModel):
    """E[min(T, tau) | X] as a weighted mean of other models' predictions.

    For each horizon the weights are 0 or more, sum to 1, and minimise the squared error of
    cross-validated predictions against the pseudo-values. ``members`` is a list of estimators
    with a ``tau`` parameter, or a dict that names them; by default, both forests and
    ``SparseHazardRMST``. Each gets the ensemble's ``tau``, and its ``censoring_model``,
    ``random_state`` and ``n_jobs`` where it has left them at None.

    ``weights_`` is a series by member, and ``members_`` a dict of the fitted members; each is in
    a list where tau is a sequence.
    """

    takes_categories = True

    def __init__(
        self,
        tau: Any,
        members: Any = None,
        *,
        censoring_model: str | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.tau = tau
        self.members = members
        self.censoring_model = censoring_model
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        check_censoring_model(self.censoring_model)
        for member in _named(self.members, self.tau).values():
            check_parameters(member, n_rows, n_columns)

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        self._seed = seed_from(self.random_state)
        templates, folds = self._templates(), self._folds(codes, outcome)
        first = {
            name: Member.fit(each, self.horizons_[0], folds) for name, each in templates.items()
        }
        self._stacks = [first, *(_moved(first, tau, folds) for tau in self.horizons_[1:])]
        self._weigh(codes, folds)

    def refit_at(self, tau: float, X: Any, y: np.ndarray) -> Self:
        outcome = read_outcome(y)
        model = copy.copy(self)
        model.tau = tau
        model._set_horizons(outcome)
        codes = Encoding.fit(X).codes(X)  # Encoded afresh, for the warnings that a fit gives.
        folds = self._folds(codes, outcome.with_merged_ties())
        model._stacks = [_moved(self._stacks[0], model.horizons_[0], folds)]
        model._weigh(codes, folds)
        return model

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        table = self.encoding_.frame(codes)
        rmst = np.zeros((len(codes), len(self.horizons_)))
        for column, stack, weights in zip(rmst.T, self._stacks, self._weights, strict=True):
            for name, weight in weights[weights > 0].items():
                column += weight * stack[name].model.predict(table)
        return rmst

    def _folds(self, codes: np.ndarray, outcome: Outcome) -> Folds:
        table = self.encoding_.frame(codes)
        return Folds.deal(table, survival_outcome(*outcome), self._seed)

    def _weigh(self, codes: np.ndarray, folds: Folds) -> None:
        outcome = read_outcome(folds.y)
        targets = responses(self.censoring_model, self.encoding_, codes, outcome, self.horizons_)
        self._weights = []
        for stack, target in zip(self._stacks, targets[folds.fold >= 0].T, strict=True):
            residuals = {name: member.held_out(folds) - target for name, member in stack.items()}
            for name, values in residuals.items():
                if not np.isfinite(values).all():
                    raise FitError(f"The member {name} made a prediction that is not finite.")
            weights = convex_weights(np.column_stack(list(residuals.values())))
            self._weights.append(pd.Series(weights, index=list(stack), name="weight"))
        self.weights_ = self._per_horizon(self._weights)
        fitted = [{name: member.model for name, member in stack.items()} for stack in self._stacks]
        self.members_ = self._per_horizon(fitted)

    def _templates(self) -> dict[str, Any]:
        shared = {"censoring_model": self.censoring_model, "n_jobs": self.n_jobs}
        templates = {}
        for name, member in _named(self.members, self.tau).items():
            params = member.get_params()
            unset = {key: shared[key] for key in shared if key in params and params[key] is None}
            templates[name] = seeded_clone(member, self._seed).set_params(**unset)
        return templates


def _moved(stack: dict[str, Member], tau: float, folds: Folds) -> dict[str, Member]:
    return {name: member.at(tau, folds) for name, member in stack.items()}


def _named(members: Any, tau: Any) -> Mapping[str, Any]:
    if members is None:
        forests = [PseudoValueForest(tau, algorithm) for algorithm in ("cart", "conditional")]
        members = [*forests, SparseHazardRMST(tau)]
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


def _default_name(member: Any) -> str:
    if isinstance(member, PseudoValueForest):
        return f"{member.algorithm}_forest"
    return "sparse_hazard" if isinstance(member, SparseHazardRMST) else type(member).__name__
