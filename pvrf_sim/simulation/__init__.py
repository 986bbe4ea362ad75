"""Designs, their calibration, the data generator and the true RMST."""
