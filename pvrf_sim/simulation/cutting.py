"""Applies data cut-offs to simulated trials, to give the data available at each analysis."""

from dataclasses import replace
from typing import Any

import numpy as np

from pvrf_sim.simulation.sample import Batch
from pvrf_sim.simulation.setting import Setting
from pvrf_sim.simulation.timeline import Cutoff


def analysis_dates(trials: Batch, setting: Setting) -> np.ndarray:
    """The dates of the analyses, of the shape (analysis, trial), with the final analysis last.

    An interim look is skipped, and its date is NaN, if a later analysis is due by then.
    """
    rules: list[Cutoff | None] = [*setting.looks, setting.cutoff]
    reached: dict[int | None, Any] = {None: 0.0}
    if counts := [rule.events for rule in rules if rule and rule.events]:
        event_dates = _ordered_at(np.where(trials.event, trials.exit_date, np.inf), counts)
        reached |= {count: event_dates[:, count - 1] for count in counts}
    never, last_entry = np.full(len(trials), np.inf), np.zeros(len(trials))
    if any(rule and rule.min_follow_up is not None for rule in rules):
        last_entry = np.max(trials.entry_date * trials.entered, axis=1)
    dates = np.array(
        [each.date(reached[each.events], last_entry) if each else never for each in rules]
    )
    if np.isinf(dates[-1]).any():
        earliest = setting.cutoff.earliest_date(last_entry) if setting.cutoff else 0.0
        dates[-1] = np.where(
            np.isinf(dates[-1]), np.maximum(end_dates(trials), earliest), dates[-1]
        )
    next_due = np.minimum.accumulate(dates[::-1])[::-1]
    dates[:-1][dates[:-1] >= next_due[1:]] = np.nan
    return dates


def _ordered_at(dates: np.ndarray, counts: list[int]) -> np.ndarray:
    """Partially sorts each row, so that for each count k the k-th smallest date is k-th."""
    unsettled = dates
    for count in sorted(set(counts), reverse=True):
        unsettled.partition(count - 1, axis=1)
        unsettled = unsettled[:, : count - 1]
    return dates


def end_dates(trials: Batch) -> np.ndarray:
    """The date on which each trial ends: its last entry, event or drop-out, whichever is latest."""
    last_dates = np.where(np.isfinite(trials.time), trials.exit_date, trials.entry_date)
    return np.max(last_dates * trials.entered, axis=1)


def cut(trials: Batch, dates: np.ndarray) -> Batch:
    """Each trial's data at its cut-off date: later entrants are dropped, later events censored."""
    date = dates[:, None]
    # Dates are compared, not durations, so that rounding cannot lose the event that triggers the
    # analysis.
    known = trials.exit_date <= date
    time = np.where(known, trials.time, np.maximum(date - trials.entry_date, 0))
    entered = trials.entered & (trials.entry_date <= date)
    if (delay := trials.sampling.get("entry")) is not None:
        entered &= known | (delay < time)
        time *= entered
    competing = None if trials.competing is None else trials.competing & known
    return replace(
        trials, time=time, event=trials.event & known, competing=competing, entered=entered
    )


def cut_finally(trials: Batch, setting: Setting, dates: np.ndarray) -> Batch:
    """The data at the final analysis, with a warning for trials short of their target events."""
    data, wanted = cut(trials, dates), setting.cutoff_events
    if wanted is None or setting.cutoff_time:
        return data
    text, warnings = f"The trial never reached {wanted} events, so it ran to its end.", []
    for earlier, n_events in zip(data.warnings, data.n_events.tolist(), strict=True):
        warnings.append(earlier if n_events >= wanted else "; ".join(filter(None, [earlier, text])))
    return replace(data, warnings=tuple(warnings))
