"""The cells of a study's factorial design: each setting at each combination of factor levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from threadpoolctl import threadpool_limits

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.seeds import named_generator, numbered_generators
from pvrf_sim.comparisons.base import BatchTest, KnownDesign
from pvrf_sim.simulation.calibration import calibrate
from pvrf_sim.simulation.calibration.expected_trial import with_looks_planned
from pvrf_sim.simulation.design import Design
from pvrf_sim.simulation.generator import draw_batch, draw_sample
from pvrf_sim.simulation.population import Horizon, Population
from pvrf_sim.simulation.sample import Batch, Sample
from pvrf_sim.simulation.setting import Setting
from pvrf_sim.study.scenario.code_checks import MethodNeeds, check_method
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.scenario.schema import SampledDesign
from pvrf_sim.study.scenario.truths import Truths, true_values
from pvrf_sim.study.scenario.variants import Variant
from pvrf_sim.survival.estimands import RMST_DIFFERENCE

Part = Literal["train", "test"]


@dataclass(frozen=True)
class Cell:
    scenario: str
    vary: dict[str, Any]
    design: SampledDesign
    """The data-generating design at this cell's factor levels, with only this cell's setting."""
    population: Population
    truths: Truths = field(default_factory=dict)

    @property
    def setting(self) -> Setting:
        return self.population.setting

    @cached_property
    def known_design(self) -> KnownDesign:
        levels = {
            name: len(each or ())
            for group in self.design.covariates
            for name, each in group.levels_by_name.items()
        }
        is_plain = not (self.setting.missing or self.design.generator)
        return KnownDesign(self.population.propensity_b, levels, is_plain)

    def true_value(self, method: MethodSpec, horizon: Horizon) -> float | None:
        """The true value of the method's estimand, or of the RMST difference if it has none."""
        if method.estimand in (None, RMST_DIFFERENCE.name):
            return horizon.true_contrast
        return self.truths[method.estimand][self.population.horizons.index(horizon)]

    def batch_test(self, method: MethodSpec) -> BatchTest | None:
        return method.batch_test(self.known_design)

    def draw_batch(self, replications: Sequence[int], part: Part = "train") -> Batch:
        """Simulates these replications, before any data cut-off is applied.

        The seeds do not depend on the factor levels, so all levels use common random numbers.
        """
        # A user's generator may call rng.spawn, which the faster numbered_generators do not
        # support.
        if self.design.generator:
            rngs = [self._generator(replication, part) for replication in replications]
        else:
            rngs = numbered_generators(self.design.seed, self.setting.label, replications, part)
        return draw_batch(self.population, self._size(part), rngs, trial=part == "train")

    def draw(self, replication: int, part: Part = "train") -> Sample:
        """One replication's data at the final analysis."""
        rng = self._generator(replication, part)
        return draw_sample(self.population, self._size(part), rng, trial=part == "train")

    def resized(self, n: int) -> Self:
        """This design cell with n subjects, the same horizons, and event targets scaled to n."""
        setting = self.setting.with_events_scaled(n / self.design.n_train)
        cell = self._with_design(n_train=n, settings=(setting,))
        return replace(cell, population=with_looks_planned(cell.population, check_order=False))

    def in_folder(self, folder: Path) -> Self:
        """This design cell, set to import the user's data generator from another folder."""
        generator = self.design.generator
        return self._with_design(generator=generator.in_folder(folder)) if generator else self

    def _generator(self, replication: int, part: Part) -> np.random.Generator:
        return named_generator(self.design.seed, self.setting.label, replication, part)

    def _size(self, part: Part) -> int:
        return self.design.n_train if part == "train" else self.design.n_test

    def _with_design(self, **changes: Any) -> Self:
        design = self.design.model_copy(update=changes)
        population = replace(self.population, design=design, setting=design.settings[0])
        return replace(self, design=design, population=population)


def horizon_key(quantile: float | None, tau: float) -> str:
    """A key that identifies a horizon by its quantile, or by its tau if it has no quantile.

    A tau computed from a quantile is not used, since its last digits depend on the machine.
    """
    return f"tau {float(tau)!r}" if quantile is None else f"quantile {float(quantile)!r}"


def key_of(horizon: Horizon) -> str:
    return horizon_key(horizon.quantile, horizon.tau)


def describe_values(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def calibrated_cells(scenario: Scenario) -> list[Cell]:
    """Every design cell of a scenario, with its calibrated population and its true values."""
    solved: dict[str, tuple[Population, Truths]] = {}
    with threadpool_limits(1):
        return [
            _cell(scenario, variant, setting, solved)
            for variant in scenario.variants
            for setting in variant.config.settings
        ]


def _cell(
    scenario: Scenario,
    variant: Variant,
    setting: Setting,
    solved: dict[str, tuple[Population, Truths]],
) -> Cell:
    fields = {name: getattr(variant.config, name) for name in SampledDesign.model_fields}
    fields["settings"] = (setting,)
    # The config was validated with all its settings, so it needs no second validation with one.
    design = SampledDesign.model_construct(**fields)
    # Designs that differ only in their seed or sample sizes share one calibrated population, unless
    # the setting itself depends on the sample size.
    deciding = set(Design.model_fields) - (set() if setting.depends_on_size else {"n_train"})
    key = design.model_dump_json(include=deciding) + repr(variant.config.estimands)
    try:
        if key not in solved:
            population = calibrate(design, setting)
            _check_methods_on_pilot(scenario, population)
            solved[key] = population, true_values(population, variant.config, scenario.folder)
    except InputError as error:
        where = f", with {describe_values(variant.values)}" if variant.values else ""
        raise InputError(f"{scenario.path}{where}: {error}") from error.__cause__
    population, truths = solved[key]
    return Cell(scenario.name, variant.values, design, replace(population, design=design), truths)


def _check_methods_on_pilot(scenario: Scenario, population: Population) -> None:
    """Checks the methods against a generator's columns, which are known only once it has run."""
    if population.pilot:
        needs = MethodNeeds.of_pilot(population)
        for index, method in enumerate(scenario.config.methods):
            try:
                check_method(method, needs, scenario.folder)
            except InputError as error:
                raise InputError(f"methods.{index}: {error}") from None
