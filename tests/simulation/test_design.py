import copy
import pickle

import pytest
from pydantic import ValidationError

from pvrf_sim.simulation.design import Design
from tests.simulation.designs import RICH, rich

HALF = {"censoring": {"proportion": 0.5}, "transition": 1}


def changed(key, value):
    config = place = copy.deepcopy(RICH)
    *parents, last = (int(part) if part.isdigit() else part for part in key.split("."))
    for part in parents:
        place = place[part]
    place[last] = value
    return config


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("covariates.0.covariance", [[1, 0.5], [0.4, 1]], "symmetric.*x1 with x2"),
        ("covariates.0.covariance", [[1, 2], [2, 1]], "positive definite"),
        ("covariates.0.covariance", [[1, 0], [0]], "2 rows of 2 numbers"),
        ("covariates.0.probability", 0.5, "'probability' is not a key of a normal"),
        ("covariates.1.probability", None, "needs the key 'probability'"),
        ("covariates.1.names", ["sex", "x1"], "covariates: x1 is given more than once"),
        ("covariates.1.names", ["sex", "time"], "'time' is a column that the generator adds"),
        ("covariates.1.names", ["sex", "tumour size"], "cannot be used in a term"),
        ("covariates.1.names", [f"z{j}" for j in range(5000)], "the limit is 5000"),
        ("covariates.2.low", 80, "must be below 'high'"),
        ("effects", {"x1*agee": 1}, "effects: .*'agee'.*Did you mean 'age'"),
        ("effects", {"x1^2": 1}, "Write a power"),
        ("effects", {"treatment": 1}, "belongs in treatment.effect"),
        ("effects", {"x1": True}, "a number, not true"),
        ("effects", {"x1": float("nan")}, "finite"),
        ("effects", {f"x1*{j}": 1 for j in range(501)}, "at most 500"),
        ("treatment.probability", 1, "less than 1"),
        ("treatment.confounding", {"treatment*x1": 1}, "cannot depend on itself"),
        ("treatment.confounding", {"z": 1}, "treatment.confounding: .*'z'"),
        ("treatment.effect_after_transition", None, "settings.0.transition: a transition needs"),
        ("settings.0.transition", None, "settings.0.transition: .*needs this key"),
        ("settings.0.transition", -1, "greater than 0"),
        ("settings.0.transition", {"quantile": 70}, "settings.0.transition.quantile"),
        ("settings.0.censoring.proportion", 1, "less than 1"),
        ("settings.0.censoring.effects", {"z": 1}, "settings.0.censoring.effects: .*'z'"),
        ("settings.0.event.shape", 0, "greater than or equal to 0.1"),
        ("settings.0.event.scale", 1, "Extra inputs"),
        ("settings", [HALF, HALF], "0.5 is given more than once.*its own 'name'"),
        ("tau", {}, "either 'quantiles' or 'values'"),
        ("tau.values", [1], "either 'quantiles' or 'values'"),
        ("tau.quantiles", [0.5, 0.5], "0.5 is given more than once"),
    ],
)
def test_a_mistake_gives_one_error_that_names_it(key, value, message):
    with pytest.raises(ValidationError, match=message) as caught:
        Design(**changed(key, value))
    assert (
        len({error["loc"] for error in caught.value.errors() if error["type"] != "too_short"}) == 1
    )


def test_a_setting_is_labelled_by_its_name_or_else_its_proportion():
    settings = [HALF, HALF | {"name": "late"}, HALF | {"censoring": {"proportion": 0}}]
    assert [each.label for each in rich(settings=settings).settings] == ["0.5", "late", "0"]


def test_rates_and_shapes_default_to_one():
    (setting,) = rich(settings=[HALF]).settings
    assert (setting.event.rate, setting.event.shape, setting.censoring.shape) == (1, 1, 1)


def test_true_terms_leave_out_zero_effects():
    assert rich(effects={"x2": 1, "age": 0, "sex*x1": -1}).true_terms == ("sex*x1", "x2")


def test_a_design_survives_json_and_pickle():
    design = rich()
    assert Design.model_validate_json(design.model_dump_json()) == design
    assert pickle.loads(pickle.dumps(design)) == design
