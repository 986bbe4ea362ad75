import warnings
from pathlib import Path

import pandas as pd

from pvrf_sim import analyze_trial
from pvrf_sim.analysis.cohort.config import load_config
from pvrf_sim.analysis.cohort.patients import load_cohort

FIXTURES = Path(__file__).parent / "fixtures"
TEXT = (FIXTURES / "trial.csv").read_text(encoding="utf-8")
TRIAL = pd.read_csv(FIXTURES / "trial.csv", keep_default_na=False, na_values=[""])
SETTINGS = {"time": "months", "event": "status", "tau": 15, "treatment": "arm", "methods": "gee"}


def cohort_table(name):
    """A table with delayed entry, weights or clusters, under the column names of ``SETTINGS``."""
    table = pd.read_csv(FIXTURES.parents[1] / "fixtures" / "cohorts" / f"{name}.csv")
    return table.rename(columns={"time": "months", "event": "status", "trt": "arm"})


def _settings(changes):
    return {key: value for key, value in (SETTINGS | changes).items() if value is not None}


def analysed(source, **changes):
    return analyze_trial(source, **_settings(changes))


def loaded(source, **changes):
    """The cohort of a data frame or a file, with no model fitted."""
    if isinstance(source, pd.DataFrame):
        return load_cohort(load_config(None, _settings(changes)), source)
    return load_cohort(load_config(None, _settings(changes | {"data": source})))


def assert_is_the_trial(cohort):
    rows = TRIAL.dropna()
    assert cohort.time.tolist() == rows["months"].tolist()
    assert cohort.event.tolist() == (rows["status"] == 1).tolist()
    assert cohort.X.to_dict("list") == rows.drop(columns=["months", "status"]).to_dict("list")


def warnings_of(source, **changes):
    """The warnings that reading and checking a table gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        loaded(source, **changes)
    return [each.message for each in caught]
