"""Each subject's true RMST and true survival at tau.

With a competing event, survival is 1 minus the cumulative incidence of the event of interest, and
the RMST is the area under that curve: tau minus the time lost to the event.
"""

from collections.abc import Callable, Hashable
from functools import cache, partial
from itertools import pairwise

import numpy as np

from pvrf_sim.basics.errors import InputError
from pvrf_sim.simulation.design import TREATMENT
from pvrf_sim.simulation.interpolation import Interpolant
from pvrf_sim.simulation.predictors import change_times, names_in
from pvrf_sim.simulation.times import Arm, Predictors, Risks

# Quadrature stops when halving its step changes the result by less than this share of tau. The
# remaining error is then far smaller.
_TOLERANCE = 1e-9
_FIRST_LEVEL, _LAST_LEVEL = 2, 12
# The tanh-sinh rule is truncated to this range of its variable. The nodes beyond it have a total
# weight under 1e-13.
_HALF_WIDTH = 3
_MOST_VALUES = 2**15

# The largest error of interpolation that is accepted, as a share of tau.
_INTERPOLATION_TOLERANCE = 2e-10
_MOST_INTERPOLANTS = 64

Loss = Callable[[np.ndarray, float], np.ndarray]

_interpolants: dict[Hashable, Interpolant] = {}


def restricted_means(
    arm: Arm, predictors: Predictors, transition: float | None, tau: float
) -> np.ndarray:
    """Each subject's RMST, by the law's closed form if there is one, or else by quadrature."""
    risks = arm.risks(predictors, transition, -np.inf)
    if risks.competing is None and (exact := risks.event.restricted_mean(tau)) is not None:
        return exact
    return tau * (1 - _expected_loss(arm, predictors, transition, tau, _share_of_tau_lost))


def survivals(arm: Arm, predictors: Predictors, transition: float | None, tau: float) -> np.ndarray:
    """Each subject's probability of having no event of interest by tau."""
    risks = arm.risks(predictors, transition, -np.inf)
    if risks.competing is None:
        return np.exp(-risks.event.cumulative_hazard(tau))
    return 1 - _expected_loss(arm, predictors, transition, tau, _one_event)


def _share_of_tau_lost(time: np.ndarray, tau: float) -> np.ndarray:
    return 1 - time / tau


def _one_event(time: np.ndarray, tau: float) -> np.ndarray:
    return np.ones_like(time)


def _expected_loss(
    arm: Arm, predictors: Predictors, transition: float | None, tau: float, loss: Loss
) -> np.ndarray:
    """Each subject's expected ``loss(T, tau)``, where T is the event time.

    The loss counts as 0 unless the event precedes both tau and any competing event. If the result
    depends on the covariates through one linear predictor only, it is interpolated over that.
    """
    event_effects, competing_effects, _ = arm.effects
    if change_times(event_effects) or names_in(competing_effects) - {TREATMENT}:
        return _integrated_loss(arm, predictors, transition, tau, loss)
    others = predictors.competing[:, :1].copy(), predictors.drop_out[:, :1].copy()

    def exact(predictor: np.ndarray) -> np.ndarray:
        repeated = (np.repeat(each, len(predictor), axis=1) for each in others)
        return _integrated_loss(arm, Predictors(predictor[None], *repeated), transition, tau, loss)

    # The cache is keyed by values, not identity, since each task has its own copy of the design.
    laws = repr((arm.setting.event_law(arm.number), arm.setting.competing))
    key = (laws, arm.number, *arm.treatment_effect(transition).items(), tau, loss)
    if key not in _interpolants:
        if len(_interpolants) == _MOST_INTERPOLANTS:
            del _interpolants[next(iter(_interpolants))]
        _interpolants[key] = Interpolant(exact, _INTERPOLATION_TOLERANCE)
    return _interpolants[key](predictors.event[0])


def _integrated_loss(
    arm: Arm, predictors: Predictors, transition: float | None, tau: float, loss: Loss
) -> np.ndarray:
    """Each subject's expected loss by quadrature, computed once per distinct set of predictors.

    The variable of integration is p = P(T <= t), so that the integrand stays between 0 and 1
    however steep the curve is. The range is split at the times at which a hazard jumps.
    """
    by_subject = np.ascontiguousarray(np.vstack([predictors.event, predictors.competing]).T)
    as_bytes = by_subject.view(f"V{by_subject[0].nbytes}").ravel()
    _, distinct, copies = np.unique(as_bytes, return_index=True, return_inverse=True)
    risks = arm.risks(Predictors(*(each[:, distinct] for each in predictors)), transition, -np.inf)
    kinks = [*risks.event.kinks, *(risks.competing.kinks if risks.competing else ())]
    times = np.broadcast_arrays(np.zeros_like(risks.event.log_rate), tau, *kinks)
    edges = -np.expm1(-risks.event.cumulative_hazard(np.sort(np.minimum(times, tau), axis=0)))
    lost = np.zeros(edges.shape[1])
    for low, high in pairwise(edges):
        lost += _integrate(partial(_loss_at, risks, tau, loss), low, high)
    return lost[copies]


def _loss_at(
    risks: Risks, tau: float, loss: Loss, rows: np.ndarray, probability: np.ndarray
) -> np.ndarray:
    """The loss at a quantile of the event time, times the chance of no competing event by then."""
    with np.errstate(divide="ignore", over="ignore"):
        log_time = risks.event.take((rows, None)).log_time(-np.log1p(-probability))
        time = np.minimum(np.exp(log_time), tau)
    if risks.competing is None:
        return loss(time, tau)
    return loss(time, tau) * np.exp(-risks.competing.take((rows, None)).cumulative_hazard(time))


def _integrate(
    integrand: Callable[[np.ndarray, np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """One integral for each row, by tanh-sinh quadrature with the step halved until convergence.

    ``integrand`` takes row numbers and points. scipy's ``tanhsinh`` extrapolates its error
    estimate, and so may stop too early where the integrand falls steeply.
    """
    width, mean = high - low, np.zeros(len(low))
    rows = np.flatnonzero(width > 0)
    for level in range(_FIRST_LEVEL, _LAST_LEVEL + 1):
        nodes, weights = _new_nodes(level)
        before = mean[rows]
        for part in np.array_split(rows, 1 + len(rows) * len(nodes) // _MOST_VALUES):
            points = np.minimum(low[part, None] + width[part, None] * nodes, high[part, None])
            mean[part] = mean[part] / 2 + np.sum(integrand(part, points) * weights, axis=1)
        if level > _FIRST_LEVEL:
            rows = rows[~(np.abs(mean[rows] - before) * width[rows] <= _TOLERANCE)]
        if not len(rows):
            return mean * width
    raise InputError("effects: the true RMST cannot be computed. Use smaller effects or shapes.")


@cache
def _new_nodes(level: int) -> tuple[np.ndarray, np.ndarray]:
    """The tanh-sinh nodes in (0, 1) that halving the step to 2^-level adds, with their weights."""
    steps = np.arange(-_HALF_WIDTH * 2**level, _HALF_WIDTH * 2**level + 1)
    x = (steps if level == _FIRST_LEVEL else steps[1::2]) / 2**level
    log_odds = np.pi * np.sinh(x)
    weights = np.pi * np.cosh(x) / (2 * np.cosh(log_odds / 2)) ** 2 / 2**level
    return 1 / (1 + np.exp(-log_odds)), weights
