"""Users' methods, good and bad, which tests copy beside their configs."""

import os
import signal
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator


class Toy(BaseEstimator):
    """Predicts each arm's mean of min(time, tau), and misbehaves at horizons beyond ``after``."""

    def __init__(self, tau, fault=None, after=0.0, flag=None, pause=0.0, random_state=None):
        self.tau, self.fault, self.after, self.flag = tau, fault, after, flag
        self.pause, self.random_state = pause, random_state

    def fit(self, X, y):
        time.sleep(self.pause)
        capped = np.minimum(y["time"], self.tau)
        self.means_ = np.array([capped[X["treatment"] == arm].mean() for arm in (0, 1)])
        self.means_ += np.random.default_rng(self.random_state).normal(0, 1e-3, 2)
        armed = self.tau > self.after and (self.flag is None or Path(self.flag).exists())
        self.fault_ = self.fault if armed else None
        match self.fault_:
            case "raise":
                raise RuntimeError("no luck")
            case "exit":
                raise SystemExit(3)
            case "warn":
                warnings.warn("shaky", stacklevel=1)
            case "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            case "print":
                print("chatter")
            case "nan":
                self.means_[0] = np.nan
            case "global":
                self.means_ += np.random.rand()  # noqa: NPY002
            case "vandal":
                X["treatment"] = 0
                y["time"] = 0
        return self

    def predict(self, X):
        predicted = self.means_[X["treatment"].to_numpy()]
        return predicted[1:] if self.fault_ == "shape" else predicted


class Tester(BaseEstimator):
    """Has a contrast of its own, and no predictions."""

    def __init__(self, tau, answer=None):
        self.tau, self.answer = tau, answer

    def fit(self, X, y):
        return self

    def contrast(self, X, y):
        return self.answer


def root_mean_square(predicted, truth, X):
    return np.sqrt(np.mean((predicted - truth) ** 2))


def share_blank(predicted, truth, X):
    return X["x1"].isna().mean()


def differences(predicted, truth, X):
    return predicted - truth


def undefined(predicted, truth, X):
    return np.nan
