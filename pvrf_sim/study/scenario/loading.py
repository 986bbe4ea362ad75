"""Loads a scenario, and finds every mistake in it that can be found without a fit.

It reads the file, overrides its keys, validates it, expands its factors, and checks the methods.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pvrf_sim.basics.errors import InputError
from pvrf_sim.config.document import Document, read_yaml
from pvrf_sim.config.yaml_syntax import Key
from pvrf_sim.simulation.design import ConfigContext
from pvrf_sim.study.scenario.code_checks import (
    MethodNeeds,
    check_function,
    check_hypothesis,
    check_method,
    check_own_estimand,
)
from pvrf_sim.study.scenario.factor_checks import (
    unreached_settings,
    warn_of_unreached_settings,
    warn_of_unused_labels,
)
from pvrf_sim.study.scenario.overrides import overridden
from pvrf_sim.study.scenario.schema import Metric, ScenarioConfig
from pvrf_sim.study.scenario.variants import Variant, expanded

MAX_ROWS = 10_000_000


@dataclass(frozen=True, repr=False)
class Scenario:
    """A validated config, with one variant for each combination of ``factors`` and ``vary``."""

    config: ScenarioConfig
    """The config with every factor at its first level."""
    variants: tuple[Variant, ...]
    path: Path
    places: Mapping[str, list[Key]] = field(default_factory=dict)
    """For each factor and each key of ``vary``, the keys of the config that it sets."""
    template: dict[str, Any] = field(default_factory=dict)
    """The config's entries that refer to a factor, with each ``$name`` still unsubstituted."""

    @property
    def name(self) -> str:
        return self.config.name

    @property
    def folder(self) -> Path:
        """The config file's folder, from which the user's own modules are imported."""
        return self.path.resolve().parent

    @property
    def n_rows(self) -> int:
        config = self.config
        n_horizons = config.tau.n_horizons
        n_cells = sum(len(variant.config.settings) for variant in self.variants)
        return n_cells * config.replications * n_horizons * len(config.methods)

    @property
    def unreached_settings(self) -> dict[str, list[str]]:
        """For each factor whose levels leave some settings unchanged, those settings' labels."""
        found = {
            name: unreached_settings(self.config, self.places[name])
            for name in self.variants[0].values
            if len({variant.values[name] for variant in self.variants}) > 1
        }
        return {name: labels for name, labels in found.items() if labels}

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {self.n_rows:,} rows>"


def load_scenario(
    path: str | Path,
    overrides: Mapping[str, Any] | None = None,
    methods: Sequence[str] | None = None,
) -> Scenario:
    """A simulation study's design and methods, read from its config and validated.

    Parameters
    ----------
    path : str or Path
        A YAML config. The files and modules that it names are looked for beside it, and the
        modules are imported.
    overrides : mapping, optional
        Dotted keys with their new values, as ``--set`` takes them: ``{"n_train": 200}``.
    methods : sequence of str, optional
        Only these methods, by their names in the config or else in the registry, as
        ``--methods`` takes them.

    Returns
    -------
    Scenario
        What ``run_study`` takes. It has the study's ``name``, its ``n_rows`` of results, the
        validated ``config``, and one of ``variants`` for each combination of ``factors`` and
        ``vary``.

    Raises
    ------
    InputError
        For any mistake in the config, with its line and key.

    Examples
    --------
    >>> import pvrf_sim as pv
    >>> pv.load_scenario("configs/proportional.yaml", {"replications": 50}).n_rows
    100
    """
    document, context = read_yaml(path), ConfigContext(Path(path).resolve().parent)
    if {"time", "event"} <= document.data.keys():
        raise InputError(f"{document.source} is an analysis config. Use `pvrf-sim analyze` for it.")
    listed_methods = document.data.get("methods")
    document = overridden(document, overrides or {}, methods)
    config, variants, places, template = expanded(document, context, overrides or ())
    scenario = Scenario(config, variants, Path(path), places, template)
    if scenario.n_rows > MAX_ROWS:
        problem = f"the study would have {scenario.n_rows:,} rows, and the limit is {MAX_ROWS:,}."
        raise document.error(("replications",), problem)
    _check_code(document, scenario)
    warn_of_unreached_settings(document.source, scenario.unreached_settings)
    warn_of_unused_labels(document.source, config, listed_methods)
    return scenario


def _check_code(document: Document, scenario: Scenario) -> None:
    configs, folder = [variant.config for variant in scenario.variants], scenario.folder
    generators = (config.generator for config in configs if config.generator)
    for generator in {each.function: each for each in generators}.values():
        with _reported_at(document, "generator", "function"):
            generator.load()
    needs = MethodNeeds.of_designs(configs)
    for index, method in enumerate(scenario.config.methods):
        with _reported_at(document, "methods", index):
            check_method(method, needs, folder)
            check_hypothesis(method, scenario.config)
    for name, entry in scenario.config.metrics.items():
        with _reported_at(document, "metrics", name):
            check_function(Metric.from_entry(entry).function, ("predicted", "truth", "X"), folder)
    for config in {repr(config.estimands): config for config in configs}.values():
        for name in config.estimands:
            with _reported_at(document, "estimands", name):
                check_own_estimand(name, config, folder)


@contextmanager
def _reported_at(document: Document, *key: str | int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise document.error(key, str(error)) from None
