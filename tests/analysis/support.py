from pathlib import Path

import pandas as pd

from pvrf_sim import analyze_trial

FIXTURES = Path(__file__).parent / "fixtures"
TEXT = (FIXTURES / "trial.csv").read_text(encoding="utf-8")
TRIAL = pd.read_csv(FIXTURES / "trial.csv", keep_default_na=False, na_values=[""])
SETTINGS = {"time": "months", "event": "status", "tau": 15, "treatment": "arm", "methods": "gee"}


def analysed(source, **changes):
    settings = {key: value for key, value in (SETTINGS | changes).items() if value is not None}
    return analyze_trial(source, **settings)
