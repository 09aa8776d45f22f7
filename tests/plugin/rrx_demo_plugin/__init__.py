from dataclasses import dataclass

import numpy as np

from rrx_cli import Detector, Needs, parameter


@dataclass(frozen=True)
class Distance(Detector):
    """Distance from the scene's mean spectrum."""

    power: float = parameter(2.0, "Order of the norm.", minimum=1, maximum=10)

    def needs(self):
        return Needs(moments=True)

    def fit(self, background):
        return {"mean": background.moments().mean}

    def score(self, model, pixels):
        return np.linalg.norm(pixels - model["mean"][:, None], self.power, axis=0)
