"""A study's main results in sentences.

A difference is claimed only where Monte Carlo error cannot explain it: at the 5% level, two-sided,
with Bonferroni's correction for all the comparisons that one sentence rests on.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
from scipy.special import bdtr, bdtrc, stdtrit

from pvrf_sim.methods.registry import method_label
from pvrf_sim.simulation.design import TREATMENT, Design
from pvrf_sim.study.replication.rows import vary_columns
from pvrf_sim.study.store.manifest import Manifest, cell_key
from pvrf_sim.study.summaries.captions import column_title, horizon_label
from pvrf_sim.study.summaries.measures import course_columns
from pvrf_sim.study.summaries.monte_carlo import with_mcse
from pvrf_sim.study.summaries.stopping import EARLY_STOP_BIAS, has_looks

_LEVEL, _NOMINAL_COVERAGE = 0.05, 0.95
_ROUNDING = 1e-9
_MOST_NAMED = 6
_ERRORS = {"rmse": "Error of the predicted RMST", "rmse_delta": "Error of the individual contrast"}


class Finding(NamedTuple):
    subject: str
    text: str


def findings(summary: pd.DataFrame, manifest: Manifest) -> Iterator[Finding]:
    """``summary`` has this one study's rows of ``summarize``."""
    summary = summary.reset_index(drop=True)
    summary = summary.assign(case=[_case(summary.iloc[at : at + 1]) for at in summary.index])
    is_rival = [manifest.methods[name].method != "reference" for name in summary["method"]]
    tested = summary[summary["power"].notna()]
    cells = manifest.cells_by_key()
    designs = (
        cells[cell_key({key: row[key] for key in manifest.vary}, row["setting"])].design
        for row in tested.to_dict("records")
    )
    is_null = pd.Series(map(_is_null, tested.to_dict("records"), designs), tested.index, bool)
    direction = "time lost in arm B minus arm A" if summary["competing"].all() else "A minus B"
    # Whether a generator has an effect is known only for the contrast.
    power = "Rejections" if any(cell.design.generator for cell in manifest.cells) else "Power"
    texts = {
        "Type I error": _level(tested[is_null]),
        power: _power(tested[~is_null], too_liberal=_too_liberal(tested[is_null])["method"]),
        "Interim looks": _looks(tested.dropna(subset="n_analyses")) if has_looks(tested) else "",
        f"Bias of the average contrast, {direction}": _bias(
            summary[summary["ate_bias_mcse"].notna()]
        ),
        "Coverage": _coverage(summary[summary["coverage_mcse"].notna()]),
    }
    # A lone method's error says little beside its tests.
    if tested.empty or summary["method"][summary["rmse"].notna()].nunique() > 1:
        texts = {title: _error(summary[is_rival], name) for name, title in _ERRORS.items()} | texts
    return (Finding(subject, text) for subject, text in texts.items() if text)


def _error(rivals: pd.DataFrame, error: str) -> str:
    rows = rivals[rivals[error].notna()]
    if rows["method"].nunique() < 2:
        return "" if rows.empty else f"The RMSE was {_spans(rows, error, with_mcse)}."
    cases = [case for _, case in rows.groupby("case", sort=False) if len(case) > 1]
    winners = []
    for case in cases:
        best = case[f"{error}_best"].iloc[0]
        others = case[case["method"] != best]
        limit = _critical(case["n"].min(), len(cases)) * others[f"{error}_excess_mcse"]
        if (others[f"{error}_excess"] > limit + _ROUNDING * others["tau"]).all():
            winners.append(best)
    return _ranking(winners, len(cases), "lowest RMSE")


def _bias(rows: pd.DataFrame) -> str:
    if rows.empty:
        return ""
    limit = _critical(rows["n"], len(rows)) * rows["ate_bias_mcse"] + _ROUNDING * rows["tau"]
    if (biased := rows[rows["ate_bias"].abs() > limit]).empty:
        return "No method had a bias that these replications can tell from 0."
    worst = biased.loc[biased["ate_bias"].abs().idxmax()]
    size = _signed(with_mcse(worst["ate_bias"], worst["ate_bias_mcse"]))
    truth = _signed(f"{round(worst['ate_true'], 12) + 0.0:.3g}")
    if len(biased) == 1:
        return f"It was {size} for {_where(worst, rows)}, against a true contrast of {truth}."
    return (
        f"There was bias for {_counted(biased, rows)}. The largest was {size}, for "
        f"{_where(worst, rows)}, against a true contrast of {truth}."
    )


def _coverage(rows: pd.DataFrame) -> str:
    if rows.empty:
        return ""
    low, high = _beyond(rows["coverage"], rows["n"], _NOMINAL_COVERAGE)
    shares = _spans(rows, "coverage", _percent)
    text = f"The share of 95% intervals that covered the truth was {shares}."
    if low.any():
        worst = rows.loc[rows["coverage"][low].idxmin()]
        text += f" That is too low for {_counted(rows[low], rows)}"
        text += f"; the lowest was for {_where(worst, rows)}." if low.sum() > 1 else "."
    if high.any():
        text += f" It is higher than needed for {_counted(rows[high], rows)}."
    return text if low.any() or high.any() else f"{text} That is within Monte Carlo error of 95%."


def _level(rows: pd.DataFrame) -> str:
    if rows.empty:
        return ""
    shares = _spans(rows, "power", _percent)
    text = f"Where the null hypothesis holds, the share of trials that rejected it was {shares}."
    nominal = f"the nominal {100 * rows['alpha'].iloc[0]:.3g}%"
    if (liberal := _too_liberal(rows)).empty:
        return f"{text} None exceeds {nominal} by more than Monte Carlo error."
    return f"{text} That is above {nominal} for {_counted(liberal, rows)}."


def _too_liberal(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[_beyond(rows["power"], rows["n_tested"], rows["alpha"].astype(float))[1]]


def _power(rows: pd.DataFrame, too_liberal: pd.Series) -> str:
    if rows.empty:
        return ""
    shares = _spans(rows, "power", _percent)
    text = f"The share of trials that rejected the null hypothesis was {shares}."
    cases = [case for _, case in rows.groupby("case", sort=False) if len(case) > 1]
    winners = []
    for case in cases:
        # Agresti and Caffo's shares, which have a variance even at 0 and 1. Tests of the same
        # trials agree more often than chance, so to take them as independent errs on the safe side.
        n = case["n_tested"] + 2
        share = (case["power"] * case["n_tested"] + 1) / n
        variance, best = share * (1 - share) / n, share.idxmax()
        limit = _critical(case["n_tested"].min(), len(cases)) * (variance + variance[best]) ** 0.5
        if (share[best] - share > limit).drop(best).all():
            winners.append(case["method"][best])
    text += f" {_ranking(winners, len(cases), 'highest power')}" if cases else ""
    if unfair := [name for name in too_liberal.unique() if name in winners]:
        text += f" But {_joined(list(map(method_label, unfair)))} did not keep the level."
    return text


def _looks(rows: pd.DataFrame) -> str:
    names = {heading: column for column, heading in course_columns(rows).items()}
    text = f"A trial stopped after a mean of {_spans(rows, names['events'], _events)}."
    return f"{text} {EARLY_STOP_BIAS}" if rows["ate"].notna().any() else text


def _is_null(row: Mapping[Any, Any], design: Design) -> bool:
    """Whether the test's null hypothesis is known to hold."""
    if row["test"] != "contrast":
        return _has_no_effect(design)
    truth = row["ate_true"]
    gain = {"two_sided": abs(truth), "a_longer": truth, "b_longer": -truth}[row["alternative"]]
    return gain - row["margin"] <= _ROUNDING * row["tau"]


def _has_no_effect(design: Design) -> bool:
    (setting,) = design.settings
    by_period = design.treatment.periods(1.0 if setting.transition else None)
    modified = any(TREATMENT in term for term in design.true_terms)
    own_law = setting.event_b not in (None, setting.event)
    return not (design.generator or own_law or modified or any(by_period.values()))


def _critical(n_replications: Any, n_comparisons: int) -> Any:
    """Not a number for one replication, so that nothing exceeds it."""
    return stdtrit(n_replications - 1, 1 - _LEVEL / 2 / n_comparisons)


def _beyond(shares: pd.Series, n: pd.Series, nominal: Any) -> tuple[pd.Series, pd.Series]:
    """Which are below the nominal share, and which above, by the binomial law."""
    counts, tail = (shares * n).round(), _LEVEL / 2 / max(len(shares), 1)
    return bdtr(counts, n, nominal) < tail, bdtrc(counts - 1, n, nominal) < tail


def _ranking(winners: Sequence[str], n_cases: int, merit: str) -> str:
    if not winners:
        return f"Monte Carlo error leaves open which method has the {merit}."
    (first, count), *others = Counter(winners).most_common()
    if count == n_cases:
        return f"{method_label(first)} had the {merit}{f' in all {count} cases' * (count > 1)}."
    parts = [f"{method_label(first)} had the {merit} in {count} of {n_cases} cases"]
    parts += [f"{method_label(name)} in {count}" for name, count in others]
    n_open = n_cases - len(winners)
    rest = f" In the other{f' {n_open}' * (n_open > 1)}, Monte Carlo error leaves it open."
    return f"{_joined(parts)}.{rest * (n_open > 0)}"


def _spans(rows: pd.DataFrame, measure: str, shown: Any) -> str:
    """Each method's value, or its lowest and highest."""
    parts = []
    for name, own in rows.groupby("method", sort=False):
        ends = own.loc[[own[measure].idxmin(), own[measure].idxmax()]]
        texts = dict.fromkeys(map(shown, ends[measure], ends[f"{measure}_mcse"]))
        parts.append(f"{' to '.join(texts)} for {method_label(str(name))}")
    return _joined(parts)


def _counted(found: pd.DataFrame, rows: pd.DataFrame) -> str:
    totals = rows["method"].value_counts()
    return _joined(
        [
            method_label(str(name)) + _share_of_cases(count, totals[name])
            for name, count in found["method"].value_counts().items()
        ]
    )


def _share_of_cases(count: int, total: int) -> str:
    if total == 1:
        return ""
    return f" (all {total} cases)" if count == total else f" ({count} of {total} cases)"


def _case(row: pd.DataFrame) -> str:
    named = column_title(row[["scenario", *vary_columns(row), "setting", "censoring"]])[1:]
    return ", ".join(
        [*(part for part in named if part != "base"), f"τ = {horizon_label(row.iloc[0])}"]
    )


def _where(row: Mapping[str, Any], rows: pd.DataFrame) -> str:
    return method_label(row["method"]) + f" ({row['case']})" * (rows["case"].nunique() > 1)


def _percent(share: float, mcse: float) -> str:
    return with_mcse(100 * share, 100 * mcse).replace(" (", "% (")


def _events(count: float, mcse: float) -> str:
    return f"{with_mcse(count, mcse)} events"


def _signed(number: str) -> str:
    return number.replace("-", "−")


def _joined(parts: Sequence[str]) -> str:
    if len(parts) > _MOST_NAMED + 1:
        parts = [*parts[:_MOST_NAMED], f"so on for {len(parts) - _MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
