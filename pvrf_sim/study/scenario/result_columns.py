"""Defines the columns of ``metrics.parquet``. To add one, add an entry to ``TRIAL_COLUMNS``.

Stored rows that lack a column read as null in it, so adding one needs no new storage format.
"""

from typing import NamedTuple

import pyarrow as pa

NUMBER, WHOLE, TEXT = pa.float64(), pa.int64(), pa.string()


class Column(NamedTuple):
    type: pa.DataType
    meaning: str


# In the stored table, the columns of the study's factors follow "scenario". The user's metrics come
# last, after TRIAL_COLUMNS.
COLUMNS = {
    "scenario": Column(TEXT, "The config's `name`."),
    "setting": Column(TEXT, "The setting's name."),
    "censoring": Column(NUMBER, "The setting's censoring proportion, if it gives one."),
    "replication": Column(WHOLE, "Counted from 0."),
    "tau_quantile": Column(NUMBER, "The horizon's quantile, if it was given as one."),
    "tau": Column(NUMBER, "The horizon."),
    "method": Column(TEXT, "The method's `name`."),
    "rmse": Column(NUMBER, "Of the predicted RMST on the test set, against the true one."),
    "rmse_delta": Column(NUMBER, "The same for each subject's contrast between the arms."),
    "bias": Column(NUMBER, "The mean of the predicted minus the true RMST on the test set."),
    "ate": Column(NUMBER, "The estimate. By default it is of the RMST in arm A minus arm B."),
    "ate_true": Column(
        NUMBER, "The estimand's true value, or the RMST difference beside a pure test."
    ),
    "ate_se": Column(NUMBER, "The standard error of `ate`, where the method has an `interval`."),
    "ate_lower": Column(NUMBER, "The lower end of its 95% interval."),
    "ate_upper": Column(NUMBER, "The upper end."),
    "mtry": Column(WHOLE, "A forest's number of candidate covariates."),
    "seconds": Column(NUMBER, "Fitting and scoring. The first horizon pays for shared work."),
    "status": Column(TEXT, "`ok`, `warning`, `short` (follow-up ended before tau) or `failed`."),
    "message": Column(TEXT, "Why the status is not `ok`."),
    "p_value": Column(NUMBER, "For the method's null hypothesis. It is not adjusted for looks."),
    "censored": Column(NUMBER, "The share of the training set that was censored."),
    "version": Column(TEXT, "The version of pvrf-sim that computed the row."),
}
# If a user's metric has one of these names, the built-in column gets the prefix "trial_".
TRIAL_COLUMNS = {
    "rejected": Column(WHOLE, "1 where the test rejected. Power is its mean."),
    "look": Column(WHOLE, "The analysis that the row describes, from 1. The final one is last."),
    "cutoff_time": Column(NUMBER, "The date of that analysis."),
    "n_events": Column(WHOLE, "The events by then."),
    "n_entered": Column(WHOLE, "The subjects who had entered by then."),
    "estimand": Column(TEXT, "What `ate` is of. It is null for a test that estimates nothing."),
    "warning_kinds": Column(TEXT, "The kinds of the warnings in `message`, separated by commas."),
}
