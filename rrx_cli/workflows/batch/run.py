"""Decides what each scene needs, has it done, and keeps the record."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import time
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from rrx_cli.engine.runner import running, usable_cores
from rrx_cli.errors import RrxError, UsageError
from rrx_cli.feedback import Feedback
from rrx_cli.outputs.publish import clear_leftovers, writing
from rrx_cli.outputs.rasters import rehearse
from rrx_cli.parameters import parameters_of
from rrx_cli.pipeline.detector_setup import DetectorSetup, set_up_detector
from rrx_cli.pipeline.provenance import result_settings, score_settings
from rrx_cli.pipeline.results import check_output_options, output_files, output_folder
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.user_masks import files_of_mask
from rrx_cli.settings import OPTIONS, OutputSettings, SceneSettings, Settings
from rrx_cli.workflows.batch.discovery import Discovery, Found, fingerprint, is_arriving
from rrx_cli.workflows.batch.state import (
    DONE,
    EMPTY,
    FAILED,
    PENDING,
    RETRY,
    STATE_FOLDER,
    WAITING,
    Entry,
    State,
)
from rrx_cli.workflows.batch.summary import row_of, write_summary
from rrx_cli.workflows.batch.task import Outcome, Task
from rrx_cli.workflows.batch.workers import run_in_processes, run_on_cluster

PROCESS, SKIP, WAIT = "process", "skip", "wait"


@dataclass(frozen=True)
class Step:
    """What this run did about a scene, or in a dry run would do."""

    action: str
    reason: str
    outcome: Outcome

    @property
    def is_failure(self) -> bool:
        return self.action == PROCESS and self.outcome.entry.status in (FAILED, RETRY)

    def describe(self) -> dict[str, Any]:
        return row_of(self.outcome.entry) | {"action": self.action, "reason": self.reason}


def run_batch(
    inputs: Sequence[str], settings: Settings, feedback: Feedback
) -> Generator[Step, None, None]:
    setup, output = set_up_detector(settings), output_folder(settings.output)
    check_output_options(settings.output)
    if settings.run.scheduler and settings.batch.jobs > 1:
        raise UsageError("--jobs does not apply with --scheduler: the cluster's threads decide")
    digest = _settings_digest(settings, setup, feedback)
    with writing(output), ExitStack() as stack:
        if not settings.batch.dry_run:
            (output / STATE_FOLDER).mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(FileLock(output / STATE_FOLDER / "lock", timeout=0))
            except Timeout:
                feedback.notice(f"another run is at work in {output}, so this one does nothing")
                return
        state = State(output)
        if not settings.batch.dry_run:
            _clear_unfinished(state, output)
        discovery = _discover(inputs, settings.scene, state, output)
        if names := [os.path.basename(path) for path in discovery.passed_over]:
            more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
            feedback.notice(f"passed over as sidecars or pictures: {', '.join(names[:3])}{more}")
        plan = [
            (found, _decide(found, state, digest, settings, output))
            for found in discovery.found.values()
        ]
        problems = [Entry(path, "", RETRY, error=text) for path, text in discovery.problems.items()]
        yield from (Step(PROCESS, "unreadable", Outcome(entry)) for entry in problems)
        if settings.batch.dry_run:
            yield from (step for _, step in plan)
            return

        todo = {
            f.key: (f, step) for f, step in plan if step.action == PROCESS and not step.is_failure
        }
        if todo and settings.output.co:
            _rehearse(settings.output, output)
        state.record((step.outcome.entry for _, step in plan if step.action != SKIP), durable=True)
        stack.callback(lambda: write_summary(output, [*state.entries.values(), *problems]))
        stack.callback(_clear_unfinished, state, output)
        yield from (step for found, step in plan if found.key not in todo)
        if todo:
            work = [(found, step.outcome.entry) for found, step in todo.values()]
            outcomes = stack.enter_context(
                closing(_execute(work, settings, setup, output, feedback))
            )
            for outcome in feedback.track(outcomes, len(work), "Scenes"):
                if outcome.entry.status != DONE:  # a crash leaves its staging folder
                    clear_leftovers((output / outcome.entry.name).parent)
                state.record([outcome.entry])
                yield replace(todo[outcome.entry.scene][1], outcome=outcome)


def _rehearse(settings: OutputSettings, output: Path) -> None:
    """A bad --co is the command's fault, and must not be held against every scene."""
    folder = output / STATE_FOLDER / "trial"
    folder.mkdir(exist_ok=True)
    try:
        rehearse(Grid(32, 32), folder, settings.format, settings.co)
    finally:
        shutil.rmtree(folder)


def _clear_unfinished(state: State, output: Path) -> None:
    unfinished = (entry for entry in state.entries.values() if entry.status == PENDING)
    for folder in {os.path.dirname(entry.name) for entry in unfinished}:
        clear_leftovers(output / folder)


def _discover(
    inputs: Sequence[str], settings: SceneSettings, state: State, output: Path
) -> Discovery:
    claimed = {f"{output}/{entry.name}" for entry in state.entries.values()}
    ignored = [os.path.realpath(paths.locate(path)) for path in settings.exclude or ()]
    discovery = Discovery(str(output), settings.stack, claimed, ignored)
    for typed in inputs:
        discovery.add(typed)
    return discovery


def _settings_digest(settings: Settings, setup: DetectorSetup, feedback: Feedback) -> str:
    """Of what differs from the defaults, so that an option added later redoes nothing."""
    declared = OPTIONS | parameters_of(type(setup.detector))
    values = score_settings(settings.scene, setup) | result_settings(
        settings.threshold, settings.output
    )
    values = {name: value for name, value in values.items() if value != declared[name].default}
    if setup.saved:
        with paths.reading(setup.saved.path), paths.open_binary(setup.saved.path) as file:
            values["model"] = hashlib.sha256(file.readall()).hexdigest()
    if settings.scene.exclude:
        files = [f for path in settings.scene.exclude for f in files_of_mask(path, feedback)]
        values["exclude"] = values["exclude"], fingerprint(files)[0]
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:20]


def _decide(found: Found, state: State, digest: str, settings: Settings, output: Path) -> Step:
    old = state.entry_for(found)
    fresh = Entry(
        old.scene, old.name, settings=digest, memory=settings.run.memory, published=old.published
    )
    try:
        mark, modified = fingerprint(found.files)
    except RrxError as error:
        return Step(PROCESS, "unreadable", Outcome(replace(fresh, status=RETRY, error=str(error))))
    if not old.fingerprint:
        reason = "new"
    elif old.fingerprint != mark:
        reason = "changed"
    elif old.settings != digest:
        reason = "other settings or model"
    elif old.status not in (DONE, EMPTY, FAILED) or (
        old.status == FAILED and (settings.batch.retry_failed or settings.run.memory > old.memory)
    ):
        reason = "retry"
    elif old.status == DONE and not all(
        os.path.exists(f"{output}/{file}")
        for file in output_files(old.name, settings.output).values()
    ):
        reason = "results missing"
    else:
        return Step(SKIP, "unchanged", Outcome(old))
    if is_arriving(found):
        return Step(WAIT, "partly downloaded", Outcome(replace(fresh, status=WAITING)))
    # A date far in the future is a wrong clock, and would make the scene wait for ever.
    if abs(time.time() - modified) < settings.batch.min_age:
        return Step(WAIT, "younger than --min-age", Outcome(replace(fresh, status=WAITING)))
    return Step(PROCESS, reason, Outcome(replace(fresh, fingerprint=mark)))


def _execute(
    work: Sequence[tuple[Found, Entry]],
    settings: Settings,
    setup: DetectorSetup,
    output: Path,
    feedback: Feedback,
) -> Generator[Outcome, None, None]:
    cores = settings.run.threads or usable_cores()
    jobs = min(settings.batch.jobs, len(work), cores)
    threads = settings.run.threads or 1 if settings.run.scheduler else cores // jobs
    # Workers may stand in another directory.
    exclude = tuple(map(paths.locate, settings.scene.exclude or ()))
    model = setup.settings.model and paths.locate(setup.settings.model)
    own = settings.changed(threads=threads, scheduler=None, exclude=exclude or None)
    setup = replace(setup, settings=replace(setup.settings, model=model))
    tasks = [Task(found, entry, own, setup, output) for found, entry in work]
    if not settings.run.scheduler:
        yield from run_in_processes(tasks, jobs)
        return
    with running(settings.run, feedback) as runner:
        assert runner.cluster
        folders = {os.path.dirname(found.typed[0]): found.typed[0] for found, _ in work}
        needed = [str(output / STATE_FOLDER / "lock"), *folders.values(), *exclude]
        runner.cluster.require_paths(needed)
        yield from run_on_cluster(tasks, runner.cluster)
