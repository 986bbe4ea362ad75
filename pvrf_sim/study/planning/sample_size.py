"""The smallest n with a target power, for each setting, horizon and method of a scenario."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from itertools import product

from pvrf_sim.basics.errors import InputError
from pvrf_sim.study.execution.dispatcher import Dispatcher
from pvrf_sim.study.execution.row_counts import Report
from pvrf_sim.study.execution.run_options import RunOptions
from pvrf_sim.study.planning.answers import Plan, tabulated
from pvrf_sim.study.planning.one_size import at_one_size
from pvrf_sim.study.planning.search import SMALLEST_N, Answer, Goal, Search
from pvrf_sim.study.planning.trials import Series, Trials
from pvrf_sim.study.scenario.cells import Cell, calibrated_cells
from pvrf_sim.study.scenario.loading import MAX_ROWS, Scenario
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.scenario.schema import ScenarioConfig
from pvrf_sim.study.store.sample_sizes import SEARCH_FOLDER

FEWEST_REPLICATIONS, MOST_REPLICATIONS = 100, 1_000_000
MOST_SUBJECTS = 1_000_000


@dataclass(frozen=True)
class Aim:
    """The user's request for a sample-size search: the target power, and the largest n to try.

    ``replications`` is the number of trials to simulate near each required sample size. If it is
    None, the number is chosen according to the method's cost.
    """

    target: float
    largest_n: int
    replications: int | None = None

    def __post_init__(self) -> None:
        if not 0 < self.target <= 0.999:
            raise InputError(
                f"--target is a power up to 0.999, such as 0.8 or 0.9, not {self.target:g}."
            )
        if not 2 * SMALLEST_N <= self.largest_n <= MOST_SUBJECTS:
            raise InputError(f"--max-n must be from {2 * SMALLEST_N} to {MOST_SUBJECTS:,}.")
        count = self.replications
        if count is not None and not FEWEST_REPLICATIONS <= count <= MOST_REPLICATIONS:
            raise InputError(f"--reps must be from {FEWEST_REPLICATIONS} to {MOST_REPLICATIONS:,}.")


def plan_trial(
    scenario: Scenario, aim: Aim, options: RunOptions, report: Report = lambda counts: None
) -> Plan:
    """Searches for the sample sizes, simulating only the trials that are not stored yet.

    All the searches advance together, in rounds.
    """
    _refuse_without_power(scenario, aim)
    scenario = at_one_size(scenario)
    cells, methods = calibrated_cells(scenario), scenario.config.methods
    shape = (len(cells), len(cells[0].population.horizons), len(methods))
    every = [Series(cell, method, at) for cell, at, method in product(*map(range, shape))]
    # If a method's result does not depend on tau, one search serves all horizons.
    source = {s: s if methods[s.method].has_horizon else s._replace(horizon=0) for s in every}
    answers, searches = {}, {}
    for series in dict.fromkeys(source.values()):
        method, cell = methods[series.method], cells[series.cell]
        truth = cell.true_value(method, cell.population.horizons[series.horizon])
        if reason := _why_no_size(method, truth, scenario.config):
            answers[series] = Answer(note=reason)
        else:
            searches[series] = Search(_goal(scenario, cell, method, aim), scenario.config.n_train)
    if (n_rows := sum(search.goal.replications for search in searches.values())) > MAX_ROWS:
        raise InputError(
            f"{len(searches):,} searches would take {n_rows:,} replications, and the limit is "
            f"{MAX_ROWS:,}. Lower --reps, or ask for fewer settings, horizons or methods."
        )
    folder = options.out / scenario.name / SEARCH_FOLDER
    with closing(Dispatcher([scenario], options)) as dispatcher:
        # Loading statsmodels takes a second, which is best spent while the workers start.
        dispatcher.once_busy(partial(import_module, "statsmodels.genmod.generalized_linear_model"))
        trials = Trials(scenario, cells, folder, options)
        answers |= _run_searches(searches, trials, dispatcher, report)
    found = {series: (answers[source[series]], searches.get(source[series])) for series in every}
    return tabulated(scenario, cells, found)


def _run_searches(
    searches: Mapping[Series, Search], trials: Trials, dispatcher: Dispatcher, report: Report
) -> dict[Series, Answer]:
    steps = {series: search.steps() for series, search in searches.items()}
    answers: dict[Series, Answer] = {}
    while True:
        wanted: dict[tuple[Series, int], int] = {}
        for series in [series for series in steps if series not in answers]:
            try:
                wanted |= {(series, n): count for n, count in next(steps[series]).items()}
            except StopIteration as end:
                answers[series] = end.value
        if not wanted:
            return answers
        for (series, n), point in trials.simulate(wanted, dispatcher, report).items():
            searches[series].points[n] = point


def _refuse_without_power(scenario: Scenario, aim: Aim) -> None:
    alpha = scenario.config.test.alpha
    if aim.target <= alpha:
        raise InputError(f"--target must be above the test's alpha, {alpha:g}.")
    if not any(method.has_test for method in scenario.config.methods):
        raise InputError(
            f"{scenario.path}: methods: none gives a p-value. Give one an 'interval', as in "
            "{name: rmst, method: kaplan_meier, interval: kaplan_meier}, or add logrank."
        )


def _why_no_size(method: MethodSpec, truth: float | None, config: ScenarioConfig) -> str:
    """The reason why no sample size can give this method the target power, or an empty string."""
    if not method.has_test:
        return "It has no 'interval', and so no test."
    estimand = method.target
    if estimand is None or truth is None or not method.hypothesis(config.test).is_true_at(truth):
        return ""
    shown = 0 + estimand.sign(config.report_as) * truth
    return (
        "No n reaches it: the null hypothesis is true, with a true value of "
        f"{shown:.4g} for the {estimand.words(config.report_as)}."
    )


def _goal(scenario: Scenario, cell: Cell, method: MethodSpec, aim: Aim) -> Goal:
    config, test = scenario.config, cell.batch_test(method)
    fewest = test.planning_replications if test else FEWEST_REPLICATIONS
    count = aim.replications or min(max(config.replications, fewest), MOST_REPLICATIONS)
    goal = Goal(aim.target, config.test.alpha / config.test.sides, aim.largest_n, count)
    accrual, date = cell.setting.accrual, cell.setting.cutoff_time
    intake = cell.setting.intake(MOST_SUBJECTS)
    # With fixed rates of accrual and a fixed cut-off date, only so many patients can ever enter.
    if intake and accrual and accrual.per_time and date:
        most = round(MOST_SUBJECTS * float(intake.share_entered(date)))
        if most < aim.largest_n:
            why = f"is all that can enter by cutoff.time = {date:g}"
            return replace(goal, largest_n=max(most, 2 * SMALLEST_N), why_largest=why)
    return goal
