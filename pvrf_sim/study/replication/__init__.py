"""Rows as a pure function of the design, the replication's number and the method.

``batch`` takes a block of trials through four steps: ``block`` draws and cuts them, ``comparing``
has a method compare their arms, and ``decision`` turns that into a p-value and a verdict.
"""
