import pickle

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from pvrf_sim import InputError, load_scenario
from pvrf_sim.study.scenario.cells import calibrated_cells
from pvrf_sim.study.scenario.schema import SampledDesign
from tests.simulation.designs import large_sample, trial
from tests.study.support import write_config

STAGE = {"names": ["stage"], "distribution": "categorical", "levels": {"II": 0.5, "I": 0.2, 3: 0.3}}
COHORT = "id,Size,grade\n1,10,low\n2,25.5,high\n3,40,low\n"


def test_covariates_have_their_stated_distributions():
    covariates = [
        {"names": ["age", "weight"], "distribution": "normal", "mean": [60, 80], "sd": 10},
        {"names": ["marker"], "distribution": "lognormal", "meanlog": 1, "sdlog": 0.5},
        STAGE,
    ]
    sample = large_sample(trial(covariates=covariates, effects={'(stage != "3")': np.log(2)}))
    numbers = sample.X[["age", "weight"]].assign(marker=np.log(sample.X["marker"]))
    np.testing.assert_allclose(
        numbers.agg(["mean", "std"]), [[60, 80, 1], [10, 10, 0.5]], rtol=0.01
    )
    shares = sample.X["stage"].value_counts(normalize=True)
    np.testing.assert_allclose(shares[["I", "II", "3"]], [0.2, 0.5, 0.3], atol=0.004)
    means = pd.Series(sample.time).groupby(sample.X["stage"], observed=True).mean()
    np.testing.assert_allclose(means[["I", "II", "3"]], [0.5, 0.5, 1], rtol=0.02)


@pytest.mark.parametrize(
    ("levels", "term", "message"),
    [
        ({"I": 0.33, "II": 0.33, "III": 0.33}, "stage == 'I'", "add up to 0.99"),
        ({"I": 0.5, "II": 0.5}, "stage == 'III'", "no level of 'stage'"),
        ({1: 0.5, 2: 0.5}, "stage == 2", r'as a number.*\(stage == "2"\)'),
        ({"I": 0.5, "II": 0.5}, "stage > 'I'", "by == or !="),
    ],
)
def test_a_misused_category_is_refused(levels, term, message):
    with pytest.raises(ValidationError, match=message):
        trial(covariates=[STAGE | {"levels": levels}], effects={term: 1})


def cell_from(folder, text=COHORT, file="cohort.csv"):
    path = write_config(
        folder,
        covariates=[{"names": ["size", "grade"], "file": file}],
        effects={"size": 0.02, 'treatment*(grade == "high")': 1},
        treatment={},
        settings=[{}],
        methods=["kaplan_meier"],
    )
    (folder / "cohort.csv").write_bytes(text.encode())
    return calibrated_cells(load_scenario(path))[0]


def test_whole_rows_are_drawn_and_each_weighs_the_same_in_the_truth(tmp_path):
    cell = cell_from(tmp_path)
    counts = cell.resized(30_000).draw(0).X.value_counts(["size", "grade"], normalize=True)
    counts = counts[counts > 0].sort_index()
    assert list(counts.index) == [(10, "low"), (25.5, "high"), (40, "low")]
    np.testing.assert_allclose(counts, 1 / 3, atol=0.01)
    rates = np.exp(0.02 * 25.5 + np.array([0, 1]))
    arm_a, arm_b = -np.expm1(-0.4 * rates) / rates
    assert cell.population.horizons[0].true_contrast == pytest.approx(
        (arm_a - arm_b) / 3, rel=1e-12
    )


def test_a_pickled_cell_has_the_rows_and_a_stored_design_only_their_digest(tmp_path):
    cell = cell_from(tmp_path, file=str(tmp_path / "cohort.csv"))
    (tmp_path / "cohort.csv").unlink()
    assert pickle.loads(pickle.dumps(cell)).draw(1).X.equals(cell.draw(1).X)
    stored = cell.design.model_dump_json(exclude_none=True)
    assert tmp_path.name not in stored
    assert "25.5" not in stored
    assert SampledDesign.model_validate_json(stored).model_dump() == cell.design.model_dump()


def test_the_design_changes_with_the_values_but_not_with_their_spelling(tmp_path):
    respelt = "\ufeff" + COHORT.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    first, same, *changed = (
        cell_from(tmp_path, text).design.model_dump()
        for text in (COHORT, respelt, COHORT.replace("40", "41"), COHORT.replace("0,low", "0,mid"))
    )
    assert first == same
    assert first not in changed


@pytest.mark.parametrize(
    ("text", "file", "message"),
    [
        (COHORT, "other.csv", r"line \d+: covariates.0.file: .*other.csv does not exist"),
        (COHORT.replace("Size", "sizes"), "cohort.csv", "no column 'size'"),
        (COHORT.replace("25.5", "NA"), "cohort.csv", "row 3, column 'size': it is blank"),
        (COHORT.replace("25.5", "<5"), "cohort.csv", "row 3, column 'size': '<5'"),
        (COHORT.replace("high", "High"), "cohort.csv", "effects: .*no level of 'grade'"),
    ],
)
def test_a_fault_in_the_file_is_named(tmp_path, text, file, message):
    with pytest.raises(InputError, match=message):
        cell_from(tmp_path, text, file)


def test_a_row_of_totals_is_no_subject(tmp_path):
    path = write_config(tmp_path, covariates=[{"names": ["x1"], "file": "cohort.csv"}])
    (tmp_path / "cohort.csv").write_text("id,x1\n1,3\n2,1\n3,4\n4,1.5\nTotal,9.5\n")
    with pytest.raises(InputError, match=r"row 6, column 'x1': .*total of the others"):
        load_scenario(path)
