"""Finds the installed detectors, built-in and third-party alike, by their entry points."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint, entry_points

from rrx_cli.detectors.base import Detector
from rrx_cli.errors import UsageError, suggestion
from rrx_cli.parameters import Parameter, parameters_of
from rrx_cli.settings import OPTIONS

GROUP = "rrx_cli.detectors"
_RESERVED = {"config", "help", "parameters", "given"}


@dataclass
class Registry:
    detectors: dict[str, type[Detector]] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)

    def find(self, name: str) -> type[Detector]:
        if name in self.detectors:
            return self.detectors[name]
        raise UsageError(
            self.problems.get(name)
            or f"there is no detector '{name}'; choose from {', '.join(self.detectors)}."
            + suggestion(name, self.detectors)
        )

    def parameters(self) -> dict[str, dict[str, Parameter]]:
        """For each parameter's name, its declaration in each detector that has it."""
        found: dict[str, dict[str, Parameter]] = {}
        for detector, owner in self.detectors.items():
            for name, declared in parameters_of(owner).items():
                found.setdefault(name, {})[detector] = declared
        return found

    def _add(self, entry: EntryPoint) -> None:
        if entry.name in self.detectors:
            raise ValueError("another detector has this name")
        owner = entry.load()
        if not (isinstance(owner, type) and issubclass(owner, Detector)):
            raise TypeError("it is no subclass of rrx_cli.Detector")
        owner()  # fails if a method or a default is missing
        shared = self.parameters()
        for name, declared in parameters_of(owner).items():
            switches = {other.kind is bool for other in shared.get(name, {}).values()}
            taken = name in _RESERVED or name in OPTIONS
            if taken or switches - {declared.kind is bool}:
                raise ValueError(f"its parameter {declared.flag} clashes with another option")
        self.detectors[entry.name] = owner


@functools.cache
def registry() -> Registry:
    found = Registry()
    # Built-in detectors go first, so that no plug-in can displace one.
    entries = sorted(entry_points(group=GROUP), key=lambda e: not e.value.startswith("rrx_cli."))
    for entry in entries:
        try:
            found._add(entry)
        except (Exception, SystemExit) as error:
            found.problems[entry.name] = (
                f"the detector plug-in '{entry.name}' ({entry.value}) is broken and was "
                f"skipped: {type(error).__name__}: {error}"
            )
    return found
