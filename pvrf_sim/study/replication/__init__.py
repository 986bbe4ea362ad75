"""Rows as a pure function of the design, the replication's number and the method."""
