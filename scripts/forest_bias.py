"""The forests' bias under delayed entry and sampling by outcome."""

import warnings

import numpy as np
import pandas as pd

from pvrf_sim import PseudoValueForest, survival_outcome
from scripts.study_cases import markdown

TAU, REPLICATIONS = 6, 400
# The population's size, the share that enters late, and the weight of a subject without an event.
DESIGNS = {
    "delayed entry": (650, 0.7, 1),
    "sampling by outcome": (850, 0, 5),
    "both": (1200, 0.7, 5),
}


def errors(rng: np.random.Generator, n: int, late: float, weight: int) -> dict[str, float]:
    """The mean error of the predictions for one population, in percent of tau."""
    X = np.column_stack([rng.uniform(-1, 1, n), rng.integers(0, 2, n), rng.normal(size=n)])
    rate = 0.1 * np.exp(X @ [0.8, -0.5, 0])
    life, entry = rng.exponential(1 / rate), rng.uniform(0, 5, n) * (rng.random(n) < late)
    time = np.minimum(life, entry + rng.uniform(1, 14, n))
    weights = np.where(time == life, 1, weight)
    seen = (entry < life) & (rng.random(n) < 1 / weights)
    y = survival_outcome(time[seen], (time == life)[seen], entry=entry[seen], weights=weights[seen])
    truth, found = -np.expm1(-rate * TAU) / rate, {}
    for name, algorithm, outcome in (
        ("CART", "cart", y),
        ("conditional", "conditional", y),
        ("conditional, ignoring entry and weights", "conditional", y[["event", "time"]]),
    ):
        model = PseudoValueForest(
            TAU, algorithm, n_estimators=100, max_features=2, random_state=rng
        )
        found[name] = 100 * np.mean(model.fit(X[seen], outcome).predict(X) - truth) / TAU
    return found


def main() -> None:
    rng, rows = np.random.default_rng(0), []
    for name, design in DESIGNS.items():
        table = pd.DataFrame(errors(rng, *design) for _ in range(REPLICATIONS))
        cells = {model: f"{each.mean():.2f} ({each.sem():.2f})" for model, each in table.items()}
        rows.append({"design": name} | cells)
    print(markdown(rows))


if __name__ == "__main__":
    # Entry is independent here, so these are the false alarms of a test at 1%.
    warnings.filterwarnings("ignore", "The time of entry depends")
    main()
