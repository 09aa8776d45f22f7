"""The targets of a `--like` result, as far as findings on the page are like them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rrx_cli.outputs.review.spectra import packed


def name_matches(findings: Sequence[dict[str, Any]], targets: Sequence[Mapping[str, Any]]) -> None:
    """Where the run listed no objects, the target at the smallest spectral angle is the match."""
    means = np.array([target["mean"] for target in targets])
    directions = means / np.linalg.norm(means, axis=1, keepdims=True).clip(1e-300)
    for finding in findings:
        if "match" not in finding and len(finding.get("spectrum", ())) == means.shape[1]:
            finding["match"] = targets[int((directions @ finding["spectrum"]).argmax())]["name"]


def matched_curves(
    findings: Sequence[Mapping[str, Any]], targets: Sequence[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """A library may hold thousands of others."""
    matched = {(each.get("match"), len(each.get("spectrum", ()))) for each in findings}
    return [
        {"name": target["name"], "curve": packed(np.array(target["mean"]))}
        for target in targets
        if (target["name"], len(target["mean"])) in matched
    ]
