"""The estimates of an analysis: the classical ones, such as Kaplan-Meier, and each model's."""
