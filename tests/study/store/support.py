"""Stored studies to break, and rows that cost no fit."""

from contextlib import contextmanager
from itertools import count
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyarrow as pa
from filelock import FileLock

from pvrf_sim import load_scenario
from pvrf_sim.study.scenario.cells import calibrated_cells
from pvrf_sim.study.store.locks import Locks, Shard
from pvrf_sim.study.store.manifest import describe_run, read_manifest
from pvrf_sim.study.store.writer import Store
from tests.study.support import in_process, write_config

FIXTURES = Path(__file__).parent / "fixtures"


def contents(folder, study="out/tiny"):
    return {path.name: path.read_bytes() for path in (folder / study).iterdir()}


@contextmanager
def editing_manifest(folder):
    manifest = read_manifest(folder / "out/tiny")
    yield manifest
    (folder / "out/tiny/manifest.json").write_text(manifest.to_json(), "utf-8")


def is_locked(study):
    try:
        with FileLock(Locks(study, Shard()).folder / "writing.lock", timeout=0):
            return False
    except TimeoutError:
        return True


def store_in(folder, shard="1/1", overwrite=False, redo=(), **changes):
    """For a study of one row a replication, unless the changes add methods."""
    changes = {"tau": {"values": [0.4]}, "methods": ["kaplan_meier"]} | changes
    with in_process():
        scenario = load_scenario(write_config(folder, **changes))
        wanted = describe_run(scenario, calibrated_cells(scenario))
    return Store(folder / "out/tiny", wanted, Shard.parse(shard), overwrite, redo)


def made_up(replications, **columns):
    numbers = np.array(replications)
    same = {"scenario": "tiny", "setting": "0.3", "censoring": 0.3, "tau": 0.4}
    same |= {"method": "kaplan_meier", "status": "ok", "message": ""} | columns
    repeated = {name: pa.repeat(value, len(numbers)) for name, value in same.items()}
    return pa.table({"replication": numbers, "ate": np.sin(numbers)} | repeated)


def save(folder, *batches, merged=True, **changes):
    """Without ``merged``, as a run that is killed after its last batch."""
    with store_in(folder, **changes) as store:
        store.begin()
        for batch in batches:
            store.append(batch)
        if not merged:
            with patch.object(Store, "_merge"):
                store.finish()


class Killed(BaseException):
    pass


def dying_at(step):
    """Nothing on the disk is renamed or deleted from the given such step on."""
    steps = count()

    def until_killed(method):
        def mortal(*args, **keywords):
            if next(steps) >= step:
                raise Killed
            return method(*args, **keywords)

        return mortal

    return patch.multiple(
        Path, replace=until_killed(Path.replace), unlink=until_killed(Path.unlink)
    )
