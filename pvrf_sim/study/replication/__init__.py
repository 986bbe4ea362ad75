"""Computes result rows, as a pure function of the design, the replication and the method.

Replications are processed in blocks: groups of simulated trials that are held in the same arrays.
The module ``block`` simulates the trials and applies each analysis's data cut-off, ``comparing``
applies a method to them, and ``decision`` applies the stopping rules. ``batch`` runs these in turn.
"""
