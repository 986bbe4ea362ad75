from itertools import product

import numpy as np
import pytest

from pvrf_sim.study.summaries.building import summary_of
from pvrf_sim.study.summaries.problems import cause_table, problems
from pvrf_sim.study.summaries.significance import leaders
from pvrf_sim.study.summaries.written_findings import findings
from tests.study.summaries.support import NAN, study, summary

N = 200
ERROR = "Error of the predicted RMST"


def found(methods, **options):
    stored = study(methods, **options)
    given = findings(summary_of([stored]), list(problems(stored)))
    return {subject: " ".join(sentences) for subject, sentences in given}


def rejecting(*counts, truths=(1.0,)):
    """N trials for each count. The counts are the levels of a factor, ``design``."""
    return {
        "p_value": np.concatenate([np.where(np.arange(N) < each, 0.01, 0.5) for each in counts]),
        "ate_true": np.repeat(truths, N),
        "design": np.arange(len(counts)).repeat(N),
    }


@pytest.mark.parametrize(("t", "is_claimed"), [(1.9, False), (2.05, True)])
def test_a_lowest_error_is_claimed_by_the_paired_t_test(t, is_claimed):
    shared, noise = np.linspace(1, 9, N), np.resize([-0.1, 0.1], N)
    gap = t * noise.std(ddof=1) / N**0.5  # R: qt(0.975, 199) is 1.972
    errors = {"a": shared, "b": shared + noise + gap, "c": shared + 1}
    texts = found({name: {"rmse": each} for name, each in errors.items()})
    assert texts[ERROR].startswith(
        "a had the lowest" if is_claimed else "a and b shared the lowest"
    )
    assert "leaves open" in texts["Error of the individual contrast"]


def test_where_the_winner_changes_with_a_factor_the_finding_says_where():
    delay, size = np.repeat(list(product([0, 2, 4], [100, 200])), 20, axis=0).T
    noise = np.random.default_rng(0).normal(0, 0.01, (3, len(delay)))
    means = {"early": 1 + delay, "late": 4 + 0 * delay, "poor": 9 + 0 * delay}
    methods = {
        name: {"rmse": mean + each, "delay": delay, "size": size}
        for (name, mean), each in zip(means.items(), noise, strict=True)
    }
    assert found(methods, vary=["delay", "size"], labels={"delay": "Delay"})[ERROR] == (
        "early had the lowest RMSE in 4 of 6 cases (where Delay is 0 or 2). "
        "late had the lowest RMSE in 2 of 6 cases (where Delay is 4). "
        "poor was beaten in every case."
    )


def test_a_lead_that_no_single_case_shows_is_found_in_their_mean():
    design, noise = np.arange(30).repeat(3), np.random.default_rng(0).normal(0, 0.3, (2, 90))
    methods = {"a": 5 + noise[0], "b": 5.4 + noise[1]}
    text = found({k: {"rmse": v, "design": design} for k, v in methods.items()}, vary=["design"])
    assert text[ERROR].startswith("On average over the cases, a had the lowest RMSE.")


def test_a_level_that_is_a_little_high_in_every_case_is_found_in_their_mean():
    columns = rejecting(*[14] * 12, truths=[0.0] * 12)
    columns["p_value"] = (
        np.random.default_rng(0).permuted(columns["p_value"].reshape(12, N), axis=1).ravel()
    )
    text = found({"a": columns}, vary=["design"])["Type I error"]
    assert text.startswith("On average over the cases it is above the nominal 5%: 7.00%")


def test_equal_methods_are_rarely_ranked_however_many_cases_there_are():
    rng, design = np.random.default_rng(0), np.arange(10).repeat(8)
    stored = study({name: {"design": design} for name in "abcd"}, vary=["design"])
    n_ranked = 0
    for _ in range(40):
        stored.rows["rmse"] = rng.normal(5, 1, len(stored.rows))
        cases = [cell.rows for cell in summary_of([stored]).cells()]
        n_ranked += any(len(each) < 4 for each in leaders(cases, "rmse"))
    assert n_ranked <= 6  # R: qbinom(0.99, 40, 0.05)


@pytest.mark.parametrize(("fewer", "words"), [(5, "leaves open"), (6, "a had the highest power")])
def test_a_highest_power_is_claimed_by_mcnemars_test(fewer, words):
    # R: binom.test(0, 5)$p.value is 0.0625, and with 6 it is 0.031.
    assert words in found({"a": rejecting(160), "b": rejecting(160 - fewer)})["Power"]


@pytest.mark.parametrize(("count", "words"), [(16, "None exceeds"), (17, "above the nominal 5%")])
def test_a_level_is_judged_by_the_binomial_law(count, words):
    # R: 1 - pbinom(15:16, 200, 0.05) is 0.044 and 0.024.
    texts = found({"a": rejecting(count, truths=[0.0])})
    assert words in texts["Type I error"]
    assert "Power" not in texts


def test_a_level_is_also_judged_among_the_trials_that_had_an_estimate():
    columns = rejecting(10, truths=[0.0]) | {"status": ["ok"] * 40 + ["short"] * 160}
    text = found({"a": columns})["Type I error"]
    assert "that had an estimate, it is above the nominal 5% for a: 25.0% (6.8)" in text
    assert "None exceeds" not in text


def test_power_counts_only_for_a_test_that_holds_its_level():
    counts = {"liberal": (60, 199), "good": (10, 160), "weak": (10, 100)}
    methods = {name: rejecting(*each, truths=[0.0, 1.0]) for name, each in counts.items()}
    text = found(methods, vary=["design"])["Power"]
    assert "does not count as power for liberal: the type I error is too high" in text
    assert "good had the highest power" in text


def test_without_a_null_design_power_counts_only_with_coverage():
    def covering(count):
        return {"ate_lower": np.where(np.arange(N) < count, 0.0, 2.0), "ate_upper": 3.0}

    methods = {"biased": (199, 100), "good": (160, 190), "weak": (100, 190)}
    text = found({k: rejecting(a) | covering(b) for k, (a, b) in methods.items()})["Power"]
    assert "does not count as power for biased: coverage is too low" in text
    assert "good had the highest power" in text


def test_tests_of_different_estimands_are_not_ranked():
    methods = {"difference": rejecting(190), "ratio": rejecting(100)}
    texts = found(methods, specs={"ratio": {"estimand": "log_rmst_ratio"}})
    assert "highest" not in texts["Power"]
    assert {"Bias (RMST in arm A minus arm B)", "Bias (log RMST ratio, A over B)"} < set(texts)


@pytest.mark.parametrize(
    ("strata", "confounding", "is_explained"),
    [([], {}, True), (["x"], {}, False), ([], {"x": 1}, False)],
)
def test_an_unadjusted_hazard_ratio_is_said_to_lie_nearer_zero(strata, confounding, is_explained):
    covariates = [{"names": ["x"], "distribution": "bernoulli", "probability": 0.4}]
    texts = found(
        {"logrank": {"ate": [0.5, 0.6, 0.7], "p_value": 0.5}},
        specs={"logrank": {"estimand": "log_hazard_ratio", "params": {"strata": strata}}},
        design={
            "covariates": covariates,
            "effects": {"x": 1},
            "treatment": {"confounding": confounding},
        },
    )
    assert ("not collapsible" in texts["Bias (log hazard ratio, B over A)"]) == is_explained


def test_an_unknown_truth_is_said_to_be_unknown():
    texts = found({"a": {"ate": [1.0, 3.0], "ate_true": NAN}})
    assert texts["Estimates (RMST in arm A minus arm B)"].endswith("was 2.0 (1.0) for a.")
    assert summary({"a": {"ate": [1.0], "ate_true": NAN}}).frame()["ate_bias"].isna().all()


def test_it_is_a_finding_if_many_fits_warned():
    def warning(count):
        return {"status": ["warning"] * count + ["ok"] * (20 - count), "message": "Few at risk."}

    text = found({"often": warning(15), "rarely": warning(1)})["Warnings"]
    assert "often warned in 75% of the fits. The commonest cause: “Few at risk.”" in text
    assert "rarely" not in text


def test_a_cause_is_a_kind_of_warning_or_else_a_message_but_for_its_numbers():
    rows = [
        ("flat,few", "x1 is flat.; Few at risk."),
        ("flat", "The covariate age does not vary."),
        ("other", "Row 3 is at 0.5."),
        (None, "Row 1, 2 is at -1e-05."),
        ("other", "Something else."),
    ]
    kinds, messages = zip(*rows, strict=True)
    stored = study({"a": {"message": messages, "warning_kinds": kinds, "status": "warning"}})
    assert {row[1]: row[3] for row in cause_table(stored).rows} == {
        "The covariate age does not vary.": "2",
        "Row 3 is at 0.5.": "2",
        "x1 is flat.; Few at risk.": "1",
        "Something else.": "1",
    }
