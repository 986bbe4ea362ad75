"""Computes result rows, as a pure function of the design, the replication and the method.

``batch`` takes a block of trials through four steps: ``block`` draws the trials and cuts them at
each analysis, ``comparing`` has a method compare their arms, and ``decision`` says whether each
trial rejects, stops or goes on.
"""
