"""Notices that a user's code no longer gives the stored rows, which new ones must then not join.

Digests of the code say whether to look. A few stored fits, computed again, say whether the edit
matters. Only where they cannot does it count whether statements in use have changed.
"""

import shlex
import warnings

import pyarrow as pa

from pvrf_sim.basics.errors import DataWarning, InputError, listing
from pvrf_sim.study.execution.backlog import Request
from pvrf_sim.study.execution.code_digest import code_digests
from pvrf_sim.study.execution.dispatcher import Dispatcher
from pvrf_sim.study.execution.refits import Finding, compare_with_stored, with_results
from pvrf_sim.study.replication.task import Task
from pvrf_sim.study.scenario.loading import Scenario
from pvrf_sim.study.store.corrections import outdated
from pvrf_sim.study.store.manifest import CodeDigest, CodeRecord
from pvrf_sim.study.store.writer import Store


def checked_code(request: Request, store: Store, dispatcher: Dispatcher) -> dict[str, CodeRecord]:
    """What ``store.begin`` is to record. The request has the stored cells that the run can draw."""
    scenario, study = request.scenario, store.study
    records, refused, rows = {}, {}, None
    for name, digest in code_digests(scenario, study.methods).items():
        before, is_redone = study.code.get(name), name in store.redo
        if not is_redone and not _needs_check(before, digest, name in store.wanted.methods):
            continue
        rows = store.rows() if rows is None else rows
        results = with_results(rows, name)
        # Asked to, it also replaces rows of an earlier version that a few fits cannot tell apart.
        has_older_rows = before is not None and before.first != digest.logic
        if has_older_rows and (is_redone or not len(results)):
            records[name] = CodeRecord.starting(digest, after=before)
            continue
        method = study.methods[name]
        patterns = [
            Task(cell, (), (method,), cell.population.horizons, scenario.folder, request.measures)
            for cell in request.cells
        ]
        is_outdated = outdated(study, results, [name])
        finding = compare_with_stored(patterns, results, is_outdated, dispatcher)
        objection = _objection(finding, before, digest)
        if is_redone and (objection or (before is None and finding.difference)):
            records[name] = CodeRecord.starting(digest, after=before or CodeRecord.starting(digest))
        elif objection:
            refused[name] = objection
        else:
            records[name] = _accepted(name, finding, before, digest, results)
    if refused:
        raise InputError(_refusal(store, refused))
    return records


def warn_of_edits_meanwhile(scenario: Scenario, store: Store) -> None:
    """A worker keeps the code that it has loaded, but one that starts later loads the new."""
    code, now = store.study.code, code_digests(scenario, store.wanted.methods)
    if names := [name for name in now if name in code and now[name].logic != code[name].logic]:
        warnings.warn(
            f"The code behind {listing(names)} was edited during this run of {scenario.name}, and "
            "some fits may have used the new version. Run the command again to have that checked.",
            DataWarning,
            stacklevel=2,
        )


def _needs_check(before: CodeRecord | None, digest: CodeDigest, is_in_run: bool) -> bool:
    if is_in_run:
        return before is None or before.files != digest.files
    # Its rows will stand beside new ones, so they must be of the same metrics and generator.
    return before is not None and before.shared != digest.shared


def _objection(finding: Finding, before: CodeRecord | None, digest: CodeDigest) -> str:
    if finding.difference and finding.is_repeatable:
        return finding.difference
    if before is None or before.logic == digest.logic:
        return ""
    if finding.difference:
        return (
            "its code has changed, and its fits cannot show that this is harmless, since it does "
            "not give the same numbers twice (draw from its random_state)"
        )
    if not finding.is_compared:
        return "its code has changed, and this run can repeat none of its stored fits"
    return ""


def _accepted(
    name: str, finding: Finding, before: CodeRecord | None, digest: CodeDigest, results: pa.Table
) -> CodeRecord:
    if before is None and finding.difference:
        warnings.warn(
            f"{name} does not give the same numbers twice, so whether its stored rows are of "
            f"today's code is unknown. If they are not, add --redo {shlex.quote(name)}.",
            DataWarning,
            stacklevel=2,
        )
    # With no digest of the files, the next run looks again.
    unchecked = {"files": ""} if len(results) and not finding.is_compared else {}
    record = before or CodeRecord.starting(digest)
    return record.model_copy(update=digest.model_dump() | unchecked)


def _refusal(store: Store, refused: dict[str, str]) -> str:
    lines = "".join(f"\n  {name}: {objection}" for name, objection in refused.items())
    option = shlex.quote(",".join(dict.fromkeys([*store.redo, *refused])))
    return (
        f"{store.folder} has rows from code that has changed since, and old and new rows would be "
        f"averaged together:{lines}\nUndo the edit, or replace the rows of {listing(refused)} "
        f"and keep all others with --redo {option}"
    )
