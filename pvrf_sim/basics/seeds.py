"""Random number streams derived from a seed and names, independent of the order of execution."""

import hashlib
import json
from collections.abc import Callable, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

# The constants of numpy's SeedSequence, whose output numpy promises never to change.
_INTO_POOL, _OUT_OF_POOL = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
_MIX = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


def _digest(seed: int, names: tuple[str | int, ...]) -> int:
    text = json.dumps([str(part) for part in (seed, *names)])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16], "little")


def named_generator(seed: int, *names: str | int) -> np.random.Generator:
    return np.random.default_rng(_digest(seed, names))


def named_seed(seed: int, *names: str | int) -> int:
    """An integer that any estimator accepts as its ``random_state``."""
    return _digest(seed, names) % 2**31


def numbered_generators(
    seed: int, before: str, numbers: Sequence[int], after: str
) -> list[np.random.Generator]:
    """``named_generator(seed, before, number, after)`` for each of the numbers, seeded at once.

    Seeding them one by one would take a third of a small trial's time. These generators give the
    same streams, but cannot ``spawn``.
    """
    head, tail = json.dumps([str(seed), before])[:-1], json.dumps([after])[1:]
    texts = (f'{head}, "{number}", {tail}'.encode() for number in numbers)
    digests = b"".join(hashlib.sha256(text).digest()[:16] for text in texts)
    states = _seed_states(np.frombuffer(digests, "<u4").reshape(-1, 4))
    return [np.random.Generator(np.random.PCG64(_GivenState(each))) for each in states]  # type: ignore[arg-type]


class _GivenState(ISeedSequence):
    def __init__(self, state: np.ndarray) -> None:
        self._state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        return self._state


def _seed_states(entropy: np.ndarray) -> np.ndarray:
    """``SeedSequence(row).generate_state(4, uint64)`` for every row of four 32-bit words."""
    hashed = _hasher(*_INTO_POOL)
    pool = [hashed(words) for words in entropy.T]
    for source, target in permutations(range(4), 2):
        mixed = _MIX[0] * pool[target] - _MIX[1] * hashed(pool[source])
        pool[target] = mixed ^ (mixed >> 16)
    hashed = _hasher(*_OUT_OF_POOL)
    halves = np.column_stack([hashed(words) for words in pool * 2])
    return halves.astype("<u4").view("<u8").astype(np.uint64)


def _hasher(constant: int, factor: int) -> Callable[[np.ndarray], np.ndarray]:
    """SeedSequence's hash function for 32-bit words, whose constant changes with each call."""

    def hashed(words: np.ndarray) -> np.ndarray:
        nonlocal constant
        earlier, constant = constant, constant * factor % 2**32
        words = (words ^ np.uint32(earlier)) * np.uint32(constant)
        return words ^ (words >> 16)

    return hashed
