import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvrf_sim import CoxRMST, survival_outcome
from pvrf_sim.effects.doubly_robust.folds import draw_splits
from pvrf_sim.effects.trial import Trial
from tests.effects.support import ARMS, TAU, cohort


def rough_trial(n, seed, tied, competing):
    X, y = cohort(n, seed=seed)
    rng = np.random.default_rng([seed, 1])
    X["marker"], X["site"] = (
        rng.lognormal(0, 1.5, n),
        rng.choice(list("abc"), n, p=[0.6, 0.35, 0.05]),
    )
    other = y["event"] & (rng.random(n) < 0.3 * competing)
    return X, survival_outcome(y["time"].round(1 if tied else 12), y["event"] & ~other, other)


def together_and_alone(X, y):
    model = CoxRMST([TAU / 2, TAU])
    trial = Trial.of(model, X, y, **ARMS)
    folds = [fold for split in draw_splits(trial, 5, 2, 0) for fold in split.folds]
    together = model.predict_folds(trial.coded, trial.outcome, folds, trial.codes_by_arm)
    for found, (train, test) in zip(together, folds, strict=True):
        if found is not None:
            alone = model.fitted_copy(trial.table(model, train), trial.outcome.rows(train))
            yield found, trial.predictions(alone, test)


@pytest.mark.filterwarnings("ignore::pvrf_sim.basics.errors.DataWarning")
@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.sampled_from([25, 60, 300]), st.integers(0, 999), st.booleans(), st.booleans())
def test_cox_folds_fitted_together_equal_those_fitted_alone(n, seed, tied, competing):
    pairs = list(together_and_alone(*rough_trial(n, seed, tied, competing)))
    assert pairs or n < 300
    for together, alone in pairs:
        np.testing.assert_allclose(together, alone, atol=1e-9)


@pytest.mark.parametrize("flaw", ["separates", "blank"])
def test_an_irregular_fold_is_left_to_a_fit_of_its_own(flaw):
    X, y = cohort(200)
    assert len(list(together_and_alone(X, y))) == 10
    X["z"] = y["event"] * 1.0 if flaw == "separates" else (X["x"] ** 2).mask(X.index < 3)
    assert not list(together_and_alone(X, y))
