"""The registry of methods, which turns a method's name in a config into an estimator or test."""
