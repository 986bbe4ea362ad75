"""The screen: CART's fast search, which approximates the gains of all cuts in integer arithmetic.

The approximation has a known error bound. Cuts within that bound of the best are compared exactly,
so the chosen cut is the one that an exact search of all cuts finds.
"""
