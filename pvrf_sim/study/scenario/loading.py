"""Loads a scenario, and finds every mistake in it that can be found without a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvrf_sim.errors import InputError, suggestion
from pvrf_sim.methods.registry import build_estimator, entries
from pvrf_sim.models.base import check_parameters
from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.study.scenario.overrides import split_key, with_value
from pvrf_sim.study.scenario.schema import MethodSpec, ScenarioConfig
from pvrf_sim.study.scenario.vary import Variant, expand
from pvrf_sim.user_code import is_import_path
from pvrf_sim.yaml_loader import Document, read_yaml

MAX_ROWS = 10_000_000


@dataclass(frozen=True, repr=False)
class Scenario:
    """A validated config, with one variant for each combination of ``vary``."""

    config: ScenarioConfig
    variants: tuple[Variant, ...]
    path: Path

    @property
    def name(self) -> str:
        return self.config.name

    @property
    def folder(self) -> Path:
        """Where the user's own modules may lie."""
        return self.path.resolve().parent

    @property
    def n_rows(self) -> int:
        config = self.config
        n_horizons = len(config.tau.quantiles or config.tau.values)
        n_cells = sum(len(variant.config.settings) for variant in self.variants)
        return n_cells * config.replications * n_horizons * len(config.methods)

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {self.n_rows:,} rows>"


def load_scenario(
    path: str | Path,
    overrides: Mapping[str, Any] | None = None,
    methods: Sequence[str] | None = None,
) -> Scenario:
    """Read and validate a scenario's config.

    ``overrides`` maps dotted keys to values, as ``--set`` does. ``methods`` selects methods by
    their names in the config, or else in the registry, as ``--methods`` does.
    """
    document = read_yaml(path)
    if {"time", "event"} <= document.data.keys():
        raise InputError(f"{path} is an analysis config. Use `pvrf-sim analyze` for it.")
    for key, value in (overrides or {}).items():
        document = with_value(document, key, value, "as overridden")
    if methods is not None:
        document = _with_methods(document, methods)
    config = document.validate(ScenarioConfig)
    _refuse_lost_overrides(document, config, overrides or {})
    scenario = Scenario(config, tuple(expand(document, config)), Path(path))
    if scenario.n_rows > MAX_ROWS:
        problem = f"the study would have {scenario.n_rows:,} rows, and the limit is {MAX_ROWS:,}."
        raise document.error(("replications",), problem)
    for index, method in enumerate(config.methods):
        try:
            _check_method(method, scenario)
        except InputError as error:
            raise document.error(("methods", index), str(error)) from None
    return scenario


def _with_methods(document: Document, names: Sequence[str]) -> Document:
    listed = {method.name: method for method in document.validate(ScenarioConfig).methods}
    chosen = []
    for name in dict.fromkeys([names] if isinstance(names, str) else names):
        if name not in listed and name not in entries() and not is_import_path(name):
            hint = suggestion(name, listed | entries())
            raise InputError(f"{document.source}: there is no method '{name}' to select. {hint}")
        chosen.append(listed[name].model_dump() if name in listed else name)
    return with_value(document, "methods", chosen, "as selected")


def _refuse_lost_overrides(
    document: Document, config: ScenarioConfig, overrides: Mapping[str, Any]
) -> None:
    for key in map(split_key, overrides):
        for varied in config.vary:
            if key[: len(split_key(varied))] == split_key(varied):
                raise document.error(key, f"is replaced by vary. Set vary.{varied} instead.")


def _check_method(method: MethodSpec, scenario: Scenario) -> None:
    if method.method.startswith("__main__:"):
        raise InputError("workers cannot import __main__. Put the class in a file of its own.")
    known = {"terms": (), "treatment": TREATMENT, "transition": None}
    model = build_estimator(
        method.method, method.params, tau=1.0, known=known, folder=scenario.folder
    )
    configs = (variant.config for variant in scenario.variants)
    for shape in {(config.n_train, len(config.covariate_names) + 1) for config in configs}:
        check_parameters(model, *shape)
