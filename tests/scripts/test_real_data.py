import numpy as np
import pandas as pd
import pytest

from pvrf_sim import CoxRMST
from scripts.real_data import cohorts, comparison, validation


def test_the_best_peer_is_chosen_for_each_cohort_among_the_peers_that_answered():
    errors = {"ensemble": [2, 3], "coxph": [4, np.nan], "aorsf": [8, 2], "gee": [1, 1]}
    table = pd.DataFrame(errors, index=pd.Index(["a", "b"], name="cohort")).reset_index()
    logs = comparison.log_ratios(table.melt("cohort", var_name="method", value_name="wrss"))
    assert np.exp(logs[comparison.BEST_PEER]).tolist() == pytest.approx([0.5, 1.5])


def test_a_prepared_cohort_is_predicted_from_the_usable_rows_of_its_other_folds(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": rng.exponential(size=100), "num_x": rng.normal(size=100)})
    table.assign(event=1, fold=np.arange(100) % 5).to_csv(tmp_path / "mine.csv.gz", index=False)
    cohort = cohorts.prepared("mine", tmp_path)
    usable, test = np.arange(100) < 70, np.arange(100) % 5 == 3
    model = CoxRMST(cohort.tau).fit(cohort.X[usable & ~test], cohort.y[usable & ~test])
    found = validation.by_method("cox", cohort, usable).predicted
    np.testing.assert_array_equal(found[test], model.predict(cohort.X[test]))
