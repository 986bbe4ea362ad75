"""The unit of work: one method on one replication, at the horizons that are still missing."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvrf_sim.seeds import named_seed
from pvrf_sim.simulation.population import Horizon
from pvrf_sim.study.replication.rows import Row
from pvrf_sim.study.scenario.cells import Cell
from pvrf_sim.study.scenario.schema import MethodSpec

MAX_MESSAGE = 500


@dataclass(frozen=True)
class Task:
    cell: Cell
    replication: int
    method: MethodSpec
    horizons: tuple[Horizon, ...]
    folder: Path

    def seed(self, purpose: str) -> int:
        names = (self.cell.setting.label, self.replication, purpose, self.method.name)
        return named_seed(self.cell.design.seed, *names)

    def row(self, horizon: Horizon, status: str, message: str, **measured: Any) -> Row:
        return {
            "scenario": self.cell.scenario,
            **self.cell.vary,
            "setting": self.cell.setting.label,
            "censoring": self.cell.setting.censoring.proportion,
            "replication": self.replication,
            "tau_quantile": horizon.quantile,
            "tau": horizon.tau,
            "method": self.method.name,
            "ate_true": horizon.true_contrast,
            **measured,
            "status": status,
            "message": message[:MAX_MESSAGE].encode(errors="replace").decode(),
        }
