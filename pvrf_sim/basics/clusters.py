"""Clustered rows: numbering the clusters, keeping them whole in folds, and summing within them."""

from typing import Any

import numpy as np

from pvrf_sim.basics.errors import InputError, WarningKind, listing

TOO_FEW_CLUSTERS = WarningKind("few_clusters")

FEW_CLUSTERS = 20


def cluster_codes(labels: Any) -> np.ndarray:
    """Numbers the clusters from 0 in order of appearance, so no result depends on their labels."""
    import pandas as pd

    # A list becomes an object array, since numpy would turn a NaN among strings into "nan".
    values = np.asarray(labels, dtype=object if isinstance(labels, list | tuple) else None)
    if values.ndim != 1:
        raise InputError(f"clusters must be one-dimensional, but has shape {values.shape}.")
    codes, distinct = pd.factorize(values)
    missing = codes < 0
    if values.dtype.kind in "OU":
        missing |= np.isin(codes, np.flatnonzero([not str(each).strip() for each in distinct]))
    if missing.any():
        rows = listing(np.flatnonzero(missing))
        raise InputError(f"The cluster is missing in row {rows} (counting from 0).")
    return codes.astype(np.int64)


def count_clusters(clusters: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(clusters)))


def warn_of_few_clusters(clusters: np.ndarray | None, where: str = "") -> None:
    if clusters is not None and (count := count_clusters(clusters)) < FEW_CLUSTERS:
        TOO_FEW_CLUSTERS.warn(
            f"There are only {count} clusters{where}. With fewer than {FEW_CLUSTERS}, standard "
            "errors are uncertain and tend to be too small.",
            about=where.strip(),
            stacklevel=3,
        )


def cluster_folds(
    clusters: np.ndarray, n_folds: int, rng: np.random.Generator, strata: np.ndarray | None = None
) -> np.ndarray:
    """Each row's cross-validation fold, from 0, with whole clusters assigned at random.

    ``strata`` numbers the rows' groups, such as arms. The clusters are stratified by the groups
    that they contain, so that each fold gets its share of each kind.
    """
    present, codes = np.unique(clusters, return_inverse=True)
    if len(present) < n_folds:
        raise InputError(f"There are {len(present)} clusters, too few for {n_folds} folds.")
    groups = np.unique([] if strata is None else strata)
    holds = [np.bincount(codes, strata == group) > 0 for group in groups]
    fold = np.empty(len(present), dtype=int)
    fold[np.lexsort((rng.permutation(len(present)), *holds))] = np.arange(len(present)) % n_folds
    return fold[codes]


def cluster_sums(values: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """Sums the rows of ``values`` within each cluster; without clusters, returns them unchanged."""
    if clusters is None:
        return values
    order = np.argsort(clusters, kind="stable")
    starts = np.flatnonzero(np.diff(clusters[order], prepend=-1))
    return np.add.reduceat(values[order], starts, axis=0)
