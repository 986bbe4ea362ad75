"""RMST estimators, all with scikit-learn's interface."""
