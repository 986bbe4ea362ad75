"""Warns of patients who had almost no chance of one arm, and says who they are."""

from collections.abc import Iterator

import numpy as np

from pvrf_sim.basics.encoding import EncodedColumn
from pvrf_sim.basics.errors import Severity, WarningKind, listing
from pvrf_sim.effects.contrasts import name_rows
from pvrf_sim.effects.trial import Trial

POOR_OVERLAP = WarningKind("poor_overlap", Severity.SERIOUS)

# A patient's propensity for an arm counts as low if it is below this multiple of the share of all
# patients who are in that arm.
_LOW = 0.1


def warn_of_poor_overlap(probabilities: np.ndarray, trial: Trial, weights: np.ndarray) -> None:
    """Warns if patients have a very low propensity, given in ``probabilities``, for an arm."""
    # Propensities are divided by the arm's share, so that unequal allocation alone gives no
    # warning.
    relative = probabilities / np.average(trial.in_arm, axis=0, weights=weights)
    is_low = relative < _LOW
    if is_low.any(axis=1).mean() > 0.01 or relative.min() < _LOW**2:
        POOR_OVERLAP.warn(
            f"Poor overlap: {is_low.any(axis=1).sum()} of {len(relative)} rows have under a tenth "
            f"of the average chance of one arm (smallest propensity {probabilities.min():.2g})."
            f"{_lacking_values(trial, is_low)} No row was left out, and the interval may be "
            "unreliable. Consider restricting the data to patients who could have had either "
            f"treatment (--where in analyze).{_outlier(probabilities, trial)}"
        )


def _lacking_values(trial: Trial, is_low: np.ndarray) -> str:
    """For each arm, a sentence on the covariate values of patients with a low propensity for it."""
    encoding, codes = trial.covariates
    text = ""
    for level, in_arm, low in zip(trial.levels, trial.in_arm.T, is_low.T, strict=True):
        groups = [
            (
                2 * np.sum(rows & low) / (rows.sum() + low.sum()),
                rows.sum(),
                np.sum(rows & in_arm),
                words,
            )
            for column, values in zip(encoding.columns, codes.T, strict=True)
            for words, rows in _scarce_values(column, values, in_arm, low)
        ]
        if groups:
            # The description with the largest Dice coefficient against the low-propensity rows is
            # chosen.
            _, n_rows, n_in_arm, words = max(groups)
            count = n_in_arm or "none"
            text += f" The arm {level!r} has {count} of the {n_rows} patients with {words}."
    return text


def _scarce_values(
    column: EncodedColumn, values: np.ndarray, in_arm: np.ndarray, low: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Yields ranges or levels of a covariate where an arm is rare, as text and as a row mask."""
    if not low.any():
        return
    candidates = [(f"{column.name!r} missing", np.isnan(values))]
    if column.levels is not None:
        codes = [
            code
            for code in np.unique(values[low & ~np.isnan(values)])
            if low[values == code].mean() >= 0.5
        ]
        names = listing(column.levels[int(code)] for code in codes)
        candidates.append((f"{column.name!r} = {names}", np.isin(values, codes)))
    elif len(known := values[low & ~np.isnan(values)]):
        # Values beyond the arm's own minimum and maximum do not occur in that arm at all.
        own = values[in_arm & ~np.isnan(values)]
        for cut in [own.min(), own.max()] if len(own) else []:
            candidates += [
                (f"{column.name!r} above {cut:.4g}", values > cut),
                (f"{column.name!r} below {cut:.4g}", values < cut),
            ]
        for cut in np.unique(
            np.quantile(known, [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1], method="nearest")
        ):
            candidates += [
                (f"{column.name!r} of {cut:.4g} or more", values >= cut),
                (f"{column.name!r} of {cut:.4g} or less", values <= cut),
            ]
    for words, rows in candidates:
        if np.any(rows & low) and in_arm[rows].mean() <= in_arm.mean() / 2:
            yield words, rows


def _outlier(probabilities: np.ndarray, trial: Trial) -> str:
    """A sentence naming any row with over half of its arm's inverse propensity weight."""
    weights = trial.in_arm / np.maximum(probabilities, 1e-300)
    shares = (weights / weights.sum(axis=0)).max(axis=1)
    if shares.max() <= 0.5:
        return ""
    return (
        f" One patient, {name_rows(trial.X, [shares.argmax()])}, was far less likely than "
        "the others in that arm to be in it: look there for an extreme value."
    )
