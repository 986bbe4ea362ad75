"""Chooses which sample sizes to simulate next, from the counts of rejections so far.

The choice depends on nothing else, so a restarted search asks for the same trials, and finds them
already stored.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import ndtri

from pvrf_sim.study.planning.curve import Point, PowerCurve

SMALLEST_N = 10

Wanted = dict[int, int]
"""The number of replications that a search asks for at each sample size."""

_LONGEST_STRIDE = 4.0
_ROUND_SHARES = (1 / 8, 2 / 8, 5 / 8)
_SPARE_ROUNDS = 4


@dataclass(frozen=True)
class Goal:
    """The target of one sample-size search. ``one_tail`` is the test's one-sided alpha."""

    target: float
    one_tail: float
    largest_n: int
    replications: int
    why_largest: str = "is --max-n"


class Answer(NamedTuple):
    n: int | None = None
    n_lower: int | None = None
    n_upper: int | None = None
    power: float | None = None
    power_mcse: float | None = None
    note: str = ""


class Search:
    """The search for the sample size of one method, in one design cell and at one horizon.

    ``steps`` yields the number of trials to simulate at each sample size, and the caller stores
    their counts of rejections in ``points``.
    """

    def __init__(self, goal: Goal, first_n: int) -> None:
        self.goal, self._first_n = goal, first_n
        self.points: dict[int, Point] = {}
        self.fitted: dict[int, float] = {}
        """The power at each sample size, according to the final fitted power curve."""

    def steps(self) -> Generator[Wanted, None, Answer]:
        centre = yield from self._approach()
        if isinstance(centre, Answer):
            return centre
        return (yield from self._refine(centre))

    def _approach(self) -> Generator[Wanted, None, int | Answer]:
        """Finds a rough sample size, with a few trials at one size after another."""
        goal = self.goal
        count = max(min(goal.replications // 20, 400), 50, round(10 / (1 - goal.target)))
        count = min(count, goal.replications)
        too_small, enough = 0, math.inf
        n = self._within(self._first_n)
        while True:
            yield {n: count}
            point = self.points[n]
            if point.failed == count:
                return Answer(note=f"Every fit failed at n = {n:,}.")
            excess = (point.power - goal.target) / math.sqrt(
                goal.target * (1 - goal.target) / count
            )
            if abs(excess) < 2.5:
                return self._extrapolated(point, 1.5)
            if (excess < 0 and n == goal.largest_n) or (excess > 0 and n == SMALLEST_N):
                return self._at_limit(point)
            too_small, enough = (n, enough) if excess < 0 else (too_small, n)
            n = self._extrapolated(point, _LONGEST_STRIDE)
            if too_small and enough < math.inf:
                middle = round(math.sqrt(too_small * enough))
                if enough < 1.25 * too_small:
                    return middle
                n = n if 1.1 * too_small < n < enough / 1.1 else middle

    def _refine(self, centre: int) -> Generator[Wanted, None, Answer]:
        """Refines the sample size in growing rounds of trials on both sides of its estimate."""
        goal = self.goal
        # The two sizes lie this factor from the centre: far enough to show the curve's slope, but
        # no further, since the probit line holds only locally.
        spread = math.exp(min(max(10 / math.sqrt(goal.replications), 0.08), 0.25))
        shares = _ROUND_SHARES + _ROUND_SHARES[-1:] * _SPARE_ROUNDS
        for number, share in enumerate(shares, 1):
            pair = (self._within(centre / spread), self._within(centre * spread))
            yield {n: self._count(n) + math.ceil(share * goal.replications / 2) for n in pair}
            near = [each for n, each in self.points.items() if _ratio(n, centre) < spread**2.5]
            curve = PowerCurve.fit(near)
            answer = self._read(curve, centre)
            is_final = number >= len(_ROUND_SHARES)
            if is_final and answer.n and _ratio(answer.n, centre) < spread**1.25:
                self.fitted = {each.n: curve.power(each.n)[0] for each in near}
                return answer
            is_low = sum(each.rejected - goal.target * each.replications for each in near) < 0
            edge = goal.largest_n if is_low else SMALLEST_N
            if is_final and edge in pair and (self.points[edge].power < goal.target) == is_low:
                return self._at_limit(self.points[edge])
            centre = answer.n or self._within(centre * (2 if is_low else 0.5))
        return Answer(
            note=f"Power changes too little with n to find the target near n = {pair[0]:,} to "
            f"{pair[1]:,}. Raise --reps."
        )

    def _read(self, curve: PowerCurve, centre: int) -> Answer:
        sizes = range(self._within(centre / 3), self._within(centre * 3) + 1)
        found = curve.crossing(self.goal.target, sizes)
        if found is None:
            return Answer()
        lower = SMALLEST_N if found.lower is None and sizes[0] == SMALLEST_N else found.lower
        note = "" if lower and found.upper else "The interval is open: raise --reps or --max-n."
        return Answer(found.n, lower, found.upper, *curve.power(found.n), note)

    def _at_limit(self, point: Point) -> Answer:
        if point.power >= self.goal.target:
            note = f"No trial smaller than {point.n} is simulated."
            return Answer(point.n, point.n, point.n, point.power, point.mcse, note)
        counted = f"{point.rejected:,} of {point.replications:,} trials rejected"
        return Answer(
            note=f"Not reached: at n = {point.n:,}, which {self.goal.why_largest}, {counted}."
        )

    def _extrapolated(self, point: Point, stride: float) -> int:
        """The sample size that would give the target power, extrapolating as for a z-test.

        The result differs from ``point.n`` by at most the factor ``stride``.
        """
        critical = -ndtri(self.goal.one_tail)
        drift = max(critical + ndtri(point.finite_power), 1e-3)
        factor = ((critical + ndtri(self.goal.target)) / drift) ** 2
        n = point.n * min(max(factor, 1 / stride), stride)
        return self._within(math.ceil(n) if factor > 1 else math.floor(n))

    def _count(self, n: int) -> int:
        return self.points[n].replications if n in self.points else 0

    def _within(self, n: float) -> int:
        return min(max(round(n), SMALLEST_N), self.goal.largest_n)


def _ratio(first: int, second: int) -> float:
    return max(first / second, second / first)
