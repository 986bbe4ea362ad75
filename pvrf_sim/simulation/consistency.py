"""Finds where the parts of a design, each valid by itself, contradict each other."""

from collections.abc import Collection, Iterable

from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.config.fields import MAX_PERIODS, refuse_repeats
from pvrf_sim.config.terms import parse_term
from pvrf_sim.simulation.covariates.base import MAX_COVARIATES, TREATMENT
from pvrf_sim.simulation.design import Design
from pvrf_sim.simulation.predictors import change_times, check_terms
from pvrf_sim.simulation.setting import Setting


def check_consistency(design: Design) -> None:
    """Refuses a design that contradicts itself. The message begins with the key at fault."""
    labels = (setting.label for setting in design.settings)
    refuse_repeats(labels, "settings", "Give each of these settings its own 'name'.")
    if design.generator is None:
        _check_covariates(design)
        _check_treatment(design)
    else:
        _check_generator_alone(design)
    for index, setting in enumerate(design.settings):
        _check_calendar(design, setting, f"settings.{index}")


def check_strata(
    strata: Iterable[str], covariates: Collection[str], discrete: Collection[str], key: str
) -> None:
    for name in strata:
        if name not in covariates:
            hint = suggestion(name, covariates) if covariates else ""
            raise InputError(f"{key}: '{name}' is not a covariate. {hint}".strip())
        if name not in discrete:
            raise InputError(
                f"{key}: '{name}' is continuous. A stratum is a category, or is 0 or 1."
            )


def _check_covariates(design: Design) -> None:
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
    # A design loaded from a stored study lacks its covariate file, so its terms cannot be checked.
    if len(known) < len(names):
        return
    check_strata(design.treatment.strata, names, design.discrete_names, "treatment.strata")
    check_terms(design.treatment.confounding, known, "treatment.confounding")
    columns = known | {TREATMENT: None}
    check_terms(design.effects, columns, "effects")
    for index, setting in enumerate(design.settings):
        for key, law in setting.laws.items():
            check_terms(law.effects, columns, f"settings.{index}.{key}.effects")
        setting.check_missing(known, f"settings.{index}.missing")


def _check_treatment(design: Design) -> None:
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
        _check_changing_effects(design, setting, key)


def _check_changing_effects(design: Design, setting: Setting, key: str) -> None:
    treatment = design.treatment
    moves = treatment.effect_after_transition is not None or len(treatment.periods(None)) > 1
    changes = change_times(design.effects) or (moves and setting.event_b is None)
    for name, law in setting.laws.items():
        is_event = name in ("event", "event_b")
        if is_event and changes and law.effects_on == "time":
            raise ValueError(f"{key}.{name}.effects_on: an effect that changes needs 'hazard'.")
        if (count := len(change_times(design.effects if is_event else law.effects))) > MAX_PERIODS:
            place = "effects" if is_event else f"{key}.{name}.effects"
            raise ValueError(
                f"{place}: they change at {count:,} times, and the limit is {MAX_PERIODS}."
            )


def _check_generator_alone(design: Design) -> None:
    """Refuses the keys that a user's generator replaces, since they would be ignored."""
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


def _check_calendar(design: Design, setting: Setting, key: str) -> None:
    n, tau = design.n_train, max(design.tau.values, default=0)
    for name, rule in setting.analyses.items():
        if rule.events and rule.events > n:
            raise ValueError(f"{key}.{name}.events: {n} subjects cannot have {rule.events} events.")
        date, intake = setting.latest_date(rule, n), setting.intake(n)
        if intake and not intake.share_entered(date):
            raise ValueError(
                f"{key}.{name}{'.time' if rule.time else ''}: nobody has entered by then."
            )
        if date == 0:
            raise ValueError(f"{key}.{name}: it falls on day 0, when nobody has been followed.")
    limits = {"cutoff.time": setting.cutoff_time, "follow_up": setting.follow_up}
    limits["cutoff"] = setting.latest_date(setting.cutoff, n) if setting.cutoff else None
    for name, limit in limits.items():
        if limit and tau > limit:
            raise ValueError(
                f"{key}.{name}: nobody is followed beyond {limit:g}, so the RMST up to "
                f"tau = {tau:g} cannot be estimated. Follow for longer, or use a shorter horizon."
            )
