"""Tests of two arms, each on a whole batch of trials. One analysis is a batch of one."""
