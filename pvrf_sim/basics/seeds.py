"""Random streams that come from names, never from a position or a worker."""

import hashlib
import json

import numpy as np


def _digest(seed: int, names: tuple[str | int, ...]) -> int:
    text = json.dumps([str(part) for part in (seed, *names)])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16], "little")


def named_generator(seed: int, *names: str | int) -> np.random.Generator:
    return np.random.default_rng(_digest(seed, names))


def named_seed(seed: int, *names: str | int) -> int:
    """An integer that any estimator accepts as its ``random_state``."""
    return _digest(seed, names) % 2**31
