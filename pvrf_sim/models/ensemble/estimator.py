"""A convex combination of RMST models, weighted by cross-validation."""

import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from pvrf_sim.basics.encoding import Coded, Encoding
from pvrf_sim.basics.errors import FitError
from pvrf_sim.basics.parameters import seed_from
from pvrf_sim.models.base import RMSTModel, check_parameters, refuse_unsupported, rows_in_use
from pvrf_sim.models.ensemble.members import named_members, residual_member
from pvrf_sim.models.ensemble.stacking import EnsembleFolds, Member
from pvrf_sim.models.ensemble.weights import cautious_weights, convex_weights, weighted_errors
from pvrf_sim.models.pseudo_value.base import Responses
from pvrf_sim.models.pseudo_value.censoring import check_censoring_model
from pvrf_sim.models.user_estimators import seeded_clone
from pvrf_sim.survival.outcome import Outcome, read_outcome


def _true_of_all_members(declaration: str) -> Any:
    """A property that is True if every model in the ensemble has the named attribute set."""

    def holds(ensemble: "EnsembleRMST") -> bool:
        members = named_members(ensemble.members, ensemble.tau).values()
        return all(getattr(member, declaration, False) for member in members)

    return property(holds)


class EnsembleRMST(RMSTModel):
    """E[min(T, tau) | X] as a weighted mean of other models' predictions.

    For each horizon the weights are 0 or more and sum to 1. They come from the errors of held-out
    predictions against the pseudo-values. Missing values, competing events, delayed entry, sampling
    weights and clusters are allowed if every member allows them, as the default ones do.

    Parameters
    ----------
    tau : float or sequence of float
        The horizons.
    members : list or dict of estimators, optional
        By default both forests, ``SparseHazardRMST``, ``RidgeCoxRMST``, and a forest of those two
        models' residuals; their weights stay near equal unless the data tell them apart. Members
        given here need a ``tau`` parameter, and get the weights of least squared error. A dict
        names them.
    censoring_model : {None, "cox"}, default None
        "cox" gives pseudo-values that allow for censoring that depends on the covariates.
    random_state : int, optional
        Seeds the folds.
    n_jobs : int, optional
        The forests' threads. A member gets this and the two parameters above where it has left
        its own at None, and always gets ``tau``.

    Attributes
    ----------
    weights_ : series
        The weight of each member, by name; in a list where tau is a sequence.
    members_ : dict
        The fitted members, by name; in a list where tau is a sequence.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model = pv.EnsembleRMST(tau=52, random_state=0).fit(X, y)
    >>> model.weights_.index.tolist()
    ['cart_forest', 'conditional_forest', 'sparse_hazard', 'ridge_cox', 'residual_forest']
    """

    takes_categories = True
    takes_competing = _true_of_all_members("takes_competing")
    takes_entry = _true_of_all_members("takes_entry")
    takes_weights = _true_of_all_members("takes_weights")
    takes_clusters = _true_of_all_members("takes_clusters")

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

    def _check_parts(self, parts: tuple[str, ...]) -> None:
        for name, member in named_members(self.members, self.tau).items():
            refuse_unsupported(member, f"The member {name}", parts)

    @property
    def _is_default(self) -> bool:
        return self.members is None

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        check_censoring_model(self.censoring_model)
        for member in named_members(self.members, self.tau).values():
            check_parameters(member, n_rows, n_columns)

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        self._seed = seed_from(self.random_state)
        folds = self._folds(codes, outcome)
        first = {
            name: Member.fit(template, self.horizons_[0], folds, shortcuts=self._is_default)
            for name, template in self._templates().items()
        }
        self._stacks = [first, *(_at_horizon(first, tau, folds) for tau in self.horizons_[1:])]
        self._weigh(codes, folds)

    def refit_at(self, tau: float, X: Any, y: np.ndarray) -> Self:
        outcome = read_outcome(y)
        model = copy.copy(self)
        model.tau = tau
        model._set_horizons(outcome)
        # X is encoded again, so that this horizon gets the same warnings as a new fit.
        codes = Encoding.fit(X).codes(X)
        codes, outcome = rows_in_use(codes, outcome)
        folds = self._folds(codes, outcome.with_merged_ties())
        model._stacks = [_at_horizon(self._stacks[0], model.horizons_[0], folds)]
        model._weigh(codes, folds)
        return model

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        table = self._table(codes)
        rmst = np.zeros((len(codes), len(self.horizons_)))
        for column, (models, weights) in zip(rmst.T, self._weighed, strict=True):
            for name, weight in weights[weights > 0].items():
                column += weight * np.ravel(models[name].predict(table))
        return rmst

    def _table(self, codes: np.ndarray) -> pd.DataFrame | Coded:
        """The input for the ensemble's models: encoded rows by default, a data frame for a user's.

        Passing encoded rows saves encoding them again for each model, which is slow for wide data.
        """
        return Coded(self.encoding_, codes) if self._is_default else self.encoding_.frame(codes)

    def _folds(self, codes: np.ndarray, outcome: Outcome) -> EnsembleFolds:
        return EnsembleFolds.deal(self._table(codes), outcome.to_array(), self._seed)

    def _weigh(self, codes: np.ndarray, folds: EnsembleFolds) -> None:
        """Chooses the members' weights at each horizon, from their held-out predictions."""
        outcome = read_outcome(folds.y)
        responses = Responses.of(
            self.censoring_model, self.encoding_, codes, outcome, self.horizons_
        )
        self._weighed = [
            self._weigh_horizon(stack, folds, responses._replace(values=values), tau)
            for stack, values, tau in zip(
                self._stacks, responses.values.T, self.horizons_, strict=True
            )
        ]
        self.members_ = self._per_horizon([models for models, _ in self._weighed])
        self.weights_ = self._per_horizon([weights for _, weights in self._weighed])

    def _weigh_horizon(
        self, stack: dict[str, Member], folds: EnsembleFolds, target: Responses, tau: float
    ) -> tuple[dict[str, Any], pd.Series]:
        models = {name: member.model for name, member in stack.items()}
        held_out = {name: member.held_out(folds) for name, member in stack.items()}
        for name, values in held_out.items():
            if not np.isfinite(values).all():
                raise FitError(f"The member {name} made a prediction that is not finite.")
        if self._is_default:
            name = "residual_forest"
            models[name], held_out[name] = residual_member(models, held_out, folds.X, target)
        scored = folds.fold >= 0
        predictions, target = np.column_stack(list(held_out.values()))[scored], target.rows(scored)
        if self._is_default:
            weights = cautious_weights(predictions, target, tau)
        else:
            weights = convex_weights(weighted_errors(predictions, target))
        return models, pd.Series(weights, index=list(models), name="weight")

    def _templates(self) -> dict[str, Any]:
        """The ensemble's unfitted models, given its seed and options where their own are None."""
        shared = {"censoring_model": self.censoring_model, "n_jobs": self.n_jobs}
        templates = {}
        for name, member in named_members(self.members, self.tau).items():
            params = member.get_params()
            unset = {key: shared[key] for key in shared if key in params and params[key] is None}
            templates[name] = seeded_clone(member, self._seed).set_params(**unset)
        return templates


def _at_horizon(stack: dict[str, Member], tau: float, folds: EnsembleFolds) -> dict[str, Member]:
    return {name: member.at(tau, folds) for name, member in stack.items()}
