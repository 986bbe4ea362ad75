def light(forest):
    """A forest for tests of small trials, which refit it many times."""
    return {"method": forest, "params": {"n_estimators": 20, "max_features": 2}}
