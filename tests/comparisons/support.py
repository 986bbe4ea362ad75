"""Trials for the tests of two arms, and R's results on some of them."""

import json
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from pvrf_sim.comparisons.data import TrialData
from pvrf_sim.survival.outcome import Outcome

FROM_R = json.loads((Path(__file__).parent / "fixtures" / "tests.json").read_text())
SEEDS = st.integers(0, 2**32 - 1)


def one_trial(columns, **sampling):
    time, event = np.asarray(columns["time"], float), np.asarray(columns["event"], bool)
    return TrialData.of_one(Outcome.of(time, event, None, **sampling), columns["arm"], columns)


def tied_columns(seed, n=40):
    rng = np.random.default_rng(seed)
    time = rng.integers(1, 9, n).astype(float)
    return {
        "time": time,
        "event": rng.random(n) < 0.7,
        "arm": np.arange(n) % 2,
        "site": rng.integers(0, 3, n),
        "entry": np.floor(rng.random(n) * time * (rng.random(n) < 0.4)),
    }
