"""The config and the command that reproduce a stored study."""

import json
import shlex
from collections.abc import Mapping
from contextlib import suppress
from math import prod
from typing import Any, NamedTuple

import yaml

from pvrf_sim.study.execution.user_files import named_code
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.store.manifest import Manifest
from pvrf_sim.study.store.sample_sizes import SIZE
from pvrf_sim.survival.estimands import RMST_DIFFERENCE

_DEFAULTS = {"cure": 0.0, "effects_on": "hazard", "margin": 0.0, "report_as": "a_minus_b"}
# The user chooses the names under these config keys, so empty and null values there are kept.
_USERS_OWN = (
    "params", "factors", "labels", "vary", "effects", "confounding", "levels", "metrics",
    "estimands",
)  # fmt: skip
_LEADING_KEYS = ("name", "description", "seed", "replications", "factors", "n_train", "n_test")
_FLAGS = {"target": "--target", "largest_n": "--max-n", "replications": "--reps"}


class Reproduction(NamedTuple):
    file: str
    config: str
    command: str
    needs: list[str]
    """The user's code and data files that the config names."""
    is_whole: bool
    """Whether the config reproduces every stored result. Earlier runs may have added others."""


def reproduction(manifest: Manifest, aim: Mapping[str, Any] | None = None) -> Reproduction:
    """The config and command of a study, or of a search for a sample size if ``aim`` is given."""
    methods = [_method_entry(each) for each in manifest.methods.values()]
    config: dict[str, Any] = dict.fromkeys(_LEADING_KEYS) | manifest.config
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
    code = named_code(
        [methods, config.get("metrics"), config.get("generator"), config.get("estimands"), factors]
    )
    files = [group["file"] for group in config["covariates"] if "file" in group]
    written = _as_written(config) | _as_written(manifest.template, is_users_own=True)
    written["methods"] = _as_written(methods, is_users_own=True)
    text = yaml.safe_dump(
        written, sort_keys=False, default_flow_style=None, allow_unicode=True, width=90
    )
    return Reproduction(file, text, shlex.join(words), sorted({*code, *files}), is_whole)


def _method_entry(method: MethodSpec) -> str | dict[str, Any]:
    """A method as a config entry, without the keys that have their default values.

    A margin of 0 and an empty list of covariates are kept, since they differ from leaving the key
    out.
    """
    keys = method.model_dump(mode="json", exclude_none=True)
    defaults = {"estimand": RMST_DIFFERENCE.name, "params": {}, "interval_params": {}}
    keys = {key: value for key, value in keys.items() if value != defaults.get(key)}
    return method.name if keys == {"name": method.name, "method": method.name} else keys


def _as_written(value: Any, is_users_own: bool = False) -> Any:
    """A stored config without its empty and default keys, as a user would have written it."""
    if isinstance(value, list):
        return [_as_written(each, is_users_own) for each in value]
    if not isinstance(value, dict):
        return value
    return {
        _as_key(key): _as_written(each, is_users_own or key in _USERS_OWN)
        for key, each in value.items()
        if is_users_own or each not in (None, "", [], {}, _DEFAULTS.get(key))
    }


def _as_key(key: str) -> Any:
    """Turns a numeric key, such as a change point, back into a number after JSON made it text."""
    with suppress(ValueError):
        if type(parsed := json.loads(key)) in (int, float) and str(parsed) == key:
            return parsed
    return key
