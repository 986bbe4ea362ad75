"""The names under which the report shows columns and their levels."""

from collections.abc import Mapping
from typing import NamedTuple

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.analysis.cohort.covariates import read_covariate
from pvrf_sim.basics.errors import InputError, Severity, WarningKind, suggestion
from pvrf_sim.tables.categories import find_level
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.numbers import number_text

UNUSED_LABEL = WarningKind("unused_level_label", Severity.NOTICE)


class Labels(NamedTuple):
    """The display names of columns and of their levels, both keyed by the column's name."""

    columns: Mapping[str, str]
    levels: Mapping[str, Mapping[str, str]]

    def column(self, name: str) -> str:
        return self.columns.get(name, name)

    def level(self, name: str | None, level: str) -> str:
        return self.levels.get(name or "", {}).get(level, level)


def read_labels(reader: ColumnReader, config: AnalysisConfig, names: list[str]) -> Labels:
    """The labels of the columns in ``names``. Any column or level without one keeps its name."""
    given = {reader.table.find(name): label for name, label in config.labels.items()}
    found = {name: given[key] for name in names if (key := reader.table.find(name)) in given}
    return Labels(
        {name: each.label for name, each in found.items() if each.label},
        {
            name: _level_labels(reader, config, name, each.levels)
            for name, each in found.items()
            if each.levels
        },
    )


def _level_labels(
    reader: ColumnReader, config: AnalysisConfig, name: str, wanted: Mapping[str, str]
) -> dict[str, str]:
    values = read_covariate(reader, config, name).dropna().drop_duplicates().sort_values()
    levels = list(values if values.dtype == "category" else map(number_text, values))
    labels = {level: level for level in levels}
    for text, label in wanted.items():
        if (level := find_level(reader, name, text, levels)) is not None:
            labels[level] = label
        else:
            UNUSED_LABEL.warn(
                f"labels: '{name}' has no level '{text}', so its label is not used. "
                f"{suggestion(text, levels)}",
                about=f"{name}[{text}]",
            )
    owners: dict[str, str] = {}
    for level, label in labels.items():
        if owners.setdefault(label, level) != level:
            raise InputError(
                f"labels: the levels '{owners[label]}' and '{level}' of '{name}' would both be "
                f"shown as '{label}'. Give them different labels."
            )
    return labels
