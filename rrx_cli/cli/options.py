"""Flags, built from the declared parameters, and the sets of them that commands share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import click

from rrx_cli.parameters import Parameter
from rrx_cli.pipeline.configuration import installed_detectors
from rrx_cli.settings import OPTIONS, names_in

SCENE = names_in("Scene")
OWN_PARAMETERS = "*"
DETECTOR = ["detector", OWN_PARAMETERS, *names_in("Detector")[1:]]
RESULTS = names_in("Threshold", "Output")
RUN = names_in("Run")
LOCAL_RUN = [name for name in RUN if name != "scheduler"]
_METAVARS = {int: "N", float: "VALUE"}


class Option(click.Option):
    """Passes its text on unparsed, so that flags and config files get the same checks."""

    def __init__(self, declared: Parameter, help: str) -> None:
        self.group, switch = declared.group, declared.kind is bool and not declared.parse
        self._shown_form = int(declared.default is True)  # --no-FLAG, for a switch that is on
        names = [f"{declared.flag}/--no-{declared.flag[2:]}" if switch else declared.flag]
        metavar = declared.metavar or "|".join(declared.choices) or _METAVARS.get(declared.kind)
        super().__init__(
            [*filter(None, [declared.short]), *names, declared.name],
            help=help,
            metavar=metavar,
            multiple=declared.repeatable,
        )

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        record = super().get_help_record(ctx)
        return record and (record[0].split(" / ")[self._shown_form], self.help or "")


def reworded(name: str, **changes: Any) -> Parameter:
    """A general option, as one command presents it."""
    return replace(OPTIONS[name], **changes)


def own_parameter(detector: str, name: str) -> Parameter:
    return installed_detectors().parameters()[name][detector]


def _shown_default(declared: Parameter) -> str:
    default = declared.default
    if default is None or isinstance(default, bool) or default == ():
        return ""
    items = default if isinstance(default, tuple) else [default]
    return ",".join(f"{item:g}" if isinstance(item, float) else str(item) for item in items)


def _general_option(declared: Parameter) -> Option:
    default = _shown_default(declared)
    return Option(declared, declared.help + (f"  [default: {default}]" if default else ""))


def _detector_option(declarations: Mapping[str, Parameter]) -> Option:
    by_default: dict[str, list[str]] = {}
    for detector, declared in declarations.items():
        by_default.setdefault(_shown_default(declared), []).append(detector)
    uses = [
        ", ".join(names) + (f": {default}" if default else "")
        for default, names in by_default.items()
    ]
    first = next(iter(declarations.values()))
    return Option(first, f"{first.help}  [{'; '.join(uses)}]")


def build_options(names: Iterable[str | Parameter]) -> list[click.Parameter]:
    general, own = OPTIONS, installed_detectors().parameters()
    options: list[click.Parameter] = []
    for name in names:
        if isinstance(name, Parameter):
            options.append(_general_option(name))
        elif name == OWN_PARAMETERS:
            options += map(_detector_option, own.values())
        else:
            options.append(_general_option(general[name]))
    return options


CONFIG = Parameter(
    None,
    "Read options from this YAML file or report. Flags beat it; --no-FLAG turns a switch off.",
    metavar="FILE",
    group="Run",
    short="-c",
    name="config",
)
