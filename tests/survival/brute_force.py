"""The definitions, computed slowly and in exact fractions."""

from fractions import Fraction

from hypothesis import strategies as st

# Few distinct times, so that ties of every kind are common.
outcomes = st.lists(st.tuples(st.integers(0, 8), st.booleans()), min_size=2, max_size=14)


def rmst(subjects, tau):
    area, survival, previous = Fraction(0), Fraction(1), 0
    for time in sorted({time for time, _ in subjects if time < tau}):
        area += survival * (time - previous)
        at_risk = sum(other >= time for other, _ in subjects)
        deaths = sum(other == time and died for other, died in subjects)
        survival, previous = survival * (1 - Fraction(deaths, at_risk)), time
    return area + survival * (tau - previous)


def pseudo_values(subjects, tau, rmst=rmst):
    n, whole = len(subjects), rmst(subjects, tau)
    others = (subjects[:i] + subjects[i + 1 :] for i in range(n))
    return [float(n * whole - (n - 1) * rmst(rest, tau)) for rest in others]


# The status is 0 for a censoring, 1 for the event and 2 for a competing one.
competing_outcomes = st.lists(
    st.tuples(st.integers(0, 8), st.integers(0, 2)), min_size=2, max_size=14
)


def time_not_lost(subjects, tau):
    lost, event_free = Fraction(0), Fraction(1)
    for time in sorted({time for time, _ in subjects if time < tau}):
        at_risk = sum(other >= time for other, _ in subjects)
        statuses = [status for other, status in subjects if other == time]
        lost += event_free * Fraction(statuses.count(1), at_risk) * (tau - time)
        event_free *= 1 - Fraction(len(statuses) - statuses.count(0), at_risk)
    return tau - lost


# Entry, time at risk, status and weight. Someone is at risk throughout, so there is no gap.
cohorts = st.lists(
    st.tuples(st.integers(0, 6), st.integers(0, 5), st.integers(0, 2), st.integers(0, 4)),
    min_size=2,
    max_size=12,
).map(lambda rows: [(0, 12, 0, 1), *((e, e + stay, s, w) for e, stay, s, w in rows)])


def weighted_time_not_lost(subjects, tau):
    """An entry of 0 is at risk at time 0 too."""
    lost, event_free = Fraction(0), Fraction(1)
    for time in sorted({time for _, time, _, _ in subjects if time < tau}):
        at_risk = [(t, s, w) for e, t, s, w in subjects if (e < time or e == 0) and time <= t]
        total = sum(w for _, _, w in at_risk)
        first, other = (sum(w for t, s, w in at_risk if (t, s) == (time, k)) for k in (1, 2))
        lost += event_free * first / total * (tau - time)
        event_free *= 1 - Fraction(first + other) / total
    return tau - lost


def influence(subjects, tau):
    step, whole = Fraction(1, 10**12), weighted_time_not_lost(subjects, tau)
    moved = (
        [*subjects[:i], (*row[:3], row[3] * (1 + step)), *subjects[i + 1 :]]
        for i, row in enumerate(subjects)
    )
    return [float((weighted_time_not_lost(each, tau) - whole) / step) for each in moved]
