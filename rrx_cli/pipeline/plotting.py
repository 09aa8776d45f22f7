"""An optional figure, whose file is claimed before the work and published after it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rrx_cli.drawing import image_format, require_plotting, save_figure
from rrx_cli.outputs.publish import Rules, publishing_file


@contextmanager
def figure_file(
    path: str | None, overwrite: bool, inputs: Sequence[str]
) -> Iterator[Callable[[Any], None] | None]:
    """Gives the function that saves the figure, or None if no figure is wanted."""
    if not path:
        yield None
        return
    require_plotting("--plot", path)
    with publishing_file(path, Rules(overwrite, inputs)) as publication:
        yield lambda figure: save_figure(figure, publication.only, image_format(path))
