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
