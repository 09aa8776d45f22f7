"""`rrx evaluate`: how well score rasters find the known targets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rrx_cli.engine.runner import running_locally
from rrx_cli.errors import UsageError
from rrx_cli.evaluation.plots import roc_figure
from rrx_cli.evaluation.truth import open_truth
from rrx_cli.feedback import Feedback
from rrx_cli.pipeline.plotting import figure_file
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.rasters import open_scores
from rrx_cli.settings import Settings


def evaluate_scores(
    typed: Sequence[str], settings: Settings, feedback: Feedback
) -> list[dict[str, Any]]:
    if not settings.evaluation.truth:
        raise UsageError("say where the targets are with --truth FILE")
    located = [paths.locate(path) for path in typed]
    inputs = [*located, settings.evaluation.truth]
    with (
        running_locally(settings.run, feedback),
        figure_file(settings.evaluation.plot, settings.output.overwrite, inputs) as save,
    ):
        results = []
        for path in located:
            scores = open_scores(path, feedback)
            results.append(
                open_truth(settings.evaluation.truth, scores.grid, feedback).judge(scores)
            )
            scores.source.close()
        if save:
            names = [paths.stem(path) for path in located]
            names = names if len(set(names)) == len(names) else list(map(paths.shown, typed))
            save(roc_figure([(n, result, None) for n, result in zip(names, results, strict=True)]))
    return [
        {"score": paths.shown(path), **result.describe()}
        for path, result in zip(typed, results, strict=True)
    ]
