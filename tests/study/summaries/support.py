"""Studies whose rows are given by hand."""

import math
from collections import defaultdict
from types import SimpleNamespace

import pandas as pd

from pvrf_sim.methods.registry import is_built_in
from pvrf_sim.simulation.setting import Setting
from pvrf_sim.study.scenario.hypothesis import HypothesisTest
from pvrf_sim.study.scenario.schema import MethodSpec

NAN = math.nan
NO_ESTIMATE = {"rmse": NAN, "rmse_delta": NAN, "ate": NAN}


def study(test=(), intervals=(), metrics=(), vary=(), censoring=0.5, competing=False, **methods):
    """Each of ``methods`` maps columns to its values in replications 0, 1 and so on."""
    key = {"scenario": "s", "setting": "base", "censoring": censoring, "tau_quantile": NAN}
    defaults = {"tau": 1.0, "rmse": 1.0, "rmse_delta": 1.0, "ate": 0.0, "ate_true": 1.0}
    defaults |= {"status": "ok", "message": "", "version": "1.1.0"}
    defaults |= dict.fromkeys(["ate_lower", "ate_upper", "p_value", "censored", *metrics], NAN)
    frames = [
        pd.DataFrame(key | defaults | {"method": name} | columns).reset_index(names="replication")
        for name, columns in methods.items()
    ]
    rows = pd.concat(frames, ignore_index=True)
    test = HypothesisTest(**dict(test))
    rows["rejected"] = rows["p_value"] < test.alpha
    rows[["look", "cutoff_time", "n_events", "n_entered"]] = 1
    cell = SimpleNamespace(has_competing=competing, design=SimpleNamespace(settings=[Setting()]))
    manifest = SimpleNamespace(
        name="s",
        methods={
            name: _spec(name, name in intervals or "p_value" in methods[name]) for name in methods
        },
        vary=vary,
        metrics=metrics,
        test=test,
        cells_by_key=lambda: defaultdict(lambda: cell),
    )
    return SimpleNamespace(manifest=manifest, rows=rows)


def _spec(name, has_interval):
    if is_built_in(name):
        return MethodSpec(name=name)
    return MethodSpec(name=name, method="gee", interval="bootstrap" if has_interval else None)
