"""The unit of work: a block of a study's rows, all from one cell."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Self

from pvrf_sim.basics.errors import FitError, InputError
from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.methods.registry import KAPLAN_MEIER, LOGRANK
from pvrf_sim.simulation.population import Horizon
from pvrf_sim.study.replication.rows import Row
from pvrf_sim.study.scenario.cells import Cell
from pvrf_sim.study.scenario.schema import HypothesisTest, MethodSpec

MAX_MESSAGE = 500

_MOST_PARTS = 32


@dataclass(frozen=True)
class Measures:
    """What a row holds beside the estimate. Without ``errors`` no test set is drawn."""

    test: HypothesisTest = field(default_factory=HypothesisTest)
    metrics: Mapping[str, str] = field(default_factory=dict)
    errors: bool = True

    def is_vectorised(self, method: MethodSpec) -> bool:
        """Whether many replications are computed at once, with no estimator and no data frame."""
        plain = method.interval in (None, "kaplan_meier") and not self.metrics
        return method.method == LOGRANK or (method.method == KAPLAN_MEIER and plain)


@dataclass(frozen=True)
class Task:
    """A row for each replication, method and horizon. The methods are all vectorised, or none."""

    cell: Cell
    replications: tuple[int, ...]
    methods: tuple[MethodSpec, ...]
    horizons: tuple[Horizon, ...]
    folder: Path
    measures: Measures = field(default_factory=Measures)

    @property
    def n_rows(self) -> int:
        return len(self.replications) * len(self.methods) * len(self.horizons)

    def seed(self, replication: int, method: MethodSpec, purpose: str) -> int:
        names = (self.cell.setting.label, replication, purpose, method.name)
        return named_seed(self.cell.design.seed, *names)

    def labels(self, method: MethodSpec, horizon: Horizon) -> Row:
        """The columns that are the same in every replication."""
        return {
            "scenario": self.cell.scenario,
            **self.cell.vary,
            "setting": self.cell.setting.label,
            "censoring": self.cell.setting.censoring_proportion,
            "tau_quantile": horizon.quantile,
            "tau": horizon.tau,
            "method": method.name,
            "ate_true": horizon.true_contrast,
        }

    def unmeasured(self, status: str, message: str) -> list[Row]:
        """Every row, with no result."""
        outcome = {"status": status, "message": storable(message)}
        return [
            self.labels(method, horizon) | {"replication": replication} | outcome
            for replication, method, horizon in product(
                self.replications, self.methods, self.horizons
            )
        ]

    def parts(self) -> list[Self]:
        """The same rows as smaller tasks: single rows, unless they would be very many."""
        if (step := len(self.replications) // _MOST_PARTS) > 1:
            starts = range(0, len(self.replications), step)
            return [replace(self, replications=self.replications[at : at + step]) for at in starts]
        return [
            replace(self, replications=(replication,), methods=(method,), horizons=(horizon,))
            for replication, method, horizon in product(
                self.replications, self.methods, self.horizons
            )
        ]


def reason_for(error: BaseException) -> str:
    ours = isinstance(error, InputError | FitError)
    return str(error) if ours else f"{type(error).__name__}: {error}"


def storable(*messages: str) -> str:
    """One message of the distinct ones."""
    joined = "; ".join(dict.fromkeys(filter(None, messages)))
    return joined[:MAX_MESSAGE].encode(errors="replace").decode()
