"""The distributions ("laws") of times. To add one, subclass ``Law`` and list it in ``LAWS``."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny

from pvrf_sim.config.fields import by_distribution, section_of
from pvrf_sim.simulation.laws.base import Law
from pvrf_sim.simulation.laws.gompertz import Gompertz
from pvrf_sim.simulation.laws.loglogistic import Loglogistic
from pvrf_sim.simulation.laws.lognormal import Lognormal
from pvrf_sim.simulation.laws.piecewise import Piecewise
from pvrf_sim.simulation.laws.uniform import Uniform
from pvrf_sim.simulation.laws.weibull import CensoringShare, Weibull

LAWS: dict[str, type[Law]] = {
    law.model_fields["distribution"].default: law
    for law in (Weibull, Piecewise, Lognormal, Loglogistic, Gompertz, Uniform)
}


def _law(keys: Any, also: str = "") -> Any:
    if not isinstance(keys, Mapping):
        return keys
    if keys.get("proportion") is not None:
        raise ValueError("proportion: only 'censoring' takes a proportion. Give a law here.")
    kind = by_distribution(keys, LAWS, "weibull")
    return section_of(kind, keys, f"a {kind.model_fields['distribution'].default} law", also=also)


def _event_law(keys: Any) -> Any:
    """Validates the event's law. A Weibull law with neither rate nor median gets the rate 1."""
    if isinstance(keys, Mapping) and by_distribution(keys, LAWS, "weibull") is Weibull:
        unscaled = keys.get("rate") is None and keys.get("median") is None
        keys = {**keys, "rate": 1.0} if unscaled else keys
    return _law(keys)


def _drop_out(keys: Any) -> Any:
    if not isinstance(keys, Mapping) or keys.get("proportion") is None:
        return _law(keys, also="proportion")
    if by_distribution(keys, LAWS, "weibull") is not Weibull:
        raise ValueError("proportion: its times are Weibull. Give either a proportion or a law.")
    return section_of(CensoringShare, keys, "a censoring proportion, whose rate is solved for")


AnyLaw = Annotated[SerializeAsAny[Law], BeforeValidator(lambda keys: _law(keys))]
EventLaw = Annotated[SerializeAsAny[Law], BeforeValidator(_event_law)]
DropOut = Annotated[SerializeAsAny[Law], BeforeValidator(_drop_out)]
