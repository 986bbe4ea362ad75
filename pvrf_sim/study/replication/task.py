"""A task: the result rows of one design cell that a worker is asked to compute."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Self

from pvrf_sim.basics.seeds import named_seed
from pvrf_sim.simulation.population import Horizon
from pvrf_sim.study.replication.accuracy import needs_test_set
from pvrf_sim.study.replication.rows import Row, column_name, storable
from pvrf_sim.study.scenario.cells import Cell
from pvrf_sim.study.scenario.hypothesis import HypothesisTest
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.scenario.schema import Metric

_MOST_PARTS = 32
# Trials are simulated in groups of about this many data values, which is enough to make a group's
# fixed cost of 2 ms negligible.
_VALUES_PER_BLOCK = 400_000
# A user's data generator may be slow, so at most this many of its trials are simulated together.
_GENERATED_PER_BLOCK = 4


@dataclass(frozen=True)
class Measures:
    """What is computed besides the estimate: the test, the user's metrics and prediction errors.

    If ``errors`` is False, no test set is drawn.
    """

    test: HypothesisTest = field(default_factory=HypothesisTest)
    metrics: Mapping[str, str | Metric] = field(default_factory=dict)
    errors: bool = True

    def is_batched(self, cell: Cell, method: MethodSpec) -> bool:
        """Whether the method is vectorised, so that it analyses many replications at once.

        A user's metric of predictions needs one replication at a time.
        """
        return cell.batch_test(method) is not None and not (self.metrics and method.has_horizon)


@dataclass(frozen=True)
class Task:
    """The result rows to compute for every combination of these replications, methods and horizons.

    Either all of a task's methods are vectorised over replications, or none is.
    """

    cell: Cell
    replications: tuple[int, ...]
    methods: tuple[MethodSpec, ...]
    horizons: tuple[Horizon, ...]
    folder: Path
    measures: Measures = field(default_factory=Measures)

    @property
    def n_rows(self) -> int:
        return len(self.replications) * len(self.methods) * len(self.horizons)

    @property
    def is_batched(self) -> bool:
        return self.measures.is_batched(self.cell, self.methods[0])

    @property
    def block_size(self) -> int:
        """The number of replications that are simulated and analysed together."""
        if not self.is_batched:
            return 1
        design, is_scored = self.cell.design, self.measures.errors and needs_test_set(self.cell)
        n_truths = design.n_test * 2 * len(self.horizons) * is_scored
        n_values = (design.n_train + n_truths) * (2 + len(design.covariate_names))
        size = max(1, _VALUES_PER_BLOCK // n_values)
        return min(size, _GENERATED_PER_BLOCK) if design.generator else size

    def seed(self, replication: int, method: MethodSpec, purpose: str) -> int:
        names = (self.cell.setting.label, replication, purpose, method.name)
        return named_seed(self.cell.design.seed, *names)

    def labels(self, method: MethodSpec, horizon: Horizon) -> Row:
        """The values of the result columns that are the same in every replication."""
        return {
            "scenario": self.cell.scenario,
            **self.cell.vary,
            "setting": self.cell.setting.label,
            "censoring": self.cell.setting.censoring_proportion,
            "tau_quantile": horizon.quantile,
            "tau": horizon.tau,
            "method": method.name,
            "ate_true": self.cell.true_value(method, horizon),
            column_name("estimand", self.measures.metrics): method.estimand,
        }

    def unmeasured(self, status: str, message: str) -> list[Row]:
        """The task's rows with this status and message and no results, as after a crash."""
        outcome = {"status": status, "message": storable(message)}
        return [
            self.labels(method, horizon) | {"replication": replication} | outcome
            for replication, method, horizon in product(
                self.replications, self.methods, self.horizons
            )
        ]

    def parts(self) -> list[Self]:
        """Splits the task into single rows, or into about 32 groups if it has many replications."""
        if (step := len(self.replications) // _MOST_PARTS) > 1:
            starts = range(0, len(self.replications), step)
            return [replace(self, replications=self.replications[at : at + step]) for at in starts]
        return [
            replace(self, replications=(replication,), methods=(method,), horizons=(horizon,))
            for replication, method, horizon in product(
                self.replications, self.methods, self.horizons
            )
        ]
