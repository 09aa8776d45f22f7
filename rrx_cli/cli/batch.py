from __future__ import annotations

import sys
from collections import Counter
from contextlib import closing
from typing import TYPE_CHECKING, Any

from rrx_cli.cli.command import command
from rrx_cli.cli.console import Console
from rrx_cli.cli.options import CONFIG, DETECTOR, RESULTS, RUN, SCENE, reworded
from rrx_cli.cli.summaries import nearby
from rrx_cli.settings import names_in
from rrx_cli.text import counted, path_list

if TYPE_CHECKING:
    from rrx_cli.workflows.batch.run import Step


@command(
    "INPUT...",
    [
        reworded("stack", help="The rasters in each folder are the bands of one scene."),
        *(name for name in (*SCENE, *DETECTOR, *RESULTS) if name not in ("stack", "overwrite")),
        reworded("overwrite", help="Also replace files that this batch did not write."),
        *names_in("Batch"),
        CONFIG,
        *RUN,
    ],
    [
        "rrx batch drops -o results --model model.npz --min-age 120 -q",
        "find drops -name '*.tif' | rrx batch - -o results --jobs 4",
    ],
)
def batch(paths: tuple[str, ...], flags: dict[str, Any]) -> int:
    """Score many scenes, each only once; safe under cron.

    INPUT is a folder (searched recursively), a file, a glob, or - for a list on standard input.
    The exit code is 1 if a scene failed in this run.
    """
    console = Console.of(flags)
    from rrx_cli.workflows.batch.run import run_batch

    inputs = [
        path
        for typed in paths
        for path in (path_list(sys.stdin.buffer.read()) if typed == "-" else [typed])
    ]
    tally: Counter[str] = Counter()
    failed = False
    with closing(run_batch(inputs, console.settings, console)) as steps:
        for step in steps:
            tally[_show(step, console)] += 1
            failed |= step.is_failure
    totals = ", ".join(f"{count:,} {what}" for what, count in tally.items())
    console.result(None, [counted(tally.total(), "scene") + (f": {totals}" if totals else "")])
    return int(failed)


def _show(step: Step, console: Console) -> str:
    """Prints a scene's lines, and returns the word that it is counted under."""
    entry, settings = step.outcome.entry, console.settings
    scene = nearby(entry.scene)
    word = {"wait": "waiting", "skip": "unchanged"}.get(step.action, entry.status)
    detail = step.reason
    if step.is_failure:
        word, detail = "failed", "to be tried again" if entry.status == "retry" else ""
        trace = step.outcome.trace if settings.run.verbose else ""
        console.echo(f"{trace}Error: {entry.error}", err=True)
    elif word == "pending":
        word, detail = "to do", f"{step.reason}; as {entry.name}"
    elif word == "done":
        detail = f"{counted(entry.counts['anomalies'], 'pixel')} flagged"
    elif step.action == "process":
        detail = "no valid pixel" if word == "empty" else entry.warnings[0]
    elif entry.status == "failed":
        word = "skipped as bad"
    for message, serious in step.outcome.messages:
        if serious or settings.run.verbose:
            console.show(f"{scene}: {message}", serious)
    listed = step.action != "skip" or settings.batch.dry_run or settings.run.verbose
    console.result(
        step.describe(), [f"{word:9} {scene}" + (f" ({detail})" if detail else "")] * listed
    )
    return word
