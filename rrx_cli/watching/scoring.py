"""Scores a pass of a site against its history, and adds it to that history."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rrx_cli.detectors.base import Array
from rrx_cli.detectors.series.small import FEWEST_VIEWS
from rrx_cli.engine.runner import Runner
from rrx_cli.errors import Feedback
from rrx_cli.files.paths import Location
from rrx_cli.frozen import frozen
from rrx_cli.geo.grid import Window
from rrx_cli.scene.source import Source
from rrx_cli.watching.blocks import Blocks, occupied_squares
from rrx_cli.watching.comparison import (
    Comparison,
    comparison_for,
    fitted,
    levelled,
    recent_passes,
    score_block,
)
from rrx_cli.watching.history import QUICKLY, SEASON, YEAR, History, MemoryFile, Visit, cells_of
from rrx_cli.watching.viewing import view_pass

FEWEST_PASSES = FEWEST_VIEWS + 2
"""A change needs clear views before it, and two after."""
_SETTLED_PASSES = 8
# Wide change is averaged over 18×18 pixels, and needs unchanged ground beside that.
_ROOMY_SIDE = 48
# In logs: a fall of the whole site that is worth a word.
_SITE_FALL = 0.35


class ScoreStore(Protocol):
    """Takes the scores of a pass, block by block."""

    def write(self, window: Window, scores: Array, sudden: Array) -> None:
        """Scores are 1 at the automatic threshold, and NaN where the pass did not see the ground.

        `sudden` marks the pixels that differ from their recent views, not only from last year's.
        """


@frozen
class PassSummary:
    """How many pixels a pass saw, and at how many of them it could have found a change."""

    seen: int
    compared: int
    year_compared: int
    """Those that were compared with a year before."""


def score_pass(
    history: History,
    visit: Visit,
    source: Source,
    earlier: Sequence[Visit],
    runner: Runner,
    store: ScoreStore,
) -> PassSummary:
    """Scores a pass on the site's grid, and adds it to the history in place of any of its key.

    `earlier` are the scored passes before it, oldest first. The passes after it, if any, must be
    scored again.
    """
    blocks = Blocks(history.extent, history.channels, runner)
    if runner.cluster:
        history.folder.mkdir(parents=True, exist_ok=True)
        runner.cluster.require_paths([Location.parse(history.folder), *source.files()])
    memory = _memory_after(history, earlier, blocks)
    recent = recent_passes(history, earlier)
    own, expected_level, sample = view_pass(history, visit, source, recent, blocks)
    comparison = comparison_for(history, own, earlier, memory)
    comparison = levelled(comparison, expected_level, blocks, sample)
    summary = _score(history, fitted(comparison, blocks, sample), blocks, store)
    history.finish(visit, comparison.own.notes)
    _warn_if_all_changed(comparison, runner.feedback)
    return summary


def limits(visits: Sequence[Visit]) -> list[str]:
    """Sentences on what a site with these passes, oldest first, cannot see yet."""
    if len(visits) < FEWEST_PASSES:
        return [
            f"The site has only {len(visits)} of the {FEWEST_PASSES} passes that finding a change "
            f"takes: {FEWEST_VIEWS} clear ones before it, and 2 after. Until then nothing is found."
        ]
    sentences = []
    if len(visits) < _SETTLED_PASSES:
        sentences.append(
            f"The site has only {len(visits)} passes. Until it has about {_SETTLED_PASSES}, faint "
            "changes may be missed, and restless ground such as surf may be flagged."
        )
    if visits[-1].acquired < (ready := visits[FEWEST_VIEWS - 1].acquired + YEAR - SEASON):
        sentences.append(
            "Slow change, such as a winter's felling, shows only against the same season of the "
            f"year before. The site has no such passes until about {ready:%Y-%m-%d}."
        )
    return sentences


def _warn_if_all_changed(comparison: Comparison, feedback: Feedback) -> None:
    """What happens to the whole site is taken for light and season, and so has no score."""
    passes = [each for each in (comparison.own, *comparison.recent) if not each.notes.is_hazy]
    if len(passes) < FEWEST_PASSES or comparison.own.notes.is_hazy:
        return
    first_seen, last_absent = passes[1].visit.acquired, passes[2].visit.acquired
    exposures = np.array([each.notes.exposure for each in passes[:10]])
    # The least that either later pass lies below any earlier one, as haze comes and goes.
    fall = (exposures[2:].min(axis=0) - exposures[:2].max(axis=0)).max()
    if fall > _SITE_FALL and first_seen - last_absent <= QUICKLY:
        feedback.warn(
            f"most of the site grew {1 - np.exp(-fall):.0%} darker in some band between "
            f"{last_absent:%Y-%m-%d} and {first_seen:%Y-%m-%d}, and stayed so. rrx cannot tell a "
            "burn or flood of a whole site from a turn of season, so look at those passes"
        )


def limits_of_size(height: int, width: int) -> list[str]:
    """A sentence on what a site of this size cannot see, if it is very small."""
    if height * width >= _ROOMY_SIDE**2:
        return []
    return [
        f"The site has only {width}×{height} pixels, so a wide change, such as a burn or a flood, "
        f"may be missed. Give it scenes of at least {_ROOMY_SIDE}×{_ROOMY_SIDE}, with unchanged "
        "ground around the place."
    ]


def _memory_after(history: History, visits: Sequence[Visit], blocks: Blocks) -> MemoryFile:
    """The memory after the last of these passes, worked out again if it was pruned."""
    start = len(visits)
    while start and not history.has_memory(visits[start - 1]):
        start -= 1
    memory = history.memory(visits[start - 1]) if start else history.blank_memory()
    for own in history.kept(visits[start:]):
        comparison = comparison_for(history, own, visits[: visits.index(own.visit)], memory)
        occupied = set()
        for window in blocks.windows:
            occupied |= occupied_squares(window, own.images.is_clear.read(cells_of(window))[0])
        _score(history, fitted(comparison, blocks, blocks.sample_with(occupied)), blocks, None)
        memory = history.memory(own.visit)
    return memory


def _score(
    history: History, comparison: Comparison, blocks: Blocks, store: ScoreStore | None
) -> PassSummary:
    """Writes the scores, and the memory after the pass."""
    memory, site = history.begin_memory(comparison.own.visit), Window(0, 0, *history.shape)
    compared = year_compared = 0
    for window, block in blocks.run("Scoring", score_block, comparison):
        for planes, values in zip(memory, block.memory, strict=True):
            if values is not None:
                planes.write(window if planes.extent == blocks.extent else cells_of(window), values)
        compared += block.compared
        year_compared += block.year_compared
        if store is not None:
            part = window.clipped(site)
            own = part.within(window)
            store.write(part, block.scores[own], block.is_sudden[own])
    history.finish_memory(comparison.own.visit)
    return PassSummary(comparison.own.notes.seen, compared, year_compared)
