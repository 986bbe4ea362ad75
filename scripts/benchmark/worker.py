"""Times what it is asked to, in whichever version of pvrf_sim is first on the path.

It is run as a file, and uses only exports that the release has too.
"""

import os
import pickle
import sys
import tempfile
from pathlib import Path
from time import process_time
from typing import Any

import pvrf_sim


def folder() -> Path:
    return Path(pvrf_sim.__file__).resolve().parents[1]


def forest(kind: str, X: Any, y: Any, mtry: int) -> tuple[float, float, Any]:
    """The seconds of CPU time to fit and to predict, and the predictions."""
    start = process_time()
    model = getattr(pvrf_sim, kind)(max_features=mtry, random_state=0).fit(X, y)
    fitted = process_time()
    predictions = model.predict(X)
    return fitted - start, process_time() - fitted, predictions


def study(config: Path, overrides: dict[str, Any]) -> Any:
    with tempfile.TemporaryDirectory() as out:
        return pvrf_sim.run_study(pvrf_sim.load_scenario(config, overrides), out, jobs=1)


if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing printed can get among the answers
    while sys.stdin.buffer.peek(1):
        name, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(globals()[name](*arguments), answers)
        answers.flush()
