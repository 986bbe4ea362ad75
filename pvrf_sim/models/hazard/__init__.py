"""Models of the whole survival curve, whose area is the RMST."""
