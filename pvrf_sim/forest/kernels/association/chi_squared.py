"""The upper tail of the chi-squared distribution on the log scale, on which it cannot underflow."""

import math

from pvrf_sim.basics.compilation import step


@step
def minus_log_p(statistic: float, df: int) -> float:
    """-log P(chi-squared on df degrees of freedom > statistic)."""
    a, x = df / 2, statistic / 2
    if df == 1 and x < 500:
        return -math.log(math.erfc(math.sqrt(x)))
    if df == 2:
        return x
    log_front = a * math.log(x) - x - math.lgamma(a)
    if x < a + 1:
        return -math.log1p(-math.exp(log_front) * _lower_series(a, x))
    return -log_front - math.log(_upper_fraction(a, x))


@step
def _lower_series(a: float, x: float) -> float:
    """The power series of the lower incomplete gamma function, without its factor x^a exp(-x)."""
    term = total = 1 / a
    while term > 1e-16 * total:
        a += 1
        term *= x / a
        total += term
    return total


@step
def _upper_fraction(a: float, x: float) -> float:
    """Legendre's continued fraction for the upper incomplete gamma function, by Lentz's method."""
    denominator = x + 1 - a
    upper, lower = 1e300, 1 / denominator
    value, change, k = lower, 0.0, 0
    while abs(change - 1) > 1e-14:
        k, denominator = k + 1, denominator + 2
        numerator = k * (a - k)
        lower = 1 / (denominator + numerator * lower)
        upper = denominator + numerator / upper
        change = upper * lower
        value *= change
    return value
