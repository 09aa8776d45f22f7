"""`rrx detect`: open, fit, score, threshold, publish."""

from __future__ import annotations

import os
from collections.abc import Sequence

from rrx_cli.engine.runner import running
from rrx_cli.engine.store import ScoreFile
from rrx_cli.errors import PassingError
from rrx_cli.feedback import Feedback
from rrx_cli.outputs.report import Report, new_report
from rrx_cli.scenes import paths
from rrx_cli.scenes.opening import open_scene
from rrx_cli.scenes.scene import CLOUDS, EXCLUDED, FILL
from rrx_cli.text import number_ranges
from rrx_cli.workflows.method import Method, result_settings
from rrx_cli.workflows.models import scalars
from rrx_cli.workflows.results import check_output_options, provenance, results_for
from rrx_cli.workflows.scoring import Timings, fit_and_score


def detect_scene(
    typed: Sequence[str],
    method: Method,
    feedback: Feedback,
    name: str | None = None,
    command: str = "detect",
) -> Report:
    settings, timings = method.settings, Timings()
    check_output_options(settings)
    if settings.pfa and settings.censor:
        feedback.warn("--censor narrows the background, so more than the --pfa share is flagged")
    with running(settings, feedback) as runner:
        scene = runner.closing(open_scene(typed, settings, feedback))
        located, files = [paths.locate(path) for path in typed], scene.files()
        before = _state_of(files)
        if runner.cluster:
            runner.cluster.require_paths(files)
        protected = files + ([method.saved.path] if method.saved else [])
        name = name or paths.stem(located[0])
        with results_for(name, scene.grid, protected, settings, with_scores=True) as results:
            scratch = results.publication.scratch
            # Even a single pass gains from the copy, since its windows may split a stored block.
            source = scene if runner.cluster else scene.for_several_passes(scratch)
            scored = fit_and_score(
                source, method, runner, lambda: ScoreFile(scene.grid, scratch), timings
            )
            inputs, fit = list(map(paths.shown, located)), scalars(scored.fitted)
            used = method.score_settings(scored.fitted.model)
            tags = provenance(inputs, used)
            tags["RRX_BANDS"] = number_ranges(index + 1 for index in scored.scene.indexes)
            tags |= {f"RRX_{key.upper()}": str(value) for key, value in fit.items()} | tags
            with timings.of("write"):
                reference = method.saved.scores.percentile if method.saved else None
                layer, tally = scored.store.layer, scored.tally
                part = results.write(layer, tally.valid, tags, runner, scored, reference)
            scored.store.discard()
            part["counts"] |= {rule: tally.left_out[rule] for rule in (FILL, CLOUDS, EXCLUDED)}
            if _state_of(files) != before:
                raise PassingError(f"{scene.name} changed while it was read; run again")
            report = new_report(command) | {
                "input": {"paths": inputs, "grid": scene.grid.describe()},
                "bands": scored.scene.describe_bands(),
                "settings": used | result_settings(settings),
                "fit": fit,
                **part,
                "warnings": list(feedback.messages),
                "timings": timings.finished(),
            }
            return results.publish(report)


def _state_of(files: Sequence[str]) -> list[tuple[int, int, int]]:
    present = (os.stat(file) for file in files if os.path.exists(file))
    return [(stat.st_size, stat.st_mtime_ns, stat.st_ino) for stat in present]
