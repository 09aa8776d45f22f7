"""`rrx learn`: gather the decisions, learn a model from them, and save it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from rrx_cli.engine.runner import Runner, running
from rrx_cli.errors import Feedback, InputError, UsageError
from rrx_cli.files.paths import Href, Location
from rrx_cli.learning.learn import learn_model
from rrx_cli.learning.marks import NOT_CHANGE, MarkedScene, mark_scenes, marked_result, read_marks
from rrx_cli.learning.model import LearntModel
from rrx_cli.model import open_references
from rrx_cli.model_file import publishing_model, save_model
from rrx_cli.option_rules import Work, check_options
from rrx_cli.readers.vectors import files_of_vectors
from rrx_cli.results.decisions import ACCEPTED, CHANGE, REJECTED, read_decisions
from rrx_cli.results.result import REPORT_SUFFIX
from rrx_cli.review.listing import holds_results, list_results, local_path, watches_under
from rrx_cli.settings import Settings
from rrx_cli.text import counted


def learn_from(hrefs: Sequence[Href], settings: Settings, feedback: Feedback) -> LearntModel:
    """Learns from result folders, or from scenes and --accepted. With --output, saves the model."""
    check_options(settings, Work.LEARN)
    with running(settings.run, feedback) as runner:
        if settings.learning.accepted:
            marked = _from_files(hrefs, settings, runner)
        else:
            marked = _from_results(hrefs, runner)
        files = [file for each in marked for file in each.scene.files()]
        if runner.cluster:
            runner.cluster.require_paths(files)
        path, seed = settings.output.output, settings.detection.seed
        if not path:
            return learn_model(marked, seed, runner)
        for href in *(settings.learning.accepted or ()), *(settings.learning.rejected or ()):
            files += files_of_vectors(Location.parse(href))
        with publishing_model(path, settings.output.overwrite, files) as publication:
            model = learn_model(marked, seed, runner)
            save_model(model, publication.only)
    return replace(model, path=Location.parse(path))


def _from_files(hrefs: Sequence[Href], settings: Settings, runner: Runner) -> list[MarkedScene]:
    for href in filter(_is_result, hrefs):
        raise UsageError(
            f"{href} holds results, and --accepted goes with scenes. Give the scenes; or take the "
            f"export in with `rrx review {href} --decisions FILE`, and leave --accepted out."
        )
    feedback, chosen = runner.feedback, settings.learning
    files = [read_marks(href, ACCEPTED, feedback) for href in chosen.accepted or ()]
    files += [read_marks(href, REJECTED, feedback) for href in chosen.rejected or ()]
    scenes = open_references(hrefs, settings.scene, runner)
    marked = mark_scenes(scenes, files, feedback)
    bare = [each.scene.name for each in marked if not each.accepted and not each.rejected]
    if 0 < len(bare) < len(marked):
        count = counted(len(bare), "scene")
        feedback.notice(f"left out {count} without a decision, such as {bare[0]}")
    return marked


def _from_results(hrefs: Sequence[Href], runner: Runner) -> list[MarkedScene]:
    for href in hrefs:
        _require_results(href)
    feedback, decisions_in = runner.feedback, cache(read_decisions)
    marked, about_change = [], 0
    for summary in list_results([os.fspath(href) for href in hrefs], feedback):
        held = decisions_in(summary.folder) if summary.report_path else []
        own = [
            each for each in held if each.verdict.decision and each.scene.is_same_as(summary.scene)
        ]
        if summary.scene.kind == CHANGE:
            about_change += len(own)
        elif own:
            marked.append(marked_result(summary.load(), own, feedback))
            runner.closing(marked[-1].scene).close()  # a year of scenes would use up the handles
    if about_change and not marked:
        raise InputError(f"the decisions in {hrefs[0]} are about change. {NOT_CHANGE}")
    if about_change:
        feedback.warn(f"{counted(about_change, 'decision')} about change left out. {NOT_CHANGE}")
    if not marked:
        raise InputError(
            f"{hrefs[0]} holds no decisions, and rrx needs at least one acceptance to learn from. "
            f"Accept findings in `rrx review {hrefs[0]} --serve`, or take a page's export in with "
            "its --decisions."
        )
    return marked


def _require_results(href: Href) -> None:
    location = Location.parse(href)
    if _is_result(href):
        return
    if not location.is_virtual and not location.in_memory:
        if watches_under(local_path(os.fspath(href))):
            raise InputError(
                f"{location} is a watch, whose decisions are about change. {NOT_CHANGE}"
            )
        if not os.path.exists(location):
            raise location.unreadable("there is no such file or folder")
    raise UsageError(
        f"{location} holds no results of rrx. If it is a scene, give the things to learn with "
        "--accepted FILE."
    )


def _is_result(href: Href) -> bool:
    location = Location.parse(href)
    if location.is_virtual or location.in_memory:
        return False
    if os.path.isdir(location):
        return holds_results(local_path(os.fspath(href)))
    return location.name.endswith(REPORT_SUFFIX)
