"""Studies whose rows are given by hand."""

import math
from collections import defaultdict
from types import SimpleNamespace

import pandas as pd

from pvrf_sim.study.scenario.schema import HypothesisTest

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
    manifest = SimpleNamespace(
        name="s",
        methods={
            name: SimpleNamespace(method=name, interval=name in intervals) for name in methods
        },
        vary=vary,
        metrics=metrics,
        test=HypothesisTest(**dict(test)),
        cells_by_key=lambda: defaultdict(lambda: SimpleNamespace(has_competing=competing)),
    )
    return SimpleNamespace(manifest=manifest, rows=pd.concat(frames, ignore_index=True))
