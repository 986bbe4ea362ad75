"""Checks a study's methods, metrics and estimands before any trial is simulated."""

import inspect
import math
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from pvrf_sim.basics.errors import InputError, Severity, WarningKind, listing, suggestion
from pvrf_sim.comparisons.base import BatchTest
from pvrf_sim.config.user_code import import_object
from pvrf_sim.methods.registry import (
    batch_test_classes,
    build_estimator,
    find_entry,
    is_built_in,
    is_r_function,
    is_test_only,
)
from pvrf_sim.simulation.consistency import check_strata
from pvrf_sim.simulation.design import TREATMENT, Design
from pvrf_sim.simulation.population import Population
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.scenario.schema import ScenarioConfig
from pvrf_sim.survival.estimands import ESTIMANDS, RMST_DIFFERENCE

IGNORED_MARGIN = WarningKind("ignored_margin", Severity.SERIOUS)
UNUSED_COVARIATES = WarningKind("unused_covariates")
UNUSED_ESTIMAND = WarningKind("unused_estimand", Severity.NOTICE)

_ESTIMATOR_FUNCTIONS = ("predict", "predict_contrast", "contrast")


class MethodNeeds(NamedTuple):
    """The features of a study's data that each of its methods must be able to handle."""

    shapes: Collection[tuple[int, int]]
    """The numbers of rows and columns of the covariate tables that a method will get."""
    parts: Sequence[str]
    """Which of competing events, entry times, weights and clusters the outcome has."""
    covariates: Collection[tuple[tuple[str, ...], tuple[str, ...]]]
    """For each design, the names of all covariates, and of the discrete ones (possible strata)."""
    has_looks: bool = False

    @classmethod
    def of_designs(cls, designs: Sequence[Design]) -> Self:
        """The needs that follow from the config, without running any user's data generator."""
        known = [design for design in designs if not design.generator]
        settings = [setting for design in designs for setting in design.settings]
        parts = ["competing" for setting in settings if setting.competing]
        parts += [part for each in designs if each.generator for part in each.generator.sampling]
        return cls(
            {(design.n_train, len(design.covariate_names) + 1) for design in known},
            list(dict.fromkeys(parts)),
            {(design.covariate_names, design.discrete_names) for design in known},
            any(setting.looks for setting in settings),
        )

    @classmethod
    def of_pilot(cls, population: Population) -> Self:
        pilot = population.pilot
        assert pilot is not None
        shape = (population.design.n_train, len(pilot.covariate_names) + 1)
        return cls(
            [shape], population.outcome_parts, [(pilot.covariate_names, pilot.discrete_names)]
        )


def check_method(method: MethodSpec, needs: MethodNeeds, folder: Path) -> None:
    _refuse_main(method.method)
    for covariates, _ in needs.covariates:
        for name in method.covariates or ():
            if name not in (*covariates, TREATMENT):
                raise InputError(
                    f"covariates: there is no '{name}'. {suggestion(name, covariates)}"
                )
    if method.interval and is_test_only(method.method):
        raise InputError(
            f"'{method.method}' is a test only, and takes no 'interval'. With 'estimand: "
            "log_hazard_ratio', logrank gives Cox's estimate and interval by itself."
        )
    if test := method.batch_test():
        _check_test(method, test, needs)
    elif is_test_only(method.method):
        raise _cannot_estimate(method)
    else:
        # Only methods without a vectorised test are built, since that imports scikit-learn (slow).
        _check_estimator(method, _built(method, folder), needs)


def check_hypothesis(method: MethodSpec, config: ScenarioConfig) -> None:
    """Refuses too few permutations for alpha, and warns if the method ignores ``test.margin``."""
    test, hypothesis = config.test, method.hypothesis(config.test)
    n_resamples = getattr(method.batch_test(), "n_resamples", math.inf)
    if 1 / (1 + n_resamples) >= test.alpha:
        raise InputError(
            f"interval_params.n_resamples: with {n_resamples} permutations no p-value is below "
            f"alpha = {test.alpha:g}. Use at least {math.ceil(10 / test.alpha) - 1}."
        )
    is_ignored = method.margin is None and method.target is not RMST_DIFFERENCE
    if test.margin and method.has_test and is_ignored:
        remedy = "Give it a 'margin' of its own."
        if method.target is None:
            remedy = (
                "For a margin on the hazard ratio, write {name: logrank, estimand: "
                "log_hazard_ratio, margin: log(1.3)}."
            )
        IGNORED_MARGIN.warn(
            f"'{method.name}' does not use test.margin, which is a difference in RMST. Its null "
            f"hypothesis is that {hypothesis.words(config.report_as)}. {remedy}",
            about=method.name,
        )


def check_own_estimand(name: str, config: ScenarioConfig, folder: Path) -> None:
    if isinstance(truth := config.estimands[name].truth, str):
        check_function(truth, ("population", "tau"), folder)
    if all(method.estimand != name for method in config.methods):
        UNUSED_ESTIMAND.warn(
            f"No method of this run has 'estimand: {name}', so that estimand is not used.", name
        )


def check_function(path: str, arguments: Sequence[str], folder: Path) -> None:
    """Checks that a user's metric or truth function can be imported and takes these arguments."""
    _refuse_main(path)
    function = import_object(path, folder)
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        raise InputError(f"'{path}' must be a function of ({', '.join(arguments)}).") from None
    except ValueError:
        # A compiled function may have no signature to inspect.
        pass


def _refuse_main(path: str) -> None:
    if path.startswith("__main__:"):
        raise InputError("workers cannot import __main__. Put the code in a file of its own.")


def _check_test(method: MethodSpec, test: BatchTest, needs: MethodNeeds) -> None:
    for covariates, discrete in needs.covariates:
        check_strata(test.stratified_by, covariates, discrete, "params.strata")
    if needs.has_looks and not test.takes_looks:
        raise InputError(
            f"'{method.method}' cannot be used with interim looks, since the boundaries do not "
            "hold for it. Leave it out, or run it in a study without 'looks'."
        )
    if unknown := [part for part in needs.parts if part not in ("competing", *test.takes)]:
        raise InputError(
            f"{method.name} cannot take {unknown[0]}. Use kaplan_meier with its own interval, or a "
            "model."
        )
    if method.covariates is None:
        return
    if hidden := [name for name in test.stratified_by if name not in method.covariates]:
        raise InputError(f"params.strata: '{hidden[0]}' is not among this method's covariates.")
    if unused := [name for name in method.covariates if name not in test.stratified_by]:
        UNUSED_COVARIATES.warn(
            f"'{method.name}' does not adjust for its covariates {listing(unused)}. It can be "
            "stratified by params.strata, and a model such as cox or gee adjusts for them.",
            about=method.name,
        )


def _built(method: MethodSpec, folder: Path) -> Any:
    known = {"terms": (), "treatment": TREATMENT, "transition": None}
    try:
        return build_estimator(
            method.method,
            method.params,
            tau=1.0,
            known=known,
            folder=folder,
            estimand=method.estimand,
        )
    finally:
        if is_r_function(method.method):
            from pvrf_sim.config.r.session import SESSION

            # This R session was only for the check; each worker starts its own.
            SESSION.close()


def _check_estimator(method: MethodSpec, model: Any, needs: MethodNeeds) -> None:
    from pvrf_sim.models.base import check_parameters, refuse_unsupported

    _check_source_of_estimate(method, model)
    if method.covariates is not None and "terms" in find_entry(method.method).needs:
        raise InputError(f"covariates: '{method.method}' is told the true terms, so it takes none.")
    refuse_unsupported(model, method.name, needs.parts)
    for n_rows, n_columns in needs.shapes:
        if method.covariates is not None:
            n_columns = len({*method.covariates, TREATMENT})
        check_parameters(model, n_rows, n_columns)


def _check_source_of_estimate(method: MethodSpec, model: Any) -> None:
    """Checks that the model has a function that gives the method's estimand and interval."""
    target = method.target
    assert target is not None
    has = {name for name in _ESTIMATOR_FUNCTIONS if callable(getattr(model, name, None))}
    if not has:
        raise InputError(
            f"'{method.method}' has no predict(). A method is a scikit-learn estimator: derive it "
            "from sklearn.base.BaseEstimator, and give it fit, and predict, predict_contrast or "
            "contrast."
        )
    gives_own = "contrast" in has
    if method.interval in ("own", None) and gives_own:
        return
    if target.arm_value != "rmst" or method.interval == "permutation":
        raise _cannot_estimate(method, gives_own)
    if method.interval == "own":
        raise InputError(
            f"'interval: own' needs a contrast(X, y) that gives the estimate and its se, and "
            f"'{method.method}' has none. 'doubly_robust' and 'bootstrap' work for any method "
            "with a predict()."
        )
    if "predict" not in has and (method.interval or target is not RMST_DIFFERENCE):
        needed = f"'interval: {method.interval}'" if method.interval else f"the {target.noun}"
        raise InputError(
            f"{needed} needs each arm's RMST, and '{method.method}' has no predict(). Give it one, "
            "or a contrast(X, y) with 'interval: own'."
        )


def _cannot_estimate(method: MethodSpec, gives_own: bool = False) -> InputError:
    tests = batch_test_classes(method.method)
    by_test = [name for name, each in ESTIMANDS.items() if any(t.estimates(each) for t in tests)]
    if gives_own or method.estimand in by_test:
        remedy = f"Use 'interval: {'own' if gives_own else method.method}'."
        refused = f"'interval: {method.interval}' cannot estimate {method.estimand}"
        return InputError(f"{refused} with '{method.method}'. {remedy}")
    if not is_built_in(method.method):
        remedy = "Give it a contrast(X, y) that returns the estimate."
    elif method.estimand in ESTIMANDS:
        remedy = (
            "kaplan_meier estimates contrasts of RMSTs and of survival, any model those of RMSTs, "
            "and logrank and cox the hazard ratio."
        )
    else:
        remedy = "Only a method of your own, with a contrast(X, y), can estimate your own estimand."
    return InputError(f"'{method.method}' cannot estimate {method.estimand}. {remedy}")
