"""The arms of the treatment, and the two that are contrasted."""

import re
from difflib import SequenceMatcher
from itertools import combinations

import pandas as pd

from pvrf_sim.analysis.cohort.config import AnalysisConfig
from pvrf_sim.basics.errors import listing, suggestion
from pvrf_sim.tables.categories import find_level
from pvrf_sim.tables.columns import ColumnReader
from pvrf_sim.tables.table import fold, unaccented

MAX_ARMS = 8


def check_arms(reader: ColumnReader, config: AnalysisConfig, arm: pd.Series) -> None:
    """Refuses too few or too many arms, an arm of one patient, and two spellings of one arm."""
    name, counts = str(arm.name), arm.value_counts(sort=False)
    if not 2 <= len(counts) <= MAX_ARMS:
        raise reader.error(
            name,
            f"a treatment has 2 to {MAX_ARMS} levels, but the complete rows have {len(counts)}: "
            f"{listing(counts.index)}.",
        )
    arms = f"The arms are {listing(f'{level} ({n})' for level, n in counts.items())}."
    declared = reader.table.find(name) in map(reader.table.find, config.levels)
    for rare, common in combinations(counts.sort_values().index, 2):
        if not declared and _are_same_arm(rare, common, counts[rare] / counts[common]):
            raise reader.error(
                name,
                f"'{rare}' and '{common}' look like two spellings of one arm. {arms} Correct the "
                "file; or, if they differ, list the arms under `levels` in a config.",
                arm.index[arm == rare][0],
            )
    if counts.min() == 1:
        raise reader.error(
            name,
            f"the arm '{counts.idxmin()}' has one patient. {arms} Correct it, or choose the arms "
            "with --where.",
            arm.index[arm == counts.idxmin()][0],
        )


def _are_same_arm(rare: str, common: str, share: float) -> bool:
    """Whether two levels spell one arm, differing only in case, punctuation or a typing error.

    ``share`` is the rarer level's number of patients divided by the commoner level's.
    """
    # Signs and decimal marks are kept, since they distinguish arms: ER- and ER+, 1.5 mg and 15 mg.
    first, second = (
        re.findall(r"[^\W\d_]+|[\d.,]*\d|[^\w\s.,-]|^-|-$", unaccented(fold(level)))
        for level in (rare, common)
    )
    if "".join(first) == "".join(second) and not re.search(r"\d\W+\d", rare + " x " + common):
        return True
    if first == second:
        return True
    differing = [pair for pair in zip(first, second, strict=False) if pair[0] != pair[1]]
    if share > 0.25 or len(first) != len(second) or len(differing) != 1:
        return False
    misspelt, word = differing[0]
    alike = misspelt[0] == word[0] and abs(len(misspelt) - len(word)) <= 1 and word.isalpha()
    return alike and len(word) > 3 and SequenceMatcher(None, misspelt, word).ratio() >= 0.75


def choose_contrast(
    reader: ColumnReader, config: AnalysisConfig, arm: pd.Series
) -> tuple[str, str]:
    """The two arms to contrast, as the table spells them; by default the first two."""
    name, arms = str(arm.name), list(arm.cat.categories)
    levels = []
    for wanted in config.contrast or arms[:2]:
        if (level := find_level(reader, name, wanted, arms)) is None:
            problem = f"the contrast names '{wanted}', which is no arm. {suggestion(wanted, arms)}"
            raise reader.error(name, problem)
        levels.append(level)
    if levels[0] == levels[1]:
        raise reader.error(name, f"the contrast names the arm '{levels[0]}' twice.")
    return levels[0], levels[1]
