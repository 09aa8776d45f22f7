import ctypes
import os
import time
from dataclasses import dataclass
from pathlib import Path

from rrx_cli import parameter
from rrx_demo_plugin import Distance


@dataclass(frozen=True)
class Trouble(Distance):
    """Crashes on three bands, and waits at a gate so that a test can act mid-run."""

    gate: str | None = parameter(None, "Scoring waits while this file exists.")

    def score(self, model, pixels):
        if len(pixels) == 3:
            ctypes.string_at(0)
        if self.gate:
            Path(f"{self.gate}-reached-by-{os.getpid()}").touch()
            while os.path.exists(self.gate):
                time.sleep(0.01)
        return super().score(model, pixels)
