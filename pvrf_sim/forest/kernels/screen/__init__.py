"""CART's quick search: rough gains of all cuts, and exact ones only where those leave a doubt.

The rough gains have a known bound on their error, so the cut is the one that a full search finds.
"""
