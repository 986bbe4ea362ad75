from unittest.mock import patch

import pytest

from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.study.store.results import open_study
from tests.study.store.support import made_up, save, store_in

STAGE = {"names": ["stage"], "distribution": "categorical", "levels": {"I": 0.5, "II": 0.5}}
WITH_STAGE = {"covariates": [STAGE], "effects": None}
METHODS = ["cox", "gee", {"name": "oracle", "method": "reference"}]


def save_as_released(folder, *batches, **changes):
    with patch("pvrf_sim.study.store.writer.__version__", "1.0.0"):
        save(folder, *batches, **changes)


@pytest.mark.parametrize(
    ("method", "n_train", "said"),
    [
        ({"method": "cox"}, 120, "may be wrong"),
        ({"method": "pvrf_sim:CoxRMST"}, 120, "may be wrong"),
        ({"method": "lognormal"}, 120, "may be wrong"),
        ({"method": "ensemble"}, 120, "another method"),
        ({"method": "gee", "params": {"censoring_model": "cox"}}, 120, "censoring model"),
        ({"method": "gee", "interval": "doubly_robust"}, 120, "cross-fitting"),
        ({"method": "gee", "interval": "doubly_robust"}, 5000, "drop-out differs"),
        ({"method": "gee"}, 120, None),
        ({"method": "ensemble", "params": {"members": ["gee", "cox"]}}, 120, "Cox solver"),
        ({"method": "ensemble", "params": {"members": ["gee", "gee_log"]}}, 120, None),
        ({"method": "cart_forest"}, 120, "races"),
        ({"method": "cart_forest", "params": {"max_features": 2}}, 120, None),
    ],
)
def test_only_the_methods_that_changed_are_pointed_out(tmp_path, method, n_train, said):
    rows, changes = made_up(range(3), method="m"), {"methods": [{"name": "m"} | method]}
    save_as_released(tmp_path / "old", rows, n_train=n_train, **changes)
    warning = open_study(tmp_path / "old/out/tiny").outdated
    assert (said in warning and warning.endswith("--redo m")) if said else warning is None
    save(tmp_path / "new", rows, n_train=n_train, **changes)
    assert open_study(tmp_path / "new/out/tiny").outdated is None


@pytest.mark.parametrize(
    ("method", "changes", "censored", "said"),
    [
        ("sparse_hazard", {}, 0.3, "under 100 events"),
        ("sparse_hazard", {}, 0.1, None),
        ("sparse_hazard", {"settings": [{"competing": {"rate": 1}}]}, 0.1, "under 100 events"),
        ("cart_forest", {}, 0.3, None),
        ("cart_forest", WITH_STAGE, 0.3, "order of its levels"),
        ("kaplan_meier", WITH_STAGE, 0.3, None),
    ],
)
def test_only_the_data_that_a_correction_concerns_are_pointed_out(
    tmp_path, method, changes, censored, said
):
    rows = made_up(range(3), method=method, censored=censored)
    with patch("pvrf_sim.study.store.writer.__version__", "1.1.0"):
        save(tmp_path, rows, methods=[method], **changes)
    warning = open_study(tmp_path / "out/tiny").outdated
    assert said in warning if said else warning is None


def test_redoing_deletes_the_rows_of_those_methods_and_goes_on_without_the_flag(tmp_path):
    old = [made_up(range(3), method=name, ate=1.0) for name in ("cox", "gee", "oracle")]
    save_as_released(tmp_path, *old, methods=METHODS)
    with pytest.warns(DataWarning, match=r"(?s)6 of cox, oracle.*may be wrong.*--redo cox,oracle"):
        save(tmp_path, methods=METHODS)
    save(tmp_path, made_up([0], method="cox", ate=2.0), redo=["cox", "oracle"], methods=METHODS)
    with store_in(tmp_path, methods=METHODS) as store:
        kept = store.begin().to_pandas()
    assert kept.groupby("method")["ate"].agg(list).to_dict() == {"cox": [2], "gee": [1, 1, 1]}


def test_a_redo_says_what_it_does_not_compute_again(tmp_path):
    save(tmp_path, made_up(range(3), method="gee"), methods=METHODS)
    with pytest.warns(DataWarning) as caught:
        save(tmp_path, redo=["gee", "cxo"], methods=METHODS, replications=2)
    assert [each.message.kind.name for each in caught] == ["redo_unused", "redo_incomplete"]
    assert "--redo does nothing for cxo" in str(caught[0].message)
