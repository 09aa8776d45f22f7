"""Compiles the optional C loops into the wheel. Without a compiler, the wheel is pure Python."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

LIBRARY = Path("rrx_cli/detectors/compiled/_loops.abi3.so")
# Never -march=native, since the loops choose their instruction set at run time; and never
# -ffast-math, which would undo their range reduction and their tests for NaN.
FLAGS = [
    *("-O3", "-fno-fast-math", "-fno-math-errno", "-ffp-contract=fast"),
    *("-fPIC", "-fvisibility=hidden", "-DPy_LIMITED_API=0x030B0000"),
]


def compile_command(sources: Path, library: Path) -> list[str]:
    """For GCC or Clang, with the user's CC, CFLAGS and LDFLAGS."""
    linking = "-bundle -undefined dynamic_lookup" if sys.platform == "darwin" else "-shared"
    users_flags = " ".join(os.environ.get(name, "") for name in ("CFLAGS", "LDFLAGS"))
    return [
        *shlex.split(f"{os.environ.get('CC') or 'cc'} {linking} {users_flags}"),
        *FLAGS,
        f"-I{sysconfig.get_path('include')}",
        *map(str, sorted(sources.glob("*.c"))),
        *("-lm", "-o", str(library)),
    ]


class CompileLoops(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        in_place = Path(self.root, LIBRARY)
        library = in_place if version == "editable" else Path(self._scratch.name, LIBRARY.name)
        library.unlink(missing_ok=True)
        try:
            subprocess.run(compile_command(in_place.parent, library), check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"rrx will use NumPy alone, which is slower: {error}")
            return
        if version != "editable":
            build_data["force_include"][str(library)] = LIBRARY.as_posix()
        # Only auditwheel may promise that a wheel suits other Linux systems.
        platform = next(tag for tag in platform_tags() if not tag.startswith(("many", "musl")))
        build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
