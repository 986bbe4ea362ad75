"""Finds what is wrong with a study's method or metric, before any work."""

import inspect
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from pvrf_sim.basics.errors import InputError
from pvrf_sim.comparisons.base import BatchTest
from pvrf_sim.config.user_code import import_object
from pvrf_sim.methods.registry import build_estimator, is_r_function
from pvrf_sim.simulation.consistency import check_strata
from pvrf_sim.simulation.design import TREATMENT, Design
from pvrf_sim.simulation.population import Population
from pvrf_sim.study.scenario.schema import MethodSpec


class MethodNeeds(NamedTuple):
    """What a study's designs ask of each of its methods."""

    shapes: Collection[tuple[int, int]]
    """Of the X that it will get."""
    parts: Sequence[str]
    """What the outcome has beside its time and event."""
    covariates: Collection[tuple[tuple[str, ...], tuple[str, ...]]]
    """For each design, its covariates and those of them that can be strata."""
    has_looks: bool = False

    @classmethod
    def of_designs(cls, designs: Sequence[Design]) -> Self:
        """A generator's columns are known only once it has run."""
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
    if method.interval and not method.is_contrast:
        raise InputError(f"'{method.method}' is a test only. It takes no interval.")
    if test := method.batch_test():
        _check_test(method, test, needs)
    else:  # This imports scikit-learn, which takes longer than many a whole study.
        _check_estimator(method, _built(method, folder), needs)


def check_metric(path: str, folder: Path) -> None:
    _refuse_main(path)
    function = import_object(path, folder)
    try:
        inspect.signature(function).bind("predicted", "truth", "X")
    except TypeError:
        raise InputError(f"'{path}' must be a function of (predicted, truth, X).") from None
    except ValueError:
        pass  # a compiled function may not tell its arguments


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
        raise InputError(f"{method.name} cannot take {unknown[0]}. Use kaplan_meier or a model.")


def _built(method: MethodSpec, folder: Path) -> Any:
    known = {"terms": (), "treatment": TREATMENT, "transition": None}
    try:
        return build_estimator(
            method.method,
            method.params,
            tau=1.0,
            known=known,
            folder=folder,
            must_predict=method.interval != "own",
        )
    finally:
        if is_r_function(method.method):
            from pvrf_sim.methods.r.session import SESSION

            SESSION.close()  # the workers have their own


def _check_estimator(method: MethodSpec, model: Any, needs: MethodNeeds) -> None:
    from pvrf_sim.models.base import check_parameters, refuse_unsupported

    if method.interval == "own" and not callable(getattr(model, "contrast", None)):
        raise InputError(
            f"'interval: own' needs a contrast(X, y) that gives the estimate and its se, and "
            f"'{method.method}' has none. 'doubly_robust' and 'bootstrap' work for any method."
        )
    refuse_unsupported(model, method.name, needs.parts)
    for shape in needs.shapes:
        check_parameters(model, *shape)
