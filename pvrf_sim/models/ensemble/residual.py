"""A forest that corrects other models."""

from typing import Any, NamedTuple

import numpy as np

from pvrf_sim.forest.regressors import CartForestRegressor


class ResidualForest(NamedTuple):
    """The mean of some fitted models, plus a forest of the errors in their held-out predictions.

    The models carry the smooth trends, which trees follow poorly, and the forest what they miss.
    """

    models: tuple[Any, ...]
    forest: CartForestRegressor
    tau: float

    def predict(self, X: Any) -> np.ndarray:
        """Each row's RMST."""
        return self.corrected([model.predict(X) for model in self.models], self.forest.predict(X))

    def corrected(self, predictions: list[np.ndarray], errors: np.ndarray) -> np.ndarray:
        return np.clip(np.mean(predictions, axis=0) + errors, 0, self.tau)
