"""The exact area under the step survival curves of a Cox model."""

import numpy as np

_CELLS_PER_BLOCK = 2**16


def step_area(
    risk: np.ndarray, times: np.ndarray, baseline: np.ndarray, start: float, end: float
) -> np.ndarray:
    """The integral of exp(-risk * H(t)) from start to end, where H steps to baseline at times."""
    before = times < end
    widths = np.diff(times[before], prepend=start, append=end)
    heights = np.concatenate([[0.0], baseline[before]])
    rows = max(1, _CELLS_PER_BLOCK // len(widths))
    blocks = np.split(risk, range(rows, len(risk), rows))
    return np.concatenate([(np.exp(np.outer(-b, heights)) * widths).sum(1) for b in blocks])
