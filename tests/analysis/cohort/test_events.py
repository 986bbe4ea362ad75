"""The event's direction is read rightly or asked for, in other words and languages too."""

import pyreadstat
import pytest

from pvrf_sim import InputError
from pvrf_sim.basics.errors import DataWarning
from tests.analysis.support import TRIAL, assert_is_the_trial, loaded

DIED = TRIAL["status"]
PAIRS = [
    ("Expired", "Still living"),
    ("verstorben", "lebt"),
    ("Décédé", "Vivant"),
    ("fallecido", "vivo"),
    ("zmarł", "żyje"),
    ("умер", "жив"),
    ("死亡", "生存"),
    ("사망", "생존"),
    ("Rezidiv", "kein Rezidiv"),
    ("再発あり", "再発なし"),
    ("Not alive", "Alive"),
    ("Uncensored", "Censored"),
    ("Died without relapse", "Alive, no relapse"),
    ("Recurred/Progressed", "DiseaseFree"),
]


def coded(event, censored, name="status"):
    return TRIAL.assign(status=DIED.map({1: event, 0: censored})).rename(columns={"status": name})


def labelled(tmp_path, labels, codes=(1, 0), **options):
    path = tmp_path / "labelled.sav"
    pyreadstat.write_sav(coded(*codes), path, variable_value_labels={"status": labels}, **options)
    return path


@pytest.mark.parametrize(("event", "censored"), PAIRS)
def test_labels_outrank_codes(event, censored, tmp_path):
    assert_is_the_trial(loaded(labelled(tmp_path, {0: event, 1: censored}, codes=(0, 1))))
    assert_is_the_trial(loaded(coded(f"0:{event}", f"1:{censored}")))


def test_a_value_is_named_by_its_code_its_label_or_both():
    for value in ("2", "withdrew", "2 = Withdrew"):
        assert_is_the_trial(loaded(coded("2 = Withdrew", "1 = Stayed"), event_value=value))


@pytest.mark.parametrize("labels", [{0: "Fracture", 1: "No fracture"}, {0: "oui", 1: "non"}])
def test_a_label_that_contradicts_its_code_needs_the_flag(labels, tmp_path):
    with pytest.raises(InputError, match="--event-value"):
        loaded(labelled(tmp_path, labels, codes=(0, 1)))


@pytest.mark.parametrize("other", ["No data", "Non-cancer death", "Alive or dead, tumour free"])
def test_a_word_that_may_not_mean_censored_needs_the_flag(other):
    with pytest.raises(InputError, match="--event-value"):
        loaded(coded("Cancer death", other))


def test_labels_that_say_nothing_leave_it_to_the_code_with_a_warning(tmp_path):
    with pytest.warns(DataWarning, match="marbh was taken as the event, only because its code"):
        assert_is_the_trial(loaded(labelled(tmp_path, {1: "marbh", 0: "beo"})))
    assert_is_the_trial(loaded(labelled(tmp_path, {1: "Ja", 0: "Nein"})))


@pytest.mark.parametrize(
    "name",
    ["isLiving", "overall_survival", "überlebt", "en_vie", "sobrevivió", "relapse_free", "no_event",
     "存活", "living_status", "death_free", "Gesamtüberleben", "censuré"],
)  # fmt: skip
def test_a_name_that_says_alive_needs_the_flag(name):
    for values in ((0, 1), ("no", "yes"), (False, True)):
        with pytest.raises(InputError, match="--event-value"):
            loaded(coded(*values, name), event=name)
    assert_is_the_trial(loaded(coded(0, 1, name), event=name, event_value=0))


@pytest.mark.parametrize(
    "name",
    ["vital_status", "OS", "survival_event", "progression_free_survival_event", "liver_failure",
     "delivered", "live_birth", "non_cv_death", "arrest_yes_no",
     "Tod", "status (1=dead, 0=living)"],
)  # fmt: skip
def test_other_names_need_none(name):
    assert_is_the_trial(loaded(coded(1, 0, name), event=name))


def test_a_name_that_is_used_both_ways_gets_a_warning():
    with pytest.warns(DataWarning, match="coded both ways"):
        assert_is_the_trial(loaded(coded(1, 0, "survival_status"), event="survival_status"))


def test_a_columns_description_counts_as_its_name_does(tmp_path):
    path = labelled(tmp_path, {}, (0, 1), column_labels={"status": "Alive at last contact"})
    with pytest.raises(InputError, match=r"Alive at last contact.*--event-value"):
        loaded(path)
    path = labelled(tmp_path, {}, (0, 1), column_labels={"status": "State (0=dead, 1=alive)"})
    assert_is_the_trial(loaded(path))


def test_events_that_pile_up_at_the_studys_end_are_pointed_out():
    table = TRIAL.assign(
        months=TRIAL["months"].clip(upper=30), status=DIED & (TRIAL["months"] < 30)
    )
    loaded(table)
    with pytest.warns(DataWarning, match="longest time, 30, count as events"):
        loaded(table.assign(status=~table["status"]))


def test_a_third_value_competes_or_is_pointed_out():
    table = TRIAL.assign(status=DIED * (1 + TRIAL.index % 2))
    status = table.dropna()["status"]
    cohort = loaded(table, competing_value=2)
    assert cohort.y["event"].tolist() == (status == 1).tolist()
    assert cohort.y["competing"].tolist() == (status == 2).tolist()
    assert loaded(table, competing_value=1, censored_value=0).event.sum() == (status == 2).sum()
    with pytest.warns(DataWarning, match="0, 2 all count as censored.*--competing-value"):
        assert not loaded(table, event_value=1).has_competing
    with pytest.raises(InputError, match="cannot be the --competing-value too"):
        loaded(table, event_value=1, competing_value=1)
    with pytest.raises(InputError, match="no row has the value '3'"):
        loaded(table, competing_value=3)
