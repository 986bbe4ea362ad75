"""A run's options, such as its folder and its number of workers, as opposed to its design."""

import math
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

from pvrf_sim.basics.errors import InputError
from pvrf_sim.study.store.locks import Shard

MAX_JOBS = 1024


@dataclass(frozen=True)
class RunOptions:
    out: Path
    jobs: int | None = None
    overwrite: bool = False
    scheduler: str | None = None
    shard: Shard = Shard()  # noqa: RUF009
    redo: tuple[str, ...] = ()
    timeout: float | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and not 1 <= self.jobs <= MAX_JOBS:
            raise InputError(f"--jobs must be from 1 to {MAX_JOBS}, not {self.jobs}.")
        if self.jobs is not None and self.scheduler is not None:
            raise InputError("--jobs has no meaning with --scheduler: the cluster has the workers.")
        if self.overwrite and self.shard.total > 1:
            raise InputError(
                "--overwrite cannot be used with --shard, since each shard would delete the "
                "others' rows. Delete the study's folder before the shards start."
            )
        timeout = self.timeout
        if timeout is not None and not (isinstance(timeout, Real) and 0 < timeout < math.inf):
            raise InputError(f"--timeout must be a number of seconds above 0, not {timeout!r}.")
