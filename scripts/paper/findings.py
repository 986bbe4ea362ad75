"""The paper's findings as claims that one mean error is below another, and their verdicts."""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise, product
from typing import NamedTuple

import pandas as pd

from pvrf_sim.study.performance.monte_carlo import with_mcse
from scripts.study_cases import markdown

Z = 1.96
QUANTILES = (0.5, 0.6, 0.7, 0.8, 0.9)
RMSE, DELTA = ["rmse"], ["rmse_delta"]
CART, CONDITIONAL = ["cart_forest"], ["conditional_forest"]
FORESTS, GEES, STANDARD = CART + CONDITIONAL, ["gee", "gee_log"], ["cox", "lognormal"]
ALL = FORESTS + GEES + STANDARD


class Claim(NamedTuple):
    """The claim that ``lower`` has a smaller mean error than ``higher``.

    Each of the two is a method and the quantile that sets tau.
    """

    scenario: int
    error: str
    lower: tuple[str, float]
    higher: tuple[str, float]


class Evidence(NamedTuple):
    claim: Claim
    margin: float
    mcse: float

    @property
    def z(self) -> float:
        return self.margin / self.mcse

    @property
    def outcome(self) -> str:
        return "for" if self.z > Z else "against" if self.z < -Z else "tied"


# A finding is a list of requirements. One with several claims is met by any one of them.
Finding = list[list[Claim]]


def ranked(
    scenario: int, errors: list[str], *tiers: list[str], at: Iterable[float] = QUANTILES
) -> Finding:
    """The finding that each method of a tier has a lower error than each of the next tier."""
    return [
        [Claim(scenario, error, (better, q), (worse, q))]
        for error, q, (above, below) in product(errors, at, pairwise(tiers))
        for better, worse in product(above, below)
    ]


def rising(scenario: int, errors: list[str], methods: list[str], *quantiles: float) -> Finding:
    return [
        [Claim(scenario, error, (method, first), (method, second))]
        for error, method, (first, second) in product(errors, methods, pairwise(quantiles))
    ]


def negated(finding: Finding) -> Finding:
    """The finding that at least one of these claims is reversed."""
    return [[claim._replace(lower=claim.higher, higher=claim.lower) for [claim] in finding]]


def in_all_scenarios(errors: list[str], *tiers: list[str]) -> Finding:
    return [each for scenario in (1, 2, 3, 4) for each in ranked(scenario, errors, *tiers)]


ORDER = (CONDITIONAL, ["gee"], CART, ["gee_log"])
FINDINGS: dict[str, Finding] = {
    "Scenario 1: both errors grow with tau, for every method.": rising(
        1, RMSE + DELTA, [*ALL, "reference"], *QUANTILES
    ),
    "Scenario 1: Cox is best and lognormal next, in both errors.": ranked(
        1, RMSE + DELTA, ["cox"], ["lognormal"], FORESTS + GEES
    ),
    "Scenario 1: RMSE ranks conditional forest, GEE, CART, GEE (log) up to q60, not beyond.": [
        *ranked(1, RMSE, *ORDER, at=QUANTILES[:2]),
        *(each for q in QUANTILES[2:] for each in negated(ranked(1, RMSE, *ORDER, at=[q]))),
    ],
    "Scenario 1: RMSE_Δ ranks conditional forest, CART, then both GEEs.": ranked(
        1, DELTA, CONDITIONAL, CART, GEES
    ),
    "Scenario 2: the forests have the lowest RMSE, CART ahead.": ranked(
        2, RMSE, CART, CONDITIONAL, GEES + STANDARD
    ),
    "Scenario 2: the conditional forest has the lowest RMSE_Δ.": ranked(
        2, DELTA, CONDITIONAL, CART + GEES + STANDARD
    ),
    "Scenario 2: GEE (log) has the highest RMSE_Δ.": ranked(
        2, DELTA, [*FORESTS, "gee", *STANDARD], ["gee_log"]
    ),
    "Scenario 3: Cox's errors and lognormal's RMSE fall from the transition (q70) to q90.": [
        *rising(3, RMSE, STANDARD, 0.9, 0.7),
        *rising(3, DELTA, ["cox"], 0.9, 0.7),
    ],
    "Scenario 3: in RMSE, Cox and lognormal lose to the conditional forest up to q70, and beat "
    "all pseudo-value methods at q90.": [
        *ranked(3, RMSE, CONDITIONAL, STANDARD, at=QUANTILES[:3]),
        *ranked(3, RMSE, STANDARD, FORESTS + GEES, at=[0.9]),
    ],
    "Scenario 3: the forests have the lowest RMSE_Δ.": ranked(3, DELTA, FORESTS, GEES + STANDARD),
    "Scenario 4: the forests are best in both errors.": ranked(
        4, RMSE + DELTA, FORESTS, GEES + STANDARD
    ),
    "The conditional forest beats CART in RMSE_Δ.": in_all_scenarios(DELTA, CONDITIONAL, CART),
    "Reference is the lower bound.": in_all_scenarios(RMSE + DELTA, ["reference"], ALL),
}
SIMILAR = "25% and 75% censoring give a similar picture."


def by_replication(rows: pd.DataFrame, censoring: float) -> pd.DataFrame:
    return rows[rows["censoring"] == censoring].pivot(
        index="replication", columns=["scenario", "method", "tau_quantile"], values=RMSE + DELTA
    )


def weigh(finding: Finding, errors: pd.DataFrame) -> list[Evidence]:
    """For each requirement, the paired difference of its best-supported claim."""

    def evidence(claim: Claim) -> Evidence:
        lower, higher = (
            errors[claim.error, f"scenario{claim.scenario}", *side]
            for side in (claim.lower, claim.higher)
        )
        return Evidence(claim, (higher - lower).mean(), (higher - lower).sem())

    return [max(map(evidence, claims), key=lambda each: each.z) for claims in finding]


def verdict(evidence: list[Evidence]) -> str:
    counts = Counter(each.outcome for each in evidence)
    if counts["against"]:
        word = "**fails in part**" if counts["for"] > counts["against"] else "**fails**"
    else:
        word = "holds" if not counts["tied"] else "holds, with ties" if counts["for"] else "a tie"
    return f"{word} ({counts['for']}/{counts['tied']}/{counts['against']})"


def exceptions(number: int, censoring: float, evidence: list[Evidence]) -> list[dict[str, object]]:
    return [
        {
            "#": number,
            "censoring": f"{censoring:.0%}",
            "scenario": each.claim.scenario,
            "error": each.claim.error,
            "said to be lower": "{} at q{:g}".format(*_in_percent(each.claim.lower)),
            "than": "{} at q{:g}".format(*_in_percent(each.claim.higher)),
            "lower by (MCSE)": with_mcse(each.margin, each.mcse),
            "outcome": each.outcome,
        }
        for each in evidence
        if each.outcome != "for"
    ]


def _in_percent(side: tuple[str, float]) -> tuple[str, float]:
    return side[0], 100 * side[1]


def verdict_tables(rows: pd.DataFrame) -> tuple[str, str]:
    """The verdicts, and every comparison that does not support its finding."""
    levels = {censoring: by_replication(rows, censoring) for censoring in (0.5, 0.25, 0.75)}
    verdicts, details, supported = [], [], []
    for number, (text, finding) in enumerate(FINDINGS.items(), start=1):
        found = {censoring: weigh(finding, errors) for censoring, errors in levels.items()}
        verdicts.append({"#": number, "the paper finds": text})
        verdicts[-1] |= {f"{level:.0%}": verdict(each) for level, each in found.items()}
        details += [row for level, each in found.items() for row in exceptions(number, level, each)]
        pairs = zip(finding, found[0.5], strict=True)
        supported += [claims for claims, each in pairs if each.outcome == "for"]
    verdicts.append({"#": len(verdicts) + 1, "the paper finds": SIMILAR, "50%": ""})
    verdicts[-1] |= {f"{c:.0%}": verdict(weigh(supported, levels[c])) for c in (0.25, 0.75)}
    return markdown(verdicts), markdown(details) if details else "None."


def findings_page(rows: pd.DataFrame) -> str:
    verdicts, details = verdict_tables(rows)
    return (
        "# The paper's findings\n\nBy censoring. The counts are of comparisons for, tied and "
        f"against; a tie is within {Z} paired Monte Carlo\nstandard errors (MCSE).\n\n{verdicts}"
        f"\n\n## Comparisons that do not support a finding\n\n{details}"
    )
