"""The table of a trial's planned analyses and boundaries, to compare with its protocol."""

from collections.abc import Iterator
from itertools import product

from scipy.special import ndtr

from pvrf_sim.basics.text_table import TextTable
from pvrf_sim.simulation.calibration.expected_trial import expected_analyses, shares_short_of_tau
from pvrf_sim.simulation.population import Population
from pvrf_sim.study.replication.boundaries import boundaries
from pvrf_sim.study.scenario.hypothesis import HypothesisTest

_HEADER = [
    "look",
    "date",
    "events",
    "patients",
    "share",
    "alpha spent",
    "boundary z",
    "nominal p",
    "futility z",
]
# A share of trials below this is not reported, since it is within Monte Carlo error of 0.
_NOTABLE_SHARE = 0.055
_OWN_INFORMATION = (
    "The boundaries are those of a test whose information grows with the events. In a simulated "
    "trial they follow each test's own information."
)


def look_plan(
    population: Population, test: HypothesisTest, can_draw: bool = True
) -> tuple[TextTable, list[str]]:
    """A table of each analysis's expected date, events, patients and boundary, and notes on it.

    If ``can_draw`` is False, as for a stored design whose data generator is unavailable, the table
    has only the boundaries.
    """
    looks, shares = population.setting.looks, [*population.look_shares, 1.0]
    spent: dict[int, float] = {}
    for index, share in enumerate(shares):
        may_reject = index == len(looks) or looks[index].efficacy
        if may_reject and test.spent(share) > max(spent.values(), default=0):
            spent[index] = test.spent(share)
    found = boundaries(list(spent.values()), [shares[index] for index in spent], test.sides)
    z, rows = dict(zip(spent, found, strict=True)), []
    expected = expected_analyses(population) if can_draw else []
    for index, share in enumerate(shares):
        is_final = index == len(looks)
        row = [f"{index + 1}{' (final)' * is_final}"]
        if expected:
            date, *counts = expected[index]
            row += ["end" if date is None else f"{date:.3g}", *(f"{n:,.0f}" for n in counts)]
        row.append(f"{share:.3f}")
        if index in z:
            row += [f"{spent[index]:.3g}", f"{z[index]:.4f}", f"{test.sides * ndtr(-z[index]):.3g}"]
        else:
            row += ["-"] * 3
        futility = None if is_final else looks[index].futility
        rows.append([*row, "-" if futility is None else f"{futility:g}"])
    title = f"Expected analyses, with alpha {test.alpha:g} spent by {test.spending_name}"
    header = _HEADER if expected else [_HEADER[0], *_HEADER[4:]]
    return TextTable(title, header, rows), [_OWN_INFORMATION, *_early_looks(population, can_draw)]


def _early_looks(population: Population, can_draw: bool) -> Iterator[str]:
    """Notes on the interim looks at which follow-up may not yet reach tau for an RMST test."""
    setting = population.setting
    shares = shares_short_of_tau(population) if can_draw else None
    for (index, look), (at, horizon) in product(
        enumerate(setting.looks), enumerate(population.horizons)
    ):
        tau, share = f"tau = {horizon.tau:.4g}", 0 if shares is None else shares[index, at]
        is_before_tau = setting.latest_date(look, population.design.n_train) < horizon.tau
        if is_before_tau and (shares is None or share == 1):
            yield (
                f"Look {index + 1} comes before anyone reaches {tau}, so an RMST test has no z "
                "there."
            )
        elif share >= _NOTABLE_SHARE:
            some = f"about {round(share, 1):.0%} of" if share < 1 - _NOTABLE_SHARE else "nearly all"
            yield (
                f"In {some} trials, an arm has not been followed to {tau} by look {index + 1}, so "
                "an RMST test has no z there in those trials."
            )
