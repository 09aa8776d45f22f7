from dataclasses import dataclass

import numpy as np

from rrx_cli import Detector, TargetDetector, parameter


@dataclass(frozen=True)
class Namesake(Detector):
    """Its name and its parameters' are also rrx's, and they take other kinds of value."""

    area: bool = parameter(False, "Add 100.")
    stac: int = parameter(0, "Add this.")
    like: float = parameter(1.0, "Multiply by this.")

    def fit(self, background):
        return {"zero": np.array(0)}

    def score(self, model, pixels):
        return np.full(pixels.shape[1], (1 + self.stac + 100 * self.area) * self.like)


@dataclass(frozen=True)
class Nearest(TargetDetector):
    """Less the distance to the nearest example."""

    def fit(self, background):
        return {f"target{n}": examples for n, examples in enumerate(background.targets())}

    def score_targets(self, model, pixels):
        steps = (pixels[:, None] - examples[..., None] for examples in model.values())
        return np.array([-np.linalg.norm(step, axis=0).min(axis=0) for step in steps])
