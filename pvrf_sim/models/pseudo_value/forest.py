"""The pseudo-value random forest of Schenk, Basten and Schmid (2024)."""

from typing import Any

import numpy as np

from pvrf_sim.basics.encoding import Coded
from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.parameters import seed_from, thread_count, whole_number
from pvrf_sim.forest.regressors import (
    CartForestRegressor,
    ConditionalForestRegressor,
    ForestRegressor,
)
from pvrf_sim.forest.tuning import Tuning, fit_forests
from pvrf_sim.models.pseudo_value.base import PseudoValueModel, Responses

_FORESTS = {"cart": CartForestRegressor, "conditional": ConditionalForestRegressor}


class PseudoValueForest(PseudoValueModel):
    """E[min(T, tau) | X] by a random forest on pseudo-values, one forest for each horizon.

    X may have categories and missing values, and the outcome delayed entry, weights and clusters.
    With competing events it estimates tau minus the restricted mean time lost to the event of
    interest.

    Parameters
    ----------
    tau : float or sequence of floats
        The horizon, or several.
    algorithm : "conditional" or "cart"
        Whether the forest is a ``ConditionalForestRegressor`` or a ``CartForestRegressor``.
    n_estimators : int
        The number of trees.
    max_features : "cv", int, float, "sqrt", "log2" or None
        mtry, the covariates that a node draws. "cv" chooses it for each horizon by five-fold
        cross-validation of the squared error on the pseudo-values.
    max_samples : int, float or None
        The rows that a tree draws without replacement: a count, a share, or None for all.
    min_samples_split, min_samples_leaf : int, optional
        The smallest node that is split, and the smallest child. By default 20 and 7 in the
        conditional forest, and 6 and 1 in CART.
    oob_score : bool
        Whether each of ``forests_`` predicts its pseudo-values out of bag.
    test : "asymptotic" or "permutation"
        How the conditional forest finds a covariate's p-value.
    n_permutations : int
        The permutations for each such p-value.
    tuning_grid : sequence, optional
        The values of ``max_features`` to try. By default 1/8, 1/4, 1/2, 3/4 and all covariates.
    tuning_trees : int
        The trees in each fold.
    censoring_model : "cox" or None
        "cox" allows for censoring that depends on the covariates.
    random_state : int, numpy generator or None
        The seed.
    n_jobs : int, optional
        Threads; -1 is one a core. They change no digit.
    tuning_search : "race" or "full"
        "race" stops growing trees for a value of mtry that is clearly worse. "full" grows them all.

    Attributes
    ----------
    forests_ : list of regressors
        One fitted forest a horizon.
    max_features_ : int, or a list where tau is a sequence
        The mtry used.
    cv_predictions_ : array of shape (n, horizons), or None
        After tuning, each row's prediction from the other four folds, at the chosen mtry. Rows
        with a weight of 0 or no time at risk are left out.
    horizons_ : array
        The values of tau.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> from lifelines.datasets import load_rossi
    >>> data = load_rossi()
    >>> X, y = data[["fin", "age", "prio"]], pv.survival_outcome(data["week"], data["arrest"])
    >>> model = pv.PseudoValueForest(tau=[26, 52], random_state=0).fit(X, y)
    >>> model.predict(X).shape
    (432, 2)
    """

    def __init__(
        self,
        tau: Any,
        algorithm: str = "conditional",
        *,
        n_estimators: int = 500,
        max_features: Any = "cv",
        max_samples: Any = 0.632,
        min_samples_split: int | None = None,
        min_samples_leaf: int | None = None,
        oob_score: bool = False,
        test: str = "asymptotic",
        n_permutations: int = 999,
        tuning_grid: Any = None,
        tuning_trees: int = 100,
        censoring_model: str | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        tuning_search: str = "race",
    ) -> None:
        self.tau = tau
        self.algorithm = algorithm
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.max_samples = max_samples
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.oob_score = oob_score
        self.test = test
        self.n_permutations = n_permutations
        self.tuning_grid = tuning_grid
        self.tuning_trees = tuning_trees
        self.censoring_model = censoring_model
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.tuning_search = tuning_search

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        super()._check_parameters(n_rows, n_columns)
        self._template().rules(n_rows, n_columns)
        self._tuning(n_columns)
        whole_number("n_estimators", self.n_estimators, 1)
        thread_count(self.n_jobs)

    def _regress(self, codes: np.ndarray, responses: Responses) -> None:
        values, weights, clusters = responses
        template = self._template()
        template.random_state = seed_from(self.random_state)
        self._cv_predictions: np.ndarray | None = None
        encoding, codes = Coded(self.encoding_, codes).by_frequency()
        self.forests_, self._unfinished = fit_forests(
            template, encoding, codes, values, self._tuning(codes.shape[1]), weights, clusters
        )
        self.max_features_ = self._per_horizon([forest.max_features_ for forest in self.forests_])

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        codes = self.forests_[0].encoding_.codes(Coded(self.encoding_, codes))
        return np.column_stack([forest.predict_codes(codes) for forest in self.forests_])

    @property
    def cv_predictions_(self) -> np.ndarray | None:
        """The cross-validated predictions from tuning, completed only when they are first read."""
        return self._finish_tuning()

    def __getstate__(self) -> dict[str, Any]:
        if hasattr(self, "_unfinished"):
            # Finishing the cross-validated predictions releases the training data, which a pickled
            # model must not contain.
            self._finish_tuning()
        return super().__getstate__()

    def _finish_tuning(self) -> np.ndarray | None:
        if unfinished := self._unfinished:
            self._cv_predictions = np.column_stack([finish() for finish in unfinished])
            self._unfinished = []
        return self._cv_predictions

    @property
    def _is_tuned(self) -> bool:
        return isinstance(self.max_features, str) and self.max_features == "cv"

    def _tuning(self, n_columns: int) -> Tuning | None:
        if not self._is_tuned:
            return None
        return Tuning.of(self.tuning_grid, self.tuning_trees, self.tuning_search, n_columns)

    def _template(self) -> ForestRegressor:
        if self.algorithm not in _FORESTS:
            raise InputError(f"algorithm must be 'conditional' or 'cart', not {self.algorithm!r}.")
        if self.algorithm == "cart" and self.test != "asymptotic":
            raise InputError(f"test={self.test!r} needs algorithm='conditional': CART has no test.")
        # The parameters are copied with vars(), since this runs in every fold and scikit-learn's
        # get_params would take as long as growing a few trees.
        forest: Any = _FORESTS[self.algorithm]
        settings = {name: getattr(self, name) for name in vars(forest())}
        for name in ("min_samples_split", "min_samples_leaf"):
            if settings[name] is None:
                del settings[name]
        return forest(**settings | ({"max_features": None} if self._is_tuned else {}))
