import copy
import pickle

import pytest
from pydantic import ValidationError

from pvrf_sim.simulation.design import Design
from tests.simulation.designs import RICH, X_NORMAL, checked, law, rich, trial

BLOCKS = {"allocation": "blocks", "block_size": 4, "strata": ["x"]}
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
        ("settings.0.transition", -1, "greater than or equal to 0"),
        ("settings.0.transition", {"quantile": 70}, "settings.0.transition.quantile"),
        ("settings.0.censoring.proportion", 1, "less than 1"),
        ("settings.0.censoring.effects", {"z": 1}, "settings.0.censoring.effects: .*'z'"),
        ("settings.0.event.shape", 0, "greater than or equal to 0.1"),
        ("settings.0.event.scale", 1, "'scale' is not a key of a weibull law"),
        ("settings.0.event.median", 3, "either 'rate' or 'median'"),
        ("settings.0.event.distribution", "lognorm", "Did you mean 'lognormal'"),
        ("settings.0.event.effects", {"x1": 1}, "belong in the top-level 'effects'"),
        (
            "settings.0.event.effects_on",
            "time",
            "effects_on: an effect that changes needs 'hazard'",
        ),
        ("settings.0.event.cure", 1, "less than 1"),
        ("settings.0.event", {"distribution": "lognormal", "meanlog": 1}, "needs the key 'sdlog'"),
        ("settings.0.event", law("piecewise", hazards={1: 0.1}), "must begin at time 0"),
        ("settings.0.event", law("piecewise", hazards={0: 0}), "needs a value above 0"),
        ("settings.0.event", law("piecewise", hazards={0: 1, 2: -1}), "greater than or equal"),
        ("settings.0.event", law("piecewise", hazards={0: 1, 0.5: 1, "1/2": 2}), "a time twice"),
        ("settings.0.event", law("uniform", low=4), "must be below 'high'"),
        ("settings.0.event_b", {"rate": 1}, "treatment.effect: 'event_b' takes its place"),
        ("settings.0.censoring.rate", 1, "'rate' is not a key of a censoring proportion"),
        ("settings.0.censoring", {"shape": 2}, "either 'rate' or 'median'"),
        ("settings.0.censoring_b", {"proportion": 0.2}, "only 'censoring' takes a proportion"),
        ("settings.0.competing", {"rate": 1, "effects": {"z": 1}}, "competing.effects: .*'z'"),
        ("settings.0.accrual", {"duration": 2, "rates": {0: 1, 2: 3}}, "would never apply"),
        ("settings.0.cutoff", {}, "Give a 'time', a number of 'events', or both"),
        ("settings.0.accrual", {"duration": 2, "per_time": 9}, "per_time: it takes the place"),
        ("settings.0.accrual", {"per_time": {0: 9, 2: 0}}, "per_time: the last rate"),
        ("settings.0.cutoff", {"events": 30}, "fixes the censored share"),
        ("settings.0.missing", {"agee": 0.1}, "missing.agee: .*Did you mean 'age'"),
        ("settings.0.missing", {"treatment": 0.1}, "'treatment' is not a covariate"),
        ("settings.0.missing", {"age": 1}, "less than 1"),
        ("settings.0.missing", {"age": {"proportion": 0.1, "effects": {"z": 1}}}, "age.effects"),
        ("treatment.allocation", "fixed", "cannot have 'confounding'"),
        ("treatment.effect", {0: 1, 2: 0}, "lists its own times"),
        ("treatment.effect", "log(x1)", "'x1' is not a number"),
        ("treatment.effect", "log(0)", "not finite"),
        ("treatment.effect", "0,5", "with a point for decimals"),
        ("covariates.0.sd", 2, "'covariance' has the variances"),
        ("covariates.0.mean", [1, 2, 3], "one for each name"),
        ("effects", {'(age == "old")': 1}, "compares 'age' with text"),
        ("generator", {"function": "mine:simulate"}, "covariates: 'generator' takes its place"),
        ("settings", [HALF, HALF], "0.5 is given more than once.*its own 'name'"),
        ("tau", {}, "either 'quantiles' or 'values'"),
        ("tau.values", [1], "either 'quantiles' or 'values'"),
        ("tau.quantiles", [0.5, 0.5], "0.5 is given more than once"),
    ],
)
def test_a_mistake_gives_one_error_that_names_it(key, value, message):
    with pytest.raises(ValidationError, match=message) as caught:
        checked(**changed(key, value))
    assert (
        len({error["loc"] for error in caught.value.errors() if error["type"] != "too_short"}) == 1
    )


@pytest.mark.parametrize(
    ("setting", "changes", "message"),
    [
        ({"event": {"cure": 0.1}}, {}, "event: .*for ever"),
        (
            {"looks": [{"events": 30}, {"events": 20}], "cutoff": {"events": 50}},
            {},
            "looks.0.events",
        ),
        ({"looks": [{"time": 5}], "cutoff": {"time": 4}}, {}, "looks.0.time: 5 is not before"),
        ({"looks": [{"events": n} for n in range(1, 22)]}, {}, "looks: .*the limit is 20"),
        ({}, {"treatment": BLOCKS}, "treatment.strata.*'x'"),
        ({}, {"treatment": BLOCKS, "covariates": X_NORMAL}, "treatment.strata.*'x'.*categor"),
        ({"cutoff": {"not_before": 5, "time": 4}}, {}, "not_before: 5 can never be met"),
        ({"cutoff": {"min_follow_up": 0}}, {}, "cutoff: it falls on day 0"),
        (
            {"cutoff": {"min_follow_up": 1}, "accrual": {"duration": 1.5}},
            {},
            "cutoff: nobody is followed beyond 2.5",
        ),
        ({"event": {"rate": 0}}, {}, "nobody would have the event"),
        ({"event": {"cure": 0.1}, "censoring": {"rate": 0}}, {}, "for ever"),
        (
            {"event": {"effects_on": "time"}},
            {"covariates": X_NORMAL, "effects": {"x": {1: 1}}},
            "event.effects_on: an effect that changes",
        ),
        ({"follow_up": 2}, {}, "follow_up: nobody is followed beyond 2"),
        ({"event": {"cure": 0.1}, "censoring": {"proportion": 0}}, {}, "for ever"),
        ({"event": {"cure": 0.1}, "censoring_b": {"rate": 1}}, {}, "for ever"),
        ({"event_b": law("gompertz", shape=-1)}, {}, "event_b: .*for ever"),
        ({"event": law("piecewise", hazards={0: 1, 2: 0})}, {}, "for ever"),
        (
            {"competing": {"rate": 1}},
            {"covariates": [{"names": ["competing"], "distribution": "normal"}]},
            "a part of the outcome",
        ),
        ({"cutoff": {"events": 101}}, {}, "cutoff.events: 100 subjects cannot"),
        ({"cutoff": {"time": 2}}, {}, "cutoff.time: nobody is followed beyond 2"),
        (
            {"cutoff": {"time": 3}, "accrual": {"duration": 9, "rates": {0: 0, 4: 1}}},
            {},
            "nobody has entered",
        ),
        ({}, {"treatment": {"probability": 0.001, "allocation": "fixed"}}, "would have none"),
        ({"event": {"rate": 2}}, {"generator": {"function": "a:b"}}, "event: 'generator' takes"),
    ],
)
def test_a_trial_that_cannot_be_run_is_refused(setting, changes, message):
    with pytest.raises(ValidationError, match=message):
        trial(setting, **changes)


def test_any_number_may_be_an_expression():
    setting = {
        "event": {"median": "2*6"},
        "cutoff": {"events": "0.7*100"},
        "accrual": {"duration": "1/2"},
    }
    effect = {"3/2": "log(exp(\N{MINUS SIGN}2))", 0: "-2**2"}
    design = trial(setting, treatment={"effect": effect}, tau={"values": ["sqrt(9)"]})
    (setting,) = design.settings
    assert (setting.event.median, setting.cutoff.events, setting.accrual.duration) == (12, 70, 0.5)
    assert list(design.treatment.effect.items()) == [(0, -4), (1.5, pytest.approx(-2))]
    assert design.tau.values == (3,)


def test_a_setting_is_labelled_by_its_name_or_else_its_proportion():
    settings = [HALF, HALF | {"name": "late"}, HALF | {"censoring": {"proportion": 0}}]
    assert [each.label for each in rich(settings=settings).settings] == ["0.5", "late", "0"]


def test_rates_and_shapes_default_to_one():
    (setting,) = rich(settings=[HALF]).settings
    assert (setting.event.rate, setting.event.shape, setting.censoring.shape) == (1, 1, 1)


def test_true_terms_leave_out_zero_effects():
    assert rich(effects={"x2": 1, "age": 0, "sex*x1": -1}).true_terms == ("sex*x1", "x2")


@pytest.mark.parametrize(
    "design",
    [
        rich(),
        trial(generator={"function": "mine:simulate", "params": {"rho": 0.3}}),
        trial(
            {"event": law("piecewise", cure=0.2), "censoring": law("uniform")},
            treatment={"effect": {0: 0, 4: -0.5}},
        ),
    ],
)
def test_a_design_survives_json_and_pickle(design):
    assert Design.model_validate_json(design.model_dump_json(exclude_none=True)) == design
    assert pickle.loads(pickle.dumps(design)) == design
