"""Public cohorts, collected by their studies' authors and gathered by Erik Drysdale in SurvSet.

SurvSet (GPL-3) lists each source. It is an extra for these scripts, and none of its data is here.
"""

import zlib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvrf_sim import survival_outcome

# The ensemble was designed on these. The others are for confirming a finished change.
DEVELOPMENT = (
    *("acath", "Aids2", "cancer", "colon", "d.oropha.rec", "dataDIVAT2", "dataOvarian1"),
    *("Dialysis", "e1684", "follic", "GBSG2", "hepatoCellular", "Melanoma", "nki70", "ova", "Pbc3"),
    *("phpl04K8a", "prostateSurvival", "retinopathy", "rhc", "smarto", "stagec", "uis"),
    *("Unemployment", "vlbw", "wpbc"),
)
N_FOLDS = 5
_MAX_ROWS, _RARE_LEVEL, _TAU_QUANTILE, _GENE_COLUMNS = 1500, 10, 0.7, 500
_BLANK_LEVELS = ("missing", "na", "")


class Cohort(NamedTuple):
    """Columns of ``X`` are floats (``num_``) or categoricals (``fac_``); ``fold`` is 0 to 4."""

    name: str
    X: pd.DataFrame
    y: np.ndarray
    fold: np.ndarray

    @property
    def tau(self) -> float:
        return float(np.quantile(self.y["time"], _TAU_QUANTILE))

    def table(self) -> pd.DataFrame:
        """The outcome, the fold and the covariates side by side, as R and ``analyze`` take them."""
        outcome = pd.DataFrame({"time": self.y["time"], "event": self.y["event"].astype(int)})
        return pd.concat([outcome.assign(fold=self.fold), self.X], axis=1)


def confirmation() -> list[str]:
    return [name for name in _names(wide=False) if name not in DEVELOPMENT]


def gene_sets() -> list[str]:
    return _names(wide=True)


def raw(name: str) -> Cohort:
    """Every row, with its blanks. A status of 2, which only follic has, is a competing event."""
    table = _read(name)
    for column in table.filter(regex="^fac_"):
        blanks = [level for level in table[column].cat.categories if level in _BLANK_LEVELS]
        table[column] = table[column].cat.remove_categories(blanks)
    y = survival_outcome(table["time"], table["event"] == 1, table["event"] == 2)
    return Cohort(name, _covariates(table), y, _deal(name, y["event"]))


def prepared(name: str, folder: Path | None = None) -> Cohort:
    """A cohort that every peer can take, from ``folder/NAME.csv.gz`` if that exists.

    Rows at time 0 are dropped, at most 1,500 are drawn, a blank number is set to the median, and
    levels with under 10 rows are merged into the commonest. A competing event is a censoring.
    """
    if folder is not None and (path := folder / f"{name}.csv.gz").exists():
        table = pd.read_csv(path)
        y = survival_outcome(table["time"], table["event"])
        return Cohort(name, _covariates(table), y, table["fold"].to_numpy())
    table = _read(name)
    table = table[table["time"] > 0]
    if len(table) > _MAX_ROWS:
        table = table.sample(_MAX_ROWS, random_state=_generator(name)).sort_index()
    X = _covariates(table)
    X = X.fillna(X.loc[:, X.isna().any()].median(numeric_only=True))
    for column in X.filter(regex="^fac_"):
        X[column] = _without_rare_levels(X[column])
    y = survival_outcome(table["time"], table["event"] == 1)
    return Cohort(name, X.loc[:, X.nunique() > 1], y, _deal(name, y["event"]))


def recorded_errors(folder: Path | None, name: str) -> dict[str, float]:
    """The WRSS of each peer that ``folder/peers.csv`` records on that folder's folds."""
    if folder is None or not all((folder / f).exists() for f in ("peers.csv", f"{name}.csv.gz")):
        return {}
    errors = pd.read_csv(folder / "peers.csv", index_col="name").drop(columns="tau")
    return errors.loc[name].dropna().to_dict() if name in errors.index else {}


@cache
def _loader() -> Any:
    try:
        from SurvSet.data import SurvLoader
    except ImportError:
        raise SystemExit("The public cohorts need SurvSet: pip install SurvSet") from None
    return SurvLoader()


def _names(wide: bool) -> list[str]:
    """Tables of start and stop times, with several rows a subject, are left out."""
    index = _loader().df_ds
    chosen = ~index["is_td"] & ((index["n_num"] >= _GENE_COLUMNS) == wide)
    return sorted(index["ds"][chosen], key=str.lower)


def _read(name: str) -> pd.DataFrame:
    return _loader().load_dataset(name)["df"]


def _covariates(table: pd.DataFrame) -> pd.DataFrame:
    categories = table.filter(regex="^fac_").astype("category")
    numbers = table.filter(regex="^num_")
    # One block of floats: thousands of separate columns make every later step slow.
    numbers = pd.DataFrame(numbers.to_numpy(float), numbers.index, numbers.columns)
    return pd.concat([categories, numbers], axis=1).reset_index(drop=True)


def _without_rare_levels(values: pd.Series) -> pd.Series:
    counts = values.value_counts()
    is_common = values.isin(counts.index[counts >= _RARE_LEVEL])
    return values.where(is_common, counts.index[0]).cat.remove_unused_categories()


def _deal(name: str, event: np.ndarray) -> np.ndarray:
    """Random folds that share the events evenly."""
    shuffled = _generator(name).permutation(len(event))
    fold = np.empty(len(event), dtype=int)
    fold[shuffled[np.argsort(event[shuffled], kind="stable")]] = np.arange(len(event)) % N_FOLDS
    return fold


def _generator(name: str) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(name.encode()))
