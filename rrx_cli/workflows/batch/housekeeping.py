"""The output folder around a run: its lock, a trial write, and what dead runs left in it."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout

from rrx_cli.outputs.publish import clear_leftovers
from rrx_cli.outputs.rasters import rehearse
from rrx_cli.scenes.grid import Grid
from rrx_cli.settings import OutputSettings
from rrx_cli.workflows.batch.entry import Entry
from rrx_cli.workflows.batch.state import STATE_FOLDER


def lock_path(output: Path) -> Path:
    return output / STATE_FOLDER / "lock"


def take_lock(output: Path, stack: ExitStack) -> bool:
    """False if another run has it."""
    (output / STATE_FOLDER).mkdir(parents=True, exist_ok=True)
    try:
        stack.enter_context(FileLock(lock_path(output), timeout=0))
    except Timeout:
        return False
    return True


def try_creation_options(output: Path, settings: OutputSettings) -> None:
    """A bad --co is the command's fault, and must not be held against every scene."""
    folder = output / STATE_FOLDER / "trial"
    folder.mkdir(exist_ok=True)
    try:
        rehearse(Grid(32, 32), folder, settings.format, settings.co)
    finally:
        shutil.rmtree(folder)


def clear_leftovers_of(entries: Iterable[Entry], output: Path) -> None:
    for folder in {os.path.dirname(entry.name) for entry in entries}:
        clear_leftovers(output / folder)
