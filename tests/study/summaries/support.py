"""Stored studies whose rows are given by hand."""

import math

import pandas as pd

from pvrf_sim.methods.registry import is_built_in
from pvrf_sim.study.replication.rows import column_name
from pvrf_sim.study.scenario.hypothesis import HypothesisTest
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.scenario.result_columns import TRIAL_COLUMNS
from pvrf_sim.study.scenario.schema import SampledDesign
from pvrf_sim.study.store.manifest import Manifest, StoredCell
from pvrf_sim.study.store.results import StoredStudy
from pvrf_sim.study.summaries.building import summary_of

NAN = math.nan
NO_ESTIMATE = {"rmse": NAN, "rmse_delta": NAN, "ate": NAN}
_DEFAULTS = {
    "setting": "base", "censoring": NAN, "tau_quantile": NAN, "tau": 1.0, "rmse": 1.0,
    "rmse_delta": 1.0, "ate": 0.0, "ate_true": 1.0, "status": "ok", "message": "",
    "version": "1.1.0", "warning_kinds": "", "look": 1,
}  # fmt: skip


def study(methods, *, name="s", vary=(), specs=(), design=(), competing=False, **config):
    """Each of ``methods`` maps result columns to their values, which are numbered in each case.

    ``specs`` has further keys of some methods, ``design`` those of every design, and ``config``
    the ``test``, ``metrics``, ``labels`` and ``report_as``.
    """
    metrics, test = config.get("metrics", ()), HypothesisTest(**config.get("test", {}))
    frames = [pd.DataFrame(_DEFAULTS | {"method": key} | each) for key, each in methods.items()]
    rows = pd.concat(frames, ignore_index=True).assign(scenario=name)
    rows["replication"] = rows.groupby([*vary, "setting", "tau", "method"]).cumcount()
    rows["rejected"] = rows.get("p_value", NAN) < test.alpha
    own = {key: column_name(key, metrics) for key in TRIAL_COLUMNS if key not in metrics}
    manifest = Manifest(
        format_version=2,
        name=name,
        config=config,
        vary={key: "text" if rows[key].dtype == object else "number" for key in vary},
        methods={key: _spec(key, methods[key], dict(specs).get(key, {})) for key in methods},
        cells=[
            _cell(cell, vary, dict(design), competing)
            for _, cell in rows.groupby([*vary, "setting"], sort=False)
        ],
        versions=[],
        test=test,
        metrics=dict.fromkeys(metrics, "mine:metric"),
    )
    return StoredStudy(
        manifest, rows.rename(columns=own).reindex(columns=manifest.row_schema.names)
    )


def summary(methods, **options):
    return summary_of([study(methods, **options)])


def _spec(name, columns, keys):
    if not is_built_in(name):
        has_test = "p_value" in columns or "ate_lower" in columns
        keys = {"method": "gee", "interval": "bootstrap" if has_test else None} | keys
    return MethodSpec(name=name, **keys)


def _cell(rows, vary, design, competing):
    (first,) = rows.iloc[:1].to_dict("records")
    setting = (
        {} if math.isnan(first["censoring"]) else {"censoring": {"proportion": first["censoring"]}}
    )
    if first["setting"] not in ("base", str(first["censoring"])):
        setting["name"] = first["setting"]
    keys = {"seed": 0, "n_train": 10, "settings": [setting], "tau": {"values": [1]}} | design
    horizons = [
        {"quantile": None if math.isnan(quantile) else quantile, "tau": tau, "true_contrast": None}
        for quantile, tau in rows[["tau_quantile", "tau"]].drop_duplicates().to_numpy().tolist()
    ]
    return StoredCell(
        vary={key: first[key] for key in vary},
        design=SampledDesign(**keys),
        calibrated={"horizons": horizons, "competing": competing},
        planned={},
    )
