"""The `rrx` command. Each subcommand's module is imported only when it is needed."""

from __future__ import annotations

import gc
import importlib
import os
import sys

import click

from rrx_cli.blas import ONE_BLAS_THREAD
from rrx_cli.version import __version__

_COMMANDS = (
    "watch",
    "detect",
    "change",
    "info",
    "threshold",
    "fit",
    "batch",
    "review",
    "learn",
    "evaluate",
    "compare",
    "tune",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(
            importlib.import_module(f"rrx_cli.cli.{cmd_name}"), cmd_name
        )
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in _COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            from rrx_cli.errors import redact, suggestion

            hint = suggestion(args[0], _COMMANDS) or " To score a scene: rrx detect SCENE"
            ctx.fail(redact(f"No such command '{args[0]}'.{hint}"))
        return super().resolve_command(ctx, args)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from rrx_cli.cli.help import write_detectors, write_examples

        write_detectors(formatter)
        write_examples(formatter, ["rrx detect scene.tif", "rrx detect -h"])


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="rrx", message="%(prog)s %(version)s")
def rrx() -> None:
    """Find anomalous pixels in hyperspectral and multispectral rasters."""


def run() -> None:
    """Runs the command line: the entry point of the `rrx` program."""
    ONE_BLAS_THREAD.set_for_good()
    if sys.platform == "linux":  # a run calls few of the functions that GDAL links to
        sys.setdlopenflags(os.RTLD_LAZY)
    # Imports make many objects and no garbage.
    gc.set_threshold(200_000)
    try:
        rrx(prog_name="rrx")
    finally:
        gc.freeze()
