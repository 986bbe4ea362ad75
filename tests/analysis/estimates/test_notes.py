"""Each warning of an analysis is given once, the most serious first."""

import pytest

from pvrf_sim.analysis.estimates.notes import Notes
from pvrf_sim.basics.errors import DataWarning, Severity, WarningKind
from pvrf_sim.survival.entry import FEW_AT_RISK_EARLY

MILD, GRAVE = WarningKind("mild", Severity.NOTICE), WarningKind("grave", Severity.SERIOUS)


def issued(notes, landmark=0):
    with pytest.warns(DataWarning) as caught:
        texts = list(map(str, notes.issue(landmark)))
    assert [str(each.message) for each in caught] == texts
    return texts


def test_folds_and_methods_do_not_repeat_a_warning():
    notes = Notes()
    with notes.watching():
        MILD.warn("in arm a", about="a")
    for method in ("Cox", "GEE"):
        with notes.attempting(method):
            for fold in range(3):
                MILD.warn(f"in fold {fold}")
                GRAVE.warn(f"{fold} terms")
    assert issued(notes) == ["Cox, GEE: 0 terms", "in arm a"]


def test_a_warning_of_early_times_names_the_flag_and_the_clock():
    notes = Notes()
    with notes.watching():
        FEW_AT_RISK_EARLY.warn("Few are at risk.")
    [text] = issued(notes, landmark=55)
    assert "--landmark" in text and "from the landmark, 55" in text
