from __future__ import annotations

from typing import Any

from rrx_cli.cli.command import command
from rrx_cli.cli.console import Console
from rrx_cli.cli.options import CONFIG, LOCAL_RUN
from rrx_cli.cli.summaries import accuracy_lines


@command(
    "SCORE...",
    ["truth", "plot", "overwrite", CONFIG, *LOCAL_RUN],
    [
        "rrx evaluate rrx_out/scene_score.tif --truth truth.tif",
        "rrx evaluate */scene_score.tif --truth targets.geojson --plot roc.png",
    ],
)
def evaluate(paths: tuple[str, ...], flags: dict[str, Any]) -> None:
    """Measure score rasters against known targets.

    Gives the ROC AUC, the average precision (AP), and the detection rate (Pd) at three
    false-alarm rates.
    """
    console = Console.of(flags)
    from rrx_cli.workflows.evaluate import evaluate_scores

    results = evaluate_scores(paths, console.settings, console)
    for result in results:
        console.result(result, [])
    console.result(None, accuracy_lines(results, "score"))
