"""The RMST from any of lifelines' regression models."""

import inspect
import warnings
from typing import Any, Self

import lifelines
import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError
from lifelines.fitters import RegressionFitter

from pvrf_sim.basics.errors import FitError, InputError, WarningKind, listing, suggestion
from pvrf_sim.models.base import SurvivalCurveModel, refuse_unsupported
from pvrf_sim.models.linear_design import LinearDesign
from pvrf_sim.survival.outcome import Outcome, refuse_rows

CURVE_ENDS_EARLY = WarningKind("curve_ends_early")
FITTER_WARNED = WarningKind("lifelines_fitter")

# The time-varying Cox model is left out: it takes several rows a subject, and predicts no curve.
FITTERS = {
    name: kind
    for name, kind in inspect.getmembers(lifelines, inspect.isclass)
    if issubclass(kind, RegressionFitter) and kind is not lifelines.CoxTimeVaryingFitter
}
# A smooth survival curve is integrated by Gauss-Legendre quadrature on the intervals with these
# edges, given as shares of tau. They are densest near 0, where the hazard may be infinite.
_PANEL_EDGES = np.concatenate([[0], 2.0 ** np.arange(-20, -4), np.linspace(1 / 16, 1, 16)])
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)
_ROWS_PER_BLOCK = 1000
# Whether lifelines converges depends on the unit of time. So time is rescaled to have each of these
# medians in turn, until a fit converges.
_MEDIAN_TIMES = np.array([1, 10, 0.3])
# A fit has diverged if its log-likelihood per event is this far below the exponential model's.
_LARGEST_SHORTFALL = 1.0
# These warnings from lifelines are suppressed. They concern standard errors under sampling weights
# and approximate median survival times, neither of which affects the RMST.
_ABOUT_UNUSED_RESULTS = "It .* weights are not integers|Non-integer weights|Approximating using"


class LifelinesRMST(SurvivalCurveModel):
    """E[min(T, tau) | X] as the area under the survival curve of a model that lifelines fits.

    ``fitter`` names lifelines' class, and the other keywords are that class's parameters. Every
    covariate is a main effect, with the dummies and imputed values of our linear models.
    """

    takes_competing = False
    takes_weights = takes_clusters = True

    def __init__(self, tau: Any, fitter: Any = None, **options: Any) -> None:
        self.tau = tau
        self.fitter = fitter
        self.options = options

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {"tau": self.tau, "fitter": self.fitter, **self.options}

    def set_params(self, **params: Any) -> Self:
        self.options = self.get_params() | params
        self.tau, self.fitter = self.options.pop("tau"), self.options.pop("fitter")
        return self

    @property
    def takes_entry(self) -> bool:  # type: ignore[override]
        # lifelines' Aalen model does not support delayed entry. Its Cox model accepts entry times,
        # but ignores them in Breslow's baseline hazard, and so would overstate every RMST.
        return not self._has_step_curve

    @property
    def _has_step_curve(self) -> bool:
        baseline = self.options.get("baseline_estimation_method", "breslow")
        return self._is_additive or (self.fitter == "CoxPHFitter" and baseline == "breslow")

    @property
    def _is_additive(self) -> bool:
        return bool(self.fitter == "AalenAdditiveFitter")

    def _check_parts(self, parts: tuple[str, ...]) -> None:
        refuse_unsupported(self, f"lifelines' {self.fitter}", parts)

    def _check_parameters(self, n_rows: int, n_columns: int) -> None:
        self._unfitted(1.0)

    def _check_outcome(self, outcome: Outcome) -> None:
        super()._check_outcome(outcome)
        if not self._has_step_curve:
            fault = f"{self.fitter} needs positive times, but time is 0"
            refuse_rows((outcome.time == 0) & outcome.is_used, fault)

    def _unfitted(self, time_unit: float) -> Any:
        """lifelines' fitter, with its breakpoints and knots in multiples of ``time_unit``."""
        if not isinstance(self.fitter, str) or self.fitter not in FITTERS:
            raise InputError(
                f"fitter must name one of lifelines' regression models, not {self.fitter!r}. "
                f"Choose from: {listing(FITTERS, len(FITTERS))}."
            )
        kind, options = FITTERS[self.fitter], dict(self.options)
        known = [name for base in kind.__mro__[:-1] for name in _parameters_of(base)]
        for name in options:
            if name == "strata":
                raise InputError("The method 'lifelines' fits every covariate, and has no strata.")
            if name not in known:
                raise InputError(
                    f"{self.fitter} has no parameter '{name}'. {suggestion(name, {*known})}"
                )
        try:
            for name in ("breakpoints", "knots"):
                if options.get(name) is not None:
                    given, is_log = np.ravel(options[name]), self.fitter == "CRCSplineFitter"
                    scaled = given - np.log(time_unit) if is_log else given / time_unit
                    options[name] = scaled.tolist()
            return kind(**options)
        except (AssertionError, TypeError, ValueError) as error:
            raise InputError(f"{self.fitter} cannot be built: {error}") from error

    def _fit(self, codes: np.ndarray, outcome: Outcome) -> None:
        self._design = LinearDesign.fit(self.encoding_, codes)
        self._design.warn_of_overfitting(outcome)
        self._event_times = np.unique(outcome.time[outcome.event])
        units = [1.0] if self._has_step_curve else np.median(outcome.time) / _MEDIAN_TIMES
        for unit in units:
            self._time_unit = unit
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                warnings.filterwarnings("ignore", _ABOUT_UNUSED_RESULTS)
                if self._converges(codes, outcome):
                    break
        else:
            raise FitError(f"{self.fitter} did not converge. Use fewer covariates, or a penalizer.")
        # Aalen's model can repeat a warning at every event time, so only the first is passed on.
        for category, first in {each.category: each for each in reversed(caught)}.items():
            FITTER_WARNED.warn(f"{self.fitter}: {first.message}".strip(), category.__name__)

    def _converges(self, codes: np.ndarray, outcome: Outcome) -> bool:
        """Fits the model in the current unit of time, and says whether the fit is credible."""
        self.fitter_ = self._unfitted(self._time_unit)
        table, arguments = self._training_table(codes, outcome)
        try:
            self.fitter_.fit(table, "time", "event", **arguments)
        except (ConvergenceError, np.linalg.LinAlgError):
            return False
        except (AssertionError, TypeError, ValueError) as error:
            raise InputError(f"{self.fitter} cannot be fitted: {error}") from error
        if self._has_step_curve:
            return True
        # The spline Cox model can report success at a point that fits far worse than a constant
        # hazard without covariates, whose log-likelihood per event is log(rate) - 1.
        n_events = outcome.relative_weights @ outcome.event
        exposure = outcome.relative_weights @ (table["time"] - table.get("entry", 0))
        shortfall = np.log(n_events / exposure) - 1 - self.fitter_.log_likelihood_ / n_events
        return bool(shortfall < _LARGEST_SHORTFALL)

    def _training_table(
        self, codes: np.ndarray, outcome: Outcome
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The data frame for the fitter's ``fit``, and the arguments that describe its columns."""
        table, arguments = self._covariates(codes), dict[str, Any]()
        if regressors := self._regressors(" + ".join(["1", *table.columns])):
            arguments["regressors"] = regressors
        table["time"], table["event"] = outcome.time / self._time_unit, outcome.event
        if outcome.weights is not None:
            table["weight"], arguments["weights_col"] = outcome.relative_weights, "weight"
        if outcome.entry is not None:
            table["entry"], arguments["entry_col"] = outcome.entry / self._time_unit, "entry"
        if self._is_additive:
            # lifelines' Aalen model removes a subject from the risk set only at an event time.
            # Moving each censoring back to the preceding event time gives the right risk sets.
            last = np.searchsorted(self._event_times, outcome.time, "right") - 1
            table = table.assign(time=self._event_times[last])[last >= 0]
        return table, arguments

    def _regressors(self, main_effects: str) -> dict[str, str] | None:
        """The formula for each parameter of a lifelines model that needs them, or else None."""
        match self.fitter:
            case "GeneralizedGammaRegressionFitter":
                return {"mu_": main_effects, "sigma_": "1", "lambda_": "1"}
            case "CRCSplineFitter":
                spline = {f"gamma{k}_": "1" for k in range(self.fitter_.n_baseline_knots)}
                return {"beta_": main_effects, **spline}
            case "PiecewiseExponentialRegressionFitter":
                intervals = range(len(self.fitter_.breakpoints) + 1)
                return {f"lambda_{k}_": main_effects for k in intervals}
        return None

    def _covariates(self, codes: np.ndarray) -> pd.DataFrame:
        # The columns are named x0, x1 and so on, since a user's names could break lifelines'
        # formulas.
        return pd.DataFrame(self._design.matrix(codes)).add_prefix("x")

    def _restricted_mean(self, codes: np.ndarray, tau: float) -> np.ndarray:
        times, widths = self._steps(tau) if self._has_step_curve else self._quadrature(tau)
        table, time_lost = self._covariates(codes), np.zeros(len(codes))
        for first in range(0, len(table), _ROWS_PER_BLOCK) if len(times) else ():
            rows = slice(first, first + _ROWS_PER_BLOCK)
            curves = self.fitter_.predict_survival_function(
                table[rows], times=times / self._time_unit
            )
            # lifelines' Aalen model ignores ``times`` and predicts at all event times, so the later
            # ones are dropped.
            time_lost[rows] = widths @ (1 - curves.to_numpy()[: len(times)])
        if not np.isfinite(time_lost).all():
            raise FitError(f"{self.fitter} predicts a survival curve that is not finite.")
        return tau - np.clip(time_lost, 0, tau)

    def _steps(self, tau: float) -> tuple[np.ndarray, np.ndarray]:
        """The times before tau at which a step curve changes, and how long each value lasts."""
        times = self._event_times[self._event_times < tau]
        if self._is_additive and (n_steps := len(self.fitter_.cumulative_hazards_)) < len(times):
            times = times[:n_steps]
            CURVE_ENDS_EARLY.warn(
                f"{self.fitter} stops at time {times[-1]:g}, before tau = {tau:g}, since too few "
                "subjects remain for its coefficients. The curve is held level from there, which "
                "overstates the RMST. Use fewer covariates, or a shorter horizon."
            )
        return times, np.diff(times, append=tau)

    def _quadrature(self, tau: float) -> tuple[np.ndarray, np.ndarray]:
        """Quadrature nodes and weights for integrating the survival curve from 0 to tau.

        The subintervals are cut at the model's breakpoints and at the deciles of the event times.
        """
        breakpoints = self.options.get("breakpoints")
        edges = [*tau * _PANEL_EDGES, *np.quantile(self._event_times, np.linspace(0, 1, 11))]
        edges += [] if breakpoints is None else np.ravel(breakpoints).tolist()
        ends = np.unique(np.minimum(edges, tau))
        halves = np.diff(ends)[:, None] / 2
        return (ends[:-1, None] + halves * (_NODES + 1)).ravel(), (halves * _NODE_WEIGHTS).ravel()


def _parameters_of(kind: type) -> list[str]:
    """The named parameters of a class, without ``*args`` and ``**kwargs``."""
    parameters = inspect.signature(kind).parameters.values()
    return [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
