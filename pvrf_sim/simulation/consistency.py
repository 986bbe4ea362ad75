"""Finds where the parts of a design, each valid by itself, contradict each other."""

from typing import TYPE_CHECKING

from pvrf_sim.config.fields import refuse_repeats
from pvrf_sim.config.terms import parse_term
from pvrf_sim.simulation.covariates.base import MAX_COVARIATES, TREATMENT
from pvrf_sim.simulation.predictors import check_terms
from pvrf_sim.simulation.setting import Setting

if TYPE_CHECKING:
    from pvrf_sim.simulation.design import Design


def check_consistency(design: "Design") -> None:
    """Each message begins with the key at fault."""
    labels = (setting.label for setting in design.settings)
    refuse_repeats(labels, "settings", "Give each of these settings its own 'name'.")
    if design.generator is None:
        _check_covariates(design)
        _check_treatment(design)
    else:
        _check_generator_alone(design)
    for index, setting in enumerate(design.settings):
        _check_cutoff(design, setting, f"settings.{index}.cutoff")


def _check_covariates(design: "Design") -> None:
    names = design.covariate_names
    if len(names) > MAX_COVARIATES:
        raise ValueError(f"covariates: there are {len(names)}, and the limit is {MAX_COVARIATES}.")
    refuse_repeats(names, "covariates")
    if "competing" in names and any(setting.competing for setting in design.settings):
        raise ValueError("covariates: 'competing' names a part of the outcome. Use another name.")
    if any(TREATMENT in parse_term(text).names for text in design.treatment.confounding):
        raise ValueError("treatment.confounding: the treatment cannot depend on itself.")
    known = {
        name: each for group in design.covariates for name, each in group.levels_by_name.items()
    }
    if len(known) < len(names):  # a stored design, without its file's rows
        return
    check_terms(design.treatment.confounding, known, "treatment.confounding")
    columns = known | {TREATMENT: None}
    check_terms(design.effects, columns, "effects")
    for index, setting in enumerate(design.settings):
        for key, law in setting.laws.items():
            check_terms(law.effects, columns, f"settings.{index}.{key}.effects")
        setting.check_missing(known, f"settings.{index}.missing")


def _check_treatment(design: "Design") -> None:
    treatment, n = design.treatment, design.n_train
    if treatment.allocation == "fixed" and not 0 < round(n * treatment.probability) < n:
        raise ValueError(f"treatment.probability: of {n} subjects, one arm would have none.")
    moves = treatment.effect_after_transition is not None
    has_effect = moves or any(treatment.periods(None).values())
    if has_effect and all(setting.event_b for setting in design.settings):
        raise ValueError("treatment.effect: 'event_b' takes its place. Give only one of them.")
    for index, setting in enumerate(design.settings):
        key = f"settings.{index}"
        needed = moves and setting.event_b is None
        if needed and setting.transition is None:
            raise ValueError(f"{key}.transition: treatment.effect_after_transition needs this key.")
        if setting.transition is not None and not needed:
            raise ValueError(
                f"{key}.transition: a transition needs treatment.effect_after_transition, and "
                "no 'event_b'."
            )
        changes = moves or len(treatment.periods(None)) > 1
        if changes and setting.event_b is None and setting.event.effects_on == "time":
            raise ValueError(f"{key}.event.effects_on: an effect that changes needs 'hazard'.")


def _check_generator_alone(design: "Design") -> None:
    replaced = {
        "covariates": design.covariates,
        "effects": design.effects,
        "treatment": design.treatment != type(design.treatment)(),
    }
    for index, setting in enumerate(design.settings):
        for key in (*setting.laws, "transition"):
            replaced[f"settings.{index}.{key}"] = getattr(setting, key) != getattr(Setting(), key)
    for key, given in replaced.items():
        if given:
            raise ValueError(f"{key}: 'generator' takes its place. Give only one of them.")


def _check_cutoff(design: "Design", setting: Setting, key: str) -> None:
    if (events := setting.cutoff_events) and events > design.n_train:
        raise ValueError(f"{key}.events: {design.n_train} subjects cannot have {events} events.")
    if setting.cutoff_time and (tau := max(design.tau.values, default=0)) > setting.cutoff_time:
        raise ValueError(
            f"{key}.time: nobody is followed beyond {setting.cutoff_time:g}, so the RMST up to "
            f"tau = {tau:g} cannot be estimated. Use a later cut-off, or a shorter horizon."
        )
