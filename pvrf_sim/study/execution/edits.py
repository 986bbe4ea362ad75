"""Detects edits to a user's code, so that results of the old and new code are never pooled.

Every run repeats a few stored fits, which reveals an edit to any file that the code reads. Where
repeating is inconclusive, as for a method with unseeded random numbers, hashes of the code's
statements are compared instead.
"""

import math
import shlex
import time
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from pvrf_sim.basics.errors import InputError, Severity, WarningKind, listing
from pvrf_sim.study.execution.backlog import Request
from pvrf_sim.study.execution.code_digest import is_edited, statement_hashes
from pvrf_sim.study.execution.dispatcher import Dispatcher
from pvrf_sim.study.execution.repeated_fits import Agreement, Effort, compare_with_stored
from pvrf_sim.study.execution.user_files import named_code, own_code
from pvrf_sim.study.replication.rows import OK, WARNING
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.cells import describe_values
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.scenario.method_spec import MethodSpec
from pvrf_sim.study.store.corrections import outdated
from pvrf_sim.study.store.manifest import CodeRecord, Manifest
from pvrf_sim.study.store.writer import Store

EDITED_DURING_RUN = WarningKind("edited_during_run", Severity.SERIOUS)
NOT_REPRODUCIBLE = WarningKind("not_reproducible")
NOT_CHECKED = WarningKind("edits_not_checked", Severity.NOTICE)
EDIT_ACCEPTED = WarningKind("edit_accepted", Severity.NOTICE)

_USUAL_EFFORT = Effort(fewest=2, seconds=1)
_EFFORT_AFTER_EDIT = Effort(fewest=2, seconds=5, tolerance=1e-6)
# The time allowed for the check at the end of a run: this share of the run's time, but at least
# this many seconds.
_CLOSING_SHARE, _CLOSING_SECONDS = 0.02, 0.2


class EditCheck:
    """Checks one study's stored rows against the user's code, before and after a run.

    The ``request`` argument lists the stored design cells whose data this run can simulate.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._start = time.monotonic()
        self._code_at_start: dict[str, CodeRecord] = {}

    def before(
        self, request: Request, store: Store, dispatcher: Dispatcher
    ) -> dict[str, CodeRecord]:
        """Checks the stored rows before the run, and returns the code records for ``store.begin``.

        Raises if the user's current code does not reproduce rows that are to be kept.
        """
        self._code_at_start = self._current_code(store.study)
        rows, records, refused = cache(store.rows), {}, {}
        for name, now in self._code_at_start.items():
            before = store.study.code.get(name, CodeRecord())
            is_in_run, is_redone = name in store.wanted.methods, name in store.redo
            method, edited = store.study.methods[name], _is_edited(before, now)
            needs_fits = is_in_run or _may_be_affected(before, now, method)
            if not (needs_fits or method.estimand in self._scenario.config.estimands):
                continue
            if is_redone and is_in_run and (edited or store.shard.total == 1):
                records[name] = now.replacing(before)
            elif not len(results := _results(rows(), name)):
                records[name] = now.replacing(before) if edited else now.continuing(before)
            else:
                effort = _EFFORT_AFTER_EDIT if edited else _USUAL_EFFORT
                objection = _truth_change(request, method, results)
                if needs_fits and not objection:
                    found = _compare(request, store.study, name, results, effort, dispatcher)
                    if not (objection := _objection(found, edited)):
                        _warn_of_doubts(name, found, edited)
                        if is_in_run and not found.n_compared:
                            _warn_of_no_check(name)
                        records[name] = now.continuing(before)
                if objection and is_redone:
                    records[name] = now.replacing(before)
                elif objection:
                    refused[name] = objection
        if refused:
            raise InputError(_refusal(store, refused, "since they were computed"))
        return records

    def after(self, request: Request, store: Store, dispatcher: Dispatcher) -> None:
        """Looks for an edit made during the run.

        A worker keeps the code that it has loaded, but one that starts later loads the new code,
        and a data file may be read anew by every fit.
        """
        seconds = max(_CLOSING_SECONDS, _CLOSING_SHARE * (time.monotonic() - self._start))
        rows, refused = cache(store.rows), {}
        for name, now in self._current_code(store.study).items():
            if name not in store.wanted.methods:
                continue
            results, effort = _results(rows(), name), Effort(fewest=0, seconds=seconds)
            found = _compare(request, store.study, name, results, effort, dispatcher)
            if found.difference and found.is_reproducible:
                refused[name] = found.difference
            elif _is_edited(self._code_at_start[name], now):
                EDITED_DURING_RUN.warn(
                    f"The code behind {name} was edited during this run of {self._scenario.name}, "
                    "so its results may be of the old code, or of both versions. Run the command "
                    "again to have that checked.",
                    name,
                )
            elif found.difference:
                _warn_of_doubts(name, found, edited=False)
        if refused:
            raise InputError(_refusal(store, refused, "during this run"))

    def _current_code(self, study: Manifest) -> dict[str, CodeRecord]:
        """The current hashes of the user's code, for each method whose results depend on it."""
        generators = [variant.config.generator for variant in self._scenario.variants]
        dumped = [each.model_dump() for each in generators if each]
        shared = frozenset(named_code([study.model_dump(include={"metrics"}), dumped]))
        hashes = cache(lambda names: statement_hashes(names, self._scenario.folder))
        return {
            name: CodeRecord(method_hashes=hashes(own), shared_hashes=hashes(shared))
            for name, method in study.methods.items()
            if (own := frozenset(own_code(method))) or shared
        }


def _compare(
    request: Request,
    study: Manifest,
    name: str,
    results: pa.Table,
    effort: Effort,
    dispatcher: Dispatcher,
) -> Agreement:
    folder, method = request.scenario.folder, study.methods[name]
    templates = [Task(cell, (), (method,), (), folder, request.measures) for cell in request.cells]
    is_outdated = outdated(study, results, [name])
    return compare_with_stored(templates, results, is_outdated, effort, dispatcher)


def _truth_change(request: Request, method: MethodSpec, results: pa.Table) -> str:
    """Describes any change in the true value of a user's estimand since the rows were stored."""
    if method.estimand not in request.scenario.config.estimands:
        return ""
    for (cell_at, _, horizon_at), positions in request.groups(results, [method]):
        cell, stored = request.cells[cell_at], results["ate_true"][int(positions[0])].as_py()
        if method.estimand not in cell.truths:  # no method of this run has that estimand
            return ""
        now = cell.truths[method.estimand][horizon_at]
        if _differs(stored, now):
            where = cell.vary | {"setting": cell.setting.label}
            where["tau"] = f"{cell.population.horizons[horizon_at].tau:.4g}"
            was, now_is = ("unknown" if x is None else f"{x:.7g}" for x in (stored, now))
            return f"with {describe_values(where)}, the true value was {was} and is now {now_is}"
    return ""


def _differs(first: float | None, second: float | None) -> bool:
    if first is None or second is None:
        return first != second
    return not math.isclose(first, second, rel_tol=1e-6, abs_tol=1e-12)


def _results(rows: pa.Table, method: str) -> pa.Table:
    """The method's rows that hold a result."""
    has_result = pc.is_in(rows["status"], pa.array([OK, WARNING]))
    return rows.filter(pc.and_(pc.equal(rows["method"], method), has_result))


def _is_edited(before: CodeRecord, now: CodeRecord) -> bool:
    return is_edited(before.method_hashes, now.method_hashes) or is_edited(
        before.shared_hashes, now.shared_hashes
    )


def _may_be_affected(before: CodeRecord, now: CodeRecord, method: MethodSpec) -> bool:
    """Whether a stored method that this run leaves out must still be checked for edits.

    Its rows will be compared with new ones, so both must come from the same generator and metrics.
    But an edit to the method's own code, or its deletion, must not stop the other methods.
    """
    return not own_code(method) or is_edited(before.shared_hashes, now.shared_hashes)


def _objection(found: Agreement, edited: bool) -> str:
    """The reason why a method's stored rows cannot be kept, or an empty string if they can."""
    if found.difference and found.is_reproducible:
        return found.difference
    if edited and found.difference:
        return (
            "its code has changed, and its fits cannot show that this is harmless, since it does "
            "not give the same numbers twice (draw from its random_state)"
        )
    if edited and not found.n_compared:
        return "its code has changed, and this run can repeat none of its stored fits"
    return ""


def _warn_of_doubts(name: str, found: Agreement, edited: bool) -> None:
    redo = f"--redo {shlex.quote(name)}"
    if found.difference:
        NOT_REPRODUCIBLE.warn(
            f"{name} does not give the same numbers twice, so its rows cannot be reproduced, and "
            "an edit to it may go unnoticed. Draw its random numbers from its random_state, and "
            f"then add {redo}.",
            name,
        )
    elif edited:
        EDIT_ACCEPTED.warn(
            f"A file behind {name} was edited, but its stored rows are kept, since the "
            f"{found.n_compared} that were computed again are unchanged. If the edit changes only "
            f"some of its fits, add {redo}.",
            name,
        )


def _warn_of_no_check(name: str) -> None:
    NOT_CHECKED.warn(
        f"This run cannot repeat a fit of {name}, as when it asks only for new settings or levels, "
        "so an edit to a file that the stored fits read may go unnoticed.",
        name,
    )


def _refusal(store: Store, refused: dict[str, str], when: str) -> str:
    lines = "".join(f"\n  {name}: {objection}" for name, objection in refused.items())
    pending = store.redo if not store.has_begun else ()
    option = shlex.quote(",".join(dict.fromkeys([*pending, *refused])))
    return (
        f"{store.folder} has rows whose code, or a file or library that it uses, has changed "
        f"{when}. Old and new rows must not be averaged together:{lines}\nUndo the change, or "
        f"replace the rows of {listing(refused)} and keep all others with --redo {option}"
    )
