"""A cell is one setting of one combination of ``vary``: the population that data come from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

from threadpoolctl import threadpool_limits

from pvrf_sim.basics.errors import InputError
from pvrf_sim.basics.seeds import named_generator
from pvrf_sim.methods.checks import check_method
from pvrf_sim.simulation.calibration import calibrate
from pvrf_sim.simulation.design import Design
from pvrf_sim.simulation.generator import draw_batch
from pvrf_sim.simulation.population import Horizon, Population
from pvrf_sim.simulation.sample import Batch, Sample
from pvrf_sim.simulation.setting import Setting
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.scenario.schema import SampledDesign
from pvrf_sim.study.scenario.vary import Variant

Part = Literal["train", "test"]


@dataclass(frozen=True)
class Cell:
    scenario: str
    vary: dict[str, Any]
    design: SampledDesign
    """It lists this cell's setting alone."""
    population: Population

    @property
    def setting(self) -> Setting:
        return self.population.setting

    def draw_batch(self, replications: Sequence[int], part: Part = "train") -> Batch:
        """The streams do not depend on ``vary``, so variants share their random numbers."""
        seed, label = self.design.seed, self.setting.label
        rngs = [named_generator(seed, label, replication, part) for replication in replications]
        n = self.design.n_train if part == "train" else self.design.n_test
        return draw_batch(self.population, n, rngs, trial=part == "train")

    def draw(self, replication: int, part: Part = "train") -> Sample:
        return self.draw_batch([replication], part).sample(0)

    def resized(self, n: int) -> Self:
        """A trial of n subjects, with the same horizons and a cut-off's events in proportion."""
        setting = self.setting.with_events_scaled(n / self.design.n_train)
        return self._with_design(n_train=n, settings=(setting,))

    def in_folder(self, folder: Path) -> Self:
        """The cell on a machine that has the user's modules in another folder."""
        generator = self.design.generator
        return self._with_design(generator=generator.in_folder(folder)) if generator else self

    def _with_design(self, **changes: Any) -> Self:
        design = self.design.model_copy(update=changes)
        population = replace(self.population, design=design, setting=design.settings[0])
        return replace(self, design=design, population=population)


def horizon_key(quantile: float | None, tau: float) -> str:
    """A horizon as the config gave it; a calibrated tau's last digits depend on the machine."""
    return f"tau {float(tau)!r}" if quantile is None else f"quantile {float(quantile)!r}"


def key_of(horizon: Horizon) -> str:
    return horizon_key(horizon.quantile, horizon.tau)


def describe_values(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def calibrated_cells(scenario: Scenario) -> list[Cell]:
    solved: dict[str, Population] = {}
    with threadpool_limits(1):
        return [
            _cell(scenario, variant, setting, solved)
            for variant in scenario.variants
            for setting in variant.config.settings
        ]


def _cell(
    scenario: Scenario, variant: Variant, setting: Setting, solved: dict[str, Population]
) -> Cell:
    fields = {name: getattr(variant.config, name) for name in SampledDesign.model_fields}
    design = SampledDesign.model_validate(fields | {"settings": (setting,)})
    # Variants that differ only in their sample sizes or seed have one population.
    deciding = set(Design.model_fields) - (set() if setting.cutoff_events else {"n_train"})
    key = design.model_dump_json(include=deciding)
    try:
        if key not in solved:
            solved[key] = calibrate(design, setting)
            _check_methods_on_pilot(scenario, solved[key])
    except InputError as error:
        where = f", with {describe_values(variant.values)}" if variant.values else ""
        raise InputError(f"{scenario.path}{where}: {error}") from error.__cause__
    return Cell(scenario.name, variant.values, design, replace(solved[key], design=design))


def _check_methods_on_pilot(scenario: Scenario, population: Population) -> None:
    """What loading could not know of a user's generator."""
    if pilot := population.pilot:
        shapes = [(population.design.n_train, pilot.n_covariates + 1)]
        for index, method in enumerate(scenario.config.methods):
            try:
                check_method(
                    method,
                    interval=method.interval,
                    folder=scenario.folder,
                    shapes=shapes,
                    competing=pilot.has_competing,
                )
            except InputError as error:
                raise InputError(f"methods.{index}: {error}") from None
