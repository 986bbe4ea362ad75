"""A cell is one setting of one combination of ``vary``: the population that data come from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from pvrf_sim.errors import InputError
from pvrf_sim.seeds import named_generator
from pvrf_sim.simulation.calibration import calibrate
from pvrf_sim.simulation.design import Design, Setting
from pvrf_sim.simulation.generator import Sample, draw_sample
from pvrf_sim.simulation.population import Horizon, Population
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.scenario.schema import SampledDesign
from pvrf_sim.study.scenario.vary import Variant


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

    def draw(self, replication: int, part: Literal["train", "test"]) -> Sample:
        """The stream does not depend on ``vary``, so variants share their random numbers."""
        rng = named_generator(self.design.seed, self.setting.label, replication, part)
        n = self.design.n_train if part == "train" else self.design.n_test
        return draw_sample(self.population, n, rng)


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
    key = design.model_dump_json(include=set(Design.model_fields))
    try:
        if key not in solved:
            solved[key] = calibrate(design, setting)
    except InputError as error:
        where = f", with {describe_values(variant.values)}" if variant.values else ""
        raise InputError(f"{scenario.path}{where}: {error}") from None
    return Cell(scenario.name, variant.values, design, replace(solved[key], design=design))
