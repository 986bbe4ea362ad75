"""The two forests as scikit-learn regressors."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, column_or_1d

from pvrf_sim.basics.encoding import Coded, Encoding
from pvrf_sim.basics.errors import InputError, WarningKind, listing
from pvrf_sim.basics.parameters import seed_from, thread_count, whole_number
from pvrf_sim.forest import engine
from pvrf_sim.forest.kernels.covariates import Covariates, level_counts, rank_covariates
from pvrf_sim.forest.kernels.data import ASYMPTOTIC, CART, PERMUTATION, Rules, make_task
from pvrf_sim.forest.sample_design import SampleDesign
from pvrf_sim.forest.settings import mtry_from, subsample_size
from pvrf_sim.forest.warm_up import compile_forest

NO_OUT_OF_BAG = WarningKind("no_out_of_bag")


class ForestRegressor(RegressorMixin, BaseEstimator):
    """The base of both forests. A subclass declares its parameters and its rule for splitting."""

    takes_categories = True
    _min_leaf_share = 0.0

    n_estimators: int
    max_features: Any
    max_samples: Any
    min_samples_split: int
    min_samples_leaf: int
    random_state: Any
    n_jobs: int | None
    oob_score: bool

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, clusters: Any = None) -> Self:
        """Grows the forest. Text, boolean and categorical columns of X are categories.

        Parameters
        ----------
        X : array or data frame of shape (n, p)
            The covariates, which may have missing values.
        y : array of shape (n,)
            The response.
        sample_weight : array of shape (n,), optional
            Sampling weights, not counts: the forest estimates E[y | X] in the population that they
            stand for, and their scale does not matter.
        clusters : array of shape (n,), optional
            Labels of rows that are not independent, which a tree draws or leaves out together.
        """
        encoding = Encoding.fit(X)
        # Levels are coded by frequency, so that renaming them cannot change how ties are broken.
        encoding, codes = Coded(encoding, encoding.codes(X)).by_frequency()
        response = _checked_response(y, len(codes))
        design = SampleDesign.of(len(codes), sample_weight, clusters)
        return self.fit_ranked(encoding, self.rank(encoding, codes), response, design)

    def predict(self, X: Any) -> np.ndarray:
        """The mean over the trees of the mean response in each row's leaf."""
        check_is_fitted(self, "trees_")
        return self.predict_codes(self.encoding_.codes(X, type(self).__name__))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _split_rule(self) -> tuple[int, int]:
        """The code of the rule that splits a node, and its number of permutations (0 if none)."""
        raise NotImplementedError

    def rank(self, encoding: Encoding, codes: np.ndarray) -> Covariates:
        """Ranks the encoded covariates, so that several forests can share that work."""
        return rank_covariates(codes, encoding, self._split_rule()[0])

    def rules(self, n_rows: int, n_columns: int) -> Rules:
        """The forest's parameters, checked and converted to counts for a table of this shape."""
        split_rule, n_permutations = self._split_rule()
        return Rules(
            split_rule=split_rule,
            n_sampled=subsample_size(self.max_samples, n_rows),
            mtry=mtry_from(self.max_features, n_columns),
            min_split=whole_number("min_samples_split", self.min_samples_split, 2),
            min_leaf=whole_number("min_samples_leaf", self.min_samples_leaf, 1),
            min_leaf_share=self._min_leaf_share,
            n_permutations=n_permutations,
        )

    def fit_ranked(
        self, encoding: Encoding, data: Covariates, response: np.ndarray, design: SampleDesign
    ) -> Self:
        """Grows the forest on covariates that are already encoded and ranked."""
        rules = self.rules(data.n_rows, data.n_columns)
        n_trees = whole_number("n_estimators", self.n_estimators, 1)
        frame = design.frame(np.arange(design.n_clusters), rules.n_sampled)
        task = make_task(response, frame, n_trees, seed_from(self.random_state))
        compile_forest(rules.split_rule)
        self.trees_ = engine.grow(data, task, rules, thread_count(self.n_jobs))
        self.encoding_, self.max_features_ = encoding, rules.mtry
        encoding.describe_on(self)
        for stale in ("oob_prediction_", "oob_score_"):
            self.__dict__.pop(stale, None)
        if self.oob_score or design.is_weighted:
            out_of_bag = engine.out_of_bag(self.trees_, data.codes, level_counts(encoding), task)
            intercept, slope = design.calibration(response, out_of_bag)
            if design.is_weighted:
                self.trees_ = self.trees_.rescaled(intercept, slope)
            if self.oob_score:
                self._score_out_of_bag(intercept + slope * out_of_bag, response, design.weights)
        return self

    def predict_codes(self, codes: np.ndarray) -> np.ndarray:
        """Predicts rows that are already encoded with ``encoding_``."""
        levels = level_counts(self.encoding_)
        return engine.predict(self.trees_, codes, levels, thread_count(self.n_jobs))

    def _score_out_of_bag(
        self, predictions: np.ndarray, response: np.ndarray, weights: np.ndarray
    ) -> None:
        self.oob_prediction_, self.oob_score_ = predictions, np.nan
        if n_unknown := np.isnan(predictions).sum():
            NO_OUT_OF_BAG.warn(
                f"{n_unknown} rows are in every tree's subsample, so their out-of-bag "
                "prediction is NaN. Use more trees or a smaller max_samples.",
                stacklevel=4,
            )
        rows = np.flatnonzero(~np.isnan(predictions) & (weights > 0))
        if len(rows) > 1:
            self.oob_score_ = r2_score(
                response[rows], predictions[rows], sample_weight=weights[rows]
            )


class CartForestRegressor(ForestRegressor):
    """E[y | X] by a forest of CART trees, as R's ranger grows it without replacement.

    A node's split is the one that lowers the sum of squares most. X may have categories and
    missing values: a split sends those to the better side, or separates them from all others.

    Parameters
    ----------
    n_estimators : int
        The number of trees.
    max_features : int, float, "sqrt", "log2" or None
        mtry, the number of candidate covariates at a node: a count, a share, or None for all.
    max_samples : int, float or None
        The size of a tree's subsample, drawn without replacement: a count, a share, or None for
        all rows.
    min_samples_split : int
        The fewest rows that a node needs to be split.
    min_samples_leaf : int
        The fewest rows in a leaf.
    random_state : int, numpy generator or None
        The seed.
    n_jobs : int, optional
        The number of threads, or -1 for one on each core. It does not change the results.
    oob_score : bool
        Whether to predict each row from the trees that did not draw it, or its cluster.

    Attributes
    ----------
    max_features_ : int
        mtry as a count.
    oob_prediction_ : array of shape (n,)
        With ``oob_score``. NaN for a row that every tree drew.
    oob_score_ : float
        With ``oob_score``, the R squared of those predictions, weighted as the fit was.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> import pvrf_sim as pv
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(size=(500, 3))
    >>> y = 10 * (X[:, 0] > 0.5) + rng.normal(0, 0.2, size=500)
    >>> forest = pv.CartForestRegressor(max_features=None, random_state=0).fit(X, y)
    >>> forest.predict([[0.2, 0.5, 0.5], [0.8, 0.5, 0.5]]).round().astype(int).tolist()
    [0, 10]
    """

    def __init__(
        self,
        n_estimators: int = 500,
        max_features: Any = "sqrt",
        max_samples: Any = 0.632,
        min_samples_split: int = 6,
        min_samples_leaf: int = 1,
        random_state: Any = None,
        n_jobs: int | None = None,
        *,
        oob_score: bool = False,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.max_samples = max_samples
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.oob_score = oob_score

    def _split_rule(self) -> tuple[int, int]:
        return CART, 0


class ConditionalForestRegressor(ForestRegressor):
    """E[y | X] by a forest of conditional inference trees, as partykit's ``cforest`` grows it.

    A node takes the candidate with the smallest p-value against the response, and only then looks
    for a cut, so covariates with many cuts or many missing values are not favoured. X may have
    categories and missing values: a split sends those to the better side, or separates them from
    all others.

    Parameters
    ----------
    n_estimators : int
        The number of trees.
    max_features : int, float, "sqrt", "log2" or None
        mtry, the number of candidate covariates at a node: a count, a share, or None for all.
    max_samples : int, float or None
        The size of a tree's subsample, drawn without replacement: a count, a share, or None for
        all rows.
    min_samples_split : int
        The fewest rows that a node needs to be split.
    min_samples_leaf : int
        The fewest rows in a leaf. A child also holds at least 1% of its parent.
    random_state : int, numpy generator or None
        The seed.
    n_jobs : int, optional
        The number of threads, or -1 for one on each core. It does not change the results.
    oob_score : bool
        Whether to predict each row from the trees that did not draw it, or its cluster.
    test : "asymptotic" or "permutation"
        The test of association: a quadratic statistic with its chi-squared p-value, or the largest
        standardised dummy variable with a permutation p-value.
    n_permutations : int
        The number of permutations for each permutation p-value.

    Attributes
    ----------
    max_features_ : int
        mtry as a count.
    oob_prediction_ : array of shape (n,)
        With ``oob_score``. NaN for a row that every tree drew.
    oob_score_ : float
        With ``oob_score``, the R squared of those predictions, weighted as the fit was.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> import pvrf_sim as pv
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(size=(500, 3))
    >>> y = 10 * (X[:, 0] > 0.5) + rng.normal(0, 0.2, size=500)
    >>> forest = pv.ConditionalForestRegressor(max_features=None, random_state=0).fit(X, y)
    >>> forest.predict([[0.2, 0.5, 0.5], [0.8, 0.5, 0.5]]).round().astype(int).tolist()
    [0, 10]
    """

    _min_leaf_share = 0.01

    def __init__(
        self,
        n_estimators: int = 500,
        max_features: Any = "sqrt",
        max_samples: Any = 0.632,
        min_samples_split: int = 20,
        min_samples_leaf: int = 7,
        random_state: Any = None,
        n_jobs: int | None = None,
        *,
        oob_score: bool = False,
        test: str = "asymptotic",
        n_permutations: int = 999,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.max_samples = max_samples
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.oob_score = oob_score
        self.test = test
        self.n_permutations = n_permutations

    def _split_rule(self) -> tuple[int, int]:
        if self.test == "asymptotic":
            return ASYMPTOTIC, 0
        if self.test == "permutation":
            return PERMUTATION, whole_number("n_permutations", self.n_permutations, 1)
        raise InputError(f"test must be 'asymptotic' or 'permutation', not {self.test!r}.")


def _checked_response(y: Any, n_rows: int) -> np.ndarray:
    if y is None:
        raise InputError("A forest requires y to be passed, but the target y is None.")
    try:
        response = column_or_1d(y, dtype=float, warn=True)
    except (ValueError, TypeError) as error:
        raise InputError(f"y must be one column of numbers: {error}") from None
    if len(response) != n_rows:
        raise InputError(f"X has {n_rows} rows, but y has {len(response)}.")
    if not np.isfinite(response).all():
        rows = listing(np.flatnonzero(~np.isfinite(response)))
        raise InputError(f"y is missing (NaN) or infinite in row {rows} (counting from 0).")
    return response
