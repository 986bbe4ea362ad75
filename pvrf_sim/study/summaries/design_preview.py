"""What ``pvrf-sim check`` prints of a study: its hypotheses, true values and expected trials."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from pvrf_sim.basics.errors import listing
from pvrf_sim.basics.text_table import TextTable, as_plain
from pvrf_sim.simulation.calibration.expected_trial import ExpectedTrial, expected_trial
from pvrf_sim.study.scenario.cells import Cell, calibrated_cells, describe_values
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.scenario.schema import ScenarioConfig
from pvrf_sim.study.summaries.dimensions import level_text
from pvrf_sim.study.summaries.look_plan import look_plan
from pvrf_sim.survival.estimands import RMST_DIFFERENCE, estimand_named

# A study with more design cells than this is previewed in one table, instead of one per cell.
MOST_CELLS_IN_DETAIL = 48
# The number of quasi-random subjects for the expected values in the single table of a large study.
# This number is enough for the three digits that the table shows.
_NODES_FOR_ONE_TABLE = 2**12

Line = dict[str, str]


def design_preview(scenario: Scenario) -> Iterator[str]:
    """The paragraphs that ``pvrf-sim check`` prints. Raises if a design cannot be calibrated."""
    cells, config = calibrated_cells(scenario), scenario.config
    yield "\n".join(_overview(scenario, len(cells)))
    if len(cells) > MOST_CELLS_IN_DETAIL:
        yield _one_table(cells, config)
        return
    for cell in cells:
        yield "\n".join(_cell_in_detail(cell, config))
        if cell.setting.looks:
            table, notes = look_plan(cell.population, config.test)
            yield "\n".join([as_plain(table), *notes])


def _overview(scenario: Scenario, n_cells: int) -> Iterator[str]:
    config = scenario.config
    yield ": ".join(filter(None, [config.name, config.description]))
    for name in config.factors:
        levels = dict.fromkeys(variant.values[name] for variant in scenario.variants)
        yield f"Factor {name}: {listing(map(level_text, levels), 20)}"
    yield f"Methods: {', '.join(method.name for method in config.methods)}"
    estimands = {m.name: m.target.words(config.report_as) for m in config.methods if m.target}
    for words, names in _grouped(estimands, config):
        yield f"Estimand{names}: the {words}"
    tested = [method for method in config.methods if method.has_test]
    hypotheses = {m.name: m.hypothesis(config.test).words(config.report_as) for m in tested}
    for words, names in _grouped(hypotheses, config):
        yield f"Test{names}: at alpha {config.test.alpha:g}, of the null hypothesis that {words}"
    counts = {
        "varied setting" if scenario.places else "setting": n_cells,
        "replication": config.replications,
        "horizon": config.tau.n_horizons,
        "method": len(config.methods),
    }
    product = " x ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items())
    yield f"Work: {product} = {scenario.n_rows:,} rows"


def _grouped(texts: dict[str, str], config: ScenarioConfig) -> Iterator[tuple[str, str]]:
    """Each distinct text, with a suffix such as " of cox, gee" unless all methods share it."""
    names = defaultdict(list)
    for name, text in texts.items():
        names[text].append(name)
    for text, sharing in names.items():
        yield text, "" if len(sharing) == len(config.methods) else f" of {', '.join(sharing)}"


def _cell_in_detail(cell: Cell, config: ScenarioConfig) -> Iterator[str]:
    expected = None if cell.design.generator else expected_trial(cell.population)
    yield _table(_title(cell), _horizon_lines(cell, expected, config), n_labels=1)
    if expected:
        yield _expectation(cell, expected)
    for at, horizon in enumerate(cell.population.horizons):
        if names := _methods_under_null(cell, at, config):
            where = f" at tau = {horizon.tau:.4g}" * (len(cell.population.horizons) > 1)
            yield f"The null hypothesis of {', '.join(names)} is true{where}."


def _one_table(cells: list[Cell], config: ScenarioConfig) -> str:
    """The true values and expected events, as a table with a line per design cell and horizon."""
    lines, has_settings = [], len({cell.setting.label for cell in cells}) > 1
    for cell in cells:
        labels = {key: level_text(level) for key, level in cell.vary.items()}
        labels |= {"setting": cell.setting.label} if has_settings else {}
        expected, trial = None, {}
        if not cell.design.generator:
            expected = expected_trial(cell.population, _NODES_FOR_ONE_TABLE)
            trial = {"expected events": f"{expected.final.n_events:,.0f}"}
            trial["share censored"] = f"{expected.censored:.1%}"
            if cell.setting.cutoff:
                date = expected.final.date
                trial["cut-off"] = "end" if date is None else f"{date:.3g}"
        for line in _horizon_lines(cell, expected, config):
            if not cell.design.tau.quantiles:
                del line["quantile"]
            lines.append(labels | line | trial)
    note = "For one design in full, with any looks, choose its levels with --set."
    return f"{_table('', lines, len(labels))}\n{note}"


def _horizon_lines(
    cell: Cell, expected: ExpectedTrial | None, config: ScenarioConfig
) -> Iterator[Line]:
    """A table line for each horizon, which maps column headings to the true values."""
    population, report_as = cell.population, config.report_as
    direction = "B minus A" if RMST_DIFFERENCE.sign(report_as) < 0 else "A minus B"
    measure = "tau - time lost" if population.has_competing else "RMST"
    for at, (level, tau, contrast) in enumerate(population.horizons):
        line = {"quantile": "-" if level is None else f"{level:g}", "tau": f"{tau:.4g}"}
        line[f"true contrast, {direction}"] = _number(contrast, RMST_DIFFERENCE.sign(report_as))
        for name, truths in cell.truths.items():
            estimand = estimand_named(name)
            heading = f"true {estimand.words(report_as)}"
            line[heading] = _number(truths[at], estimand.sign(report_as))
        if rmsts := population.arm_rmsts[at]:
            line[f"{measure}, A"], line[f"{measure}, B"] = map(_number, rmsts)
        if expected:
            line["followed to tau"] = f"{expected.followed[at]:.1%}"
        yield line


def _methods_under_null(cell: Cell, at: int, config: ScenarioConfig) -> list[str]:
    """The methods whose null hypothesis is known to be true at this horizon."""
    horizon, names = cell.population.horizons[at], []
    for method in config.methods:
        truth = cell.true_value(method, horizon)
        if method.target is None:
            truth = cell.population.true_log_hazard_ratio()
        if (
            method.has_test
            and truth is not None
            and method.hypothesis(config.test).is_true_at(truth)
        ):
            names.append(method.name)
    return names


def _table(title: str, lines: Iterable[Line], n_labels: int) -> str:
    lines = list(lines)
    header = list(dict.fromkeys(heading for line in lines for heading in line))
    rows = [[line.get(heading, "-") for heading in header] for line in lines]
    return as_plain(TextTable(title, header, rows, n_labels))


def _number(value: float | None, sign: int = 1) -> str:
    return "unknown" if value is None else f"{0 + sign * value:.4g}"


def _title(cell: Cell) -> str:
    population, design = cell.population, cell.design
    sizes = {"n_train": design.n_train, "n_test": design.n_test}
    levels = {key: level_text(level) for key, level in cell.vary.items()}
    facts = [f"Setting {cell.setting.label}", describe_values(sizes | levels)]
    if population.censoring_rate is not None:
        facts.append(f"censoring rate {population.censoring_rate:.4g}")
    if population.transition is not None:
        facts.append(f"transition at {population.transition:.4g}")
    return ", ".join(facts)


def _expectation(cell: Cell, expected: ExpectedTrial) -> str:
    (date, n_events, n_entered), cutoff = expected.final, cell.setting.cutoff
    text = f"Expected: {n_events:,.0f} events in {n_entered:,.0f} subjects"
    text += f", {expected.censored:.1%} censored"
    if cutoff is None or not (cutoff.events or cutoff.has_earliest_date):
        return f"{text}."
    if date is None or (cutoff.time is None and n_events < (cutoff.events or 0) - 0.5):
        wanted = f"{cutoff.events:,} events"
        return f"{text}. Trials will often run to their end before they reach {wanted}."
    text = f"{text}, with the cut-off near time {date:.3g}."
    intake = cell.population.intake
    if intake and cutoff.time and cutoff.earliest_date(intake.dates[-1]) > cutoff.time:
        text += " The latest date comes before the minimum follow-up is complete."
    return text
