"""Which rows are patients, and their times, arms and subgroups."""

import pandas as pd
import pytest

from pvrf_sim import InputError
from pvrf_sim.analysis.estimates.characteristics import characteristics
from pvrf_sim.basics.errors import DataWarning
from tests.analysis.support import TRIAL, assert_is_the_trial, loaded

ENTRY = pd.Series(pd.date_range("2019-01-01", periods=80, freq="5D"))
DAYS = (TRIAL["months"] * 10).round()
EXIT = ENTRY + pd.to_timedelta(DAYS, unit="D")
COMPLETE = TRIAL["age"].notna()


@pytest.mark.parametrize(
    "written",
    [
        lambda dates: dates,
        lambda dates: dates.dt.strftime("%m/%d/%Y"),
        lambda dates: dates.dt.strftime("%d/%m/%Y"),
        lambda dates: dates.dt.strftime("%Y%m%d").astype(int),
        lambda dates: (dates - pd.Timestamp("1899-12-30")).dt.days,
    ],
)
def test_two_dates_give_days(written):
    cohort = loaded(TRIAL.assign(months=written(EXIT), entry=written(ENTRY)), start="entry")
    assert (cohort.time.tolist(), cohort.time_unit) == (DAYS[COMPLETE].tolist(), "days")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"entry": "01/02/2020", "months": "03/09/2021"}, "day or the month comes first"),
        ({"entry": EXIT, "months": ENTRY}, "row 1, .* negative. The date lies before"),
        ({"entry": TRIAL["nodes"]}, "column 'entry': .* is not a date"),
    ],
)
def test_doubtful_dates_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        loaded(TRIAL.assign(**columns), start="entry")


def test_a_duration_is_in_days_whatever_the_config_says():
    for months in (EXIT - ENTRY, (EXIT - ENTRY).astype(object), (EXIT - ENTRY).astype(str)):
        assert loaded(TRIAL.assign(months=months)).time.tolist() == DAYS[COMPLETE].tolist()
        with pytest.raises(InputError, match="read in days, not months"):
            loaded(TRIAL.assign(months=months), time_unit="months")


def with_arm(level, n, others=("control", "drug")):
    arms = TRIAL["arm"].map(dict(zip(("control", "drug"), others, strict=True)))
    return TRIAL.assign(arm=arms.mask(TRIAL.dropna().index[:n].max() >= TRIAL.index, level))


@pytest.mark.parametrize(
    ("level", "n", "others"),
    [("CONTROL", 25, ("control", "drug")), ("contorl", 3, ("control", "drug")),
     ("Arm-B", 20, ("arm a", "arm b")), ("10mg", 20, ("0 mg", "10 mg")),
     ("Temoin", 20, ("témoin", "actif"))],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:.*differ only in case")
def test_two_spellings_of_an_arm_are_refused(level, n, others):
    with pytest.raises(InputError, match="two spellings of one arm") as refusal:
        loaded(with_arm(level, n, others))
    assert all(name in str(refusal.value) for name in (level, *others))


@pytest.mark.parametrize(
    "levels",
    [("Drug C", "Drug A", "Drug B"), ("1.5 mg", "15 mg", "0"), ("ER-", "ER+", "ER"),
     ("R-CHOP", "CHOP", "x"), ("FOLFOX4", "FOLFOX", "FOLFIRI"), ("1-2", "12", "3"),
     ("Dose III", "Dose II", "Dose I"), ("-1", "1", "0")],
)  # fmt: skip
def test_arms_of_like_names_stay_apart(levels):
    assert set(loaded(with_arm(levels[0], 4, levels[1:])).arms) == set(levels)


def test_an_arm_of_one_patient_is_refused_and_where_leaves_it_out():
    with pytest.raises(InputError, match=r"row 1, .*'other' has one patient.*--where"):
        loaded(with_arm("other", 1))
    assert len(loaded(with_arm("other", 1), where={"arm": ["Control", "drug"]}).X) == 77


def test_rows_that_where_does_not_choose_are_not_read():
    screened = TRIAL.assign(months="never", age="<18", set=2)
    cohort = loaded(pd.concat([screened, TRIAL.assign(set=1)]), where={"SET": 1.0})
    assert_is_the_trial(cohort)
    assert (cohort.X.index[0], len(cohort.excluded_rows)) == (81, 2)
    with pytest.raises(InputError, match="Did you mean 'Köln'"):
        loaded(TRIAL, where={"centre": "Koln"})


def test_a_loss_above_five_percent_is_counted_by_arm_and_outcome():
    table = TRIAL.fillna(50).assign(crp=lambda rows: (rows.index * 7.5 % 11).where(rows.index >= 4))
    loaded(table)
    table.loc[4, "nodes"] = None
    lost = table.head(5)
    expected = (
        f"5 of 80 rows.* drug .{(lost['arm'] == 'drug').sum()} of 40.* event "
        f".{lost['status'].sum()} of 56.*: crp 4, nodes 1.*--incomplete keep"
    )
    with pytest.warns(DataWarning, match=expected):
        loaded(table)


def test_keeping_incomplete_rows_still_needs_a_time_and_counts_the_blanks():
    table = TRIAL.assign(centre=TRIAL["centre"].mask(TRIAL.index % 8 == 3))
    table.loc[0, "months"] = None
    cohort = loaded(table, incomplete="keep")
    assert (len(cohort.X), cohort.excluded_rows) == (79, [1])
    by_arm = table[1:].isna().groupby(table["arm"]).sum()
    for each in characteristics(cohort):
        assert each.missing == [*by_arm[each.name], by_arm[each.name].sum()]


def test_subgroups_are_a_columns_levels_or_its_halves():
    cohort = loaded(TRIAL, subgroups=["centre", "age"], labels={"age": "Age"})
    rows = TRIAL.dropna()
    cut = sorted(rows["age"])[38]
    assert cohort.subgroup_families["Age"] == [f"Age: up to {cut:g}", f"Age: above {cut:g}"]
    sizes = cohort.subgroups[cohort.subgroup_families["centre"]].sum()
    assert sizes.tolist() == rows["centre"].value_counts().sort_index().tolist()
    with pytest.raises(InputError, match="'arm' is the time, the event or the treatment"):
        loaded(TRIAL, subgroups="arm")


def test_subgroups_that_overlap_are_no_family():
    rules = {"young": {"age": {"below": 60}}, "old": {"age": {"at_least": 60}}}
    assert loaded(TRIAL, subgroups=rules).subgroup_families == {"Subgroups": ["young", "old"]}
    assert not loaded(TRIAL, subgroups=rules | {"Köln": {"centre": "Köln"}}).subgroup_families
