import json
import pickle

import numpy as np
import pytest
from sklearn.model_selection import KFold

from pvrf_sim import InputError, PseudoValueForest, survival_outcome
from pvrf_sim.forest.fold_forests import FoldForests
from pvrf_sim.forest.tuning import default_grid
from tests.forest.fixtures import released

X = np.random.default_rng(0).normal(size=(300, 16))
TIMES = np.exp(X[:, 0])


def tuned(algorithm="cart", times=TIMES, **params):
    params = {"n_estimators": 5, "tuning_trees": 40, "random_state": 0} | params
    model = PseudoValueForest(params.pop("tau", 2), algorithm, **params)
    return model.fit(X, survival_outcome(times, np.ones(len(X))))


def test_the_default_grid_spreads_up_to_p():
    assert [default_grid(p) for p in (16, 1, 3)] == [[2, 4, 8, 12, 16], [1], [1, 2, 3]]


@pytest.mark.parametrize("search", ["race", "full"])
@pytest.mark.parametrize("algorithm", ["cart", "conditional"])
def test_tuning_takes_many_candidates_where_one_covariate_matters(algorithm, search):
    assert tuned(algorithm, tuning_grid=[1, 3, 15], tuning_search=search).max_features_ == 15


@pytest.mark.parametrize(("search", "trees"), [("race", [4, 4, 40]), ("full", [40, 40, 40])])
def test_only_a_race_stops_clear_losers(monkeypatch, search, trees):
    grown, add_trees = {}, FoldForests.add_trees

    def counting(self, mtrys, added, totals):
        grown.update(dict.fromkeys(mtrys, added.stop))
        return add_trees(self, mtrys, added, totals)

    monkeypatch.setattr(FoldForests, "add_trees", counting)
    model = tuned(tuning_grid=[1, 3, 15], tuning_search=search)
    assert list(grown.values()) == [trees[0]] * 3
    assert model.cv_predictions_.shape == (300, 1)
    assert list(grown.values()) == trees


@pytest.mark.parametrize("n_trees", [1, 20, 33])
def test_the_winner_of_a_race_has_all_its_held_out_predictions(n_trees):
    raced = tuned(tuning_trees=n_trees, n_jobs=2)
    alone = tuned(tuning_trees=n_trees, tuning_grid=[raced.max_features_], tuning_search="full")
    np.testing.assert_array_equal(raced.cv_predictions_, alone.cv_predictions_)


def test_held_out_predictions_survive_a_changed_table_a_refit_and_saving():
    expected, rows = tuned().cv_predictions_, X.copy()
    model = tuned(tau=1)
    assert model.cv_predictions_ is not None
    model.set_params(tau=2).fit(rows, survival_outcome(TIMES, np.ones(len(X))))
    rows[:] = 0
    saved = pickle.dumps(model)
    assert b"Covariates" not in saved
    np.testing.assert_array_equal(pickle.loads(saved).cv_predictions_, expected)
    assert tuned(max_features=2).cv_predictions_ is None


def test_a_held_out_prediction_has_not_seen_its_fold():
    _, fold = next(KFold(5, shuffle=True, random_state=0).split(X))
    changed = TIMES.copy()
    changed[fold] = TIMES[fold[::-1]]
    before, after = (tuned(times=t, tuning_grid=[1, 16]).cv_predictions_ for t in (TIMES, changed))
    np.testing.assert_allclose(after[fold], before[fold], atol=0.02)
    assert np.abs(after - before).max() > 0.2


def test_a_horizon_is_tuned_as_if_it_were_alone():
    np.testing.assert_array_equal(tuned(tau=[1, 2]).predict(X)[:, 1], tuned().predict(X))


def test_an_unknown_search_is_refused():
    with pytest.raises(InputError, match="tuning_search must be 'race' or 'full'"):
        tuned(tuning_search="quick")


def test_the_full_search_gives_the_released_forests():
    expected = json.loads(released.FILE.read_text())
    np.testing.assert_allclose(released.predictions(), expected, rtol=1e-10)
