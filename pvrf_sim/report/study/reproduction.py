"""The config and the command that give a stored study again."""

import json
import shlex
from collections.abc import Mapping
from contextlib import suppress
from math import prod
from typing import Any, NamedTuple

import yaml

from pvrf_sim.study.execution.user_files import named_code
from pvrf_sim.study.store.manifest import Manifest
from pvrf_sim.study.store.sample_sizes import SIZE

_DEFAULTS = {"cure": 0.0, "effects_on": "hazard", "margin": 0.0}
_USERS_OWN = ("params", "factors", "labels", "vary", "effects", "confounding", "levels", "metrics")
_FIRST = ("name", "description", "seed", "replications", "factors", "n_train", "n_test")
_FLAGS = {"target": "--target", "largest_n": "--max-n", "replications": "--reps"}


class Reproduction(NamedTuple):
    file: str
    config: str
    command: str
    needs: list[str]
    """The user's code and data files that the config names."""
    is_whole: bool
    """Whether it gives every stored row. Earlier runs may have had other settings or horizons."""


def reproduction(manifest: Manifest, aim: Mapping[str, Any] | None = None) -> Reproduction:
    """With an ``aim``, the manifest is that of a search for a sample size."""
    methods = [
        each.model_dump(mode="json", exclude_none=True) for each in manifest.methods.values()
    ]
    config: dict[str, Any] = dict.fromkeys(_FIRST) | manifest.config
    config |= {"methods": methods, "vary": {k: v for k, v in config["vary"].items() if k != SIZE}}
    file = f"{manifest.name}.yaml"
    words = ["pvrf-sim", "run" if aim is None else "power", file]
    if aim is None:
        config["replications"] = manifest.most_replications
    else:
        words += [w for key, flag in _FLAGS.items() if aim.get(key) for w in (flag, str(aim[key]))]
    factors = config["factors"] = config["factors"] or {}
    n_horizons = len(config["tau"]["quantiles"] or config["tau"]["values"])
    n_cells = len(config["settings"]) * prod(map(len, (factors | config["vary"]).values()))
    is_whole = aim is not None or (
        n_cells == len(manifest.cells)
        and all(len(cell.calibrated["horizons"]) == n_horizons for cell in manifest.cells)
    )
    code = named_code([methods, config.get("metrics"), config.get("generator"), factors])
    files = [group["file"] for group in config["covariates"] if "file" in group]
    written = _as_written(config) | _as_written(manifest.template, is_users_own=True)
    text = yaml.safe_dump(
        written, sort_keys=False, default_flow_style=None, allow_unicode=True, width=90
    )
    return Reproduction(file, text, shlex.join(words), sorted({*code, *files}), is_whole)


def _as_written(value: Any, is_users_own: bool = False) -> Any:
    """Without empty and default keys, and with the numbers that JSON has turned into text."""
    if isinstance(value, list):
        return [_as_written(each, is_users_own) for each in value]
    if not isinstance(value, dict):
        return value
    written = {
        _as_key(key): _as_written(each, is_users_own or key in _USERS_OWN)
        for key, each in value.items()
        if is_users_own or each not in (None, "", [], {}, _DEFAULTS.get(key))
    }
    is_plain_method = set(written) == {"name", "method"} and written["name"] == written["method"]
    return written["name"] if is_plain_method and not is_users_own else written


def _as_key(key: str) -> Any:
    with suppress(ValueError):
        if type(parsed := json.loads(key)) in (int, float) and str(parsed) == key:
            return parsed
    return key
