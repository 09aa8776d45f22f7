"""`rrx threshold`: a new mask from a score raster."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rrx_cli.engine.runner import running
from rrx_cli.errors import EmptySceneError, InputError
from rrx_cli.feedback import Feedback
from rrx_cli.outputs.report import Report, earlier_report, new_report
from rrx_cli.scenes import paths
from rrx_cli.scenes.gdal import tags_of
from rrx_cli.scenes.opening import open_scores
from rrx_cli.settings import Settings
from rrx_cli.version import __version__
from rrx_cli.workflows.method import check_pfa, result_settings
from rrx_cli.workflows.results import check_output_options, results_for
from rrx_cli.workflows.scoring import Timings


def threshold_scores(typed: str, settings: Settings, feedback: Feedback) -> Report:
    timings, chosen = Timings(), result_settings(settings)
    check_output_options(settings)
    with running(replace(settings, scheduler=None), feedback) as runner:
        scores = open_scores(typed, feedback)
        path = runner.closing(scores.source).path
        tags = {key: value for key, value in tags_of(path).items() if key.startswith("RRX_")}
        if "RRX_THRESHOLD" in tags:
            raise InputError(f"{paths.shown(path)} is a mask; give the score raster beside it")
        made_with: dict[str, Any] = {}
        with suppress(KeyError, ValueError, TypeError):
            made_with = dict(json.loads(tags["RRX_SETTINGS"]))
        if settings.pfa is not None:
            check_pfa(made_with.get("detector", "another program"), made_with.get("target_size"))
        if made_with.get("model") and chosen["percentile"] is not None:
            feedback.warn(
                "these scores come from a saved model, but --percentile refers to this raster "
                "here; `rrx info MODEL` lists the model's thresholds for --threshold"
            )
        name, files = paths.stem(path).removesuffix("_score") or "scene", scores.source.files()
        with results_for(name, scores.grid, files, settings, with_scores=False) as results:
            valid = sum(int(np.count_nonzero(~np.isnan(block))) for block in scores.blocks())
            if not valid:
                raise EmptySceneError(f"{paths.shown(path)} has no valid pixel")
            part = results.write(scores, valid, tags | {"RRX_VERSION": __version__}, runner)
            earlier = earlier_report(Path(path).parent, name)
            report = new_report("threshold") | {
                "input": {"paths": [paths.shown(path)], "grid": scores.grid.describe()},
                "scores": paths.shown(path),
                "settings": made_with | chosen,
                "warnings": list(dict.fromkeys([*earlier.get("warnings", []), *feedback.messages])),
            }
            # The scene and its bands are known only from the report that came with the scores.
            report |= {key: earlier[key] for key in ("input", "bands", "fit") if key in earlier}
            left_out = {k: v for k, v in earlier.get("counts", {}).items() if k != "objects"}
            report |= part | {"counts": left_out | part["counts"], "timings": timings.finished()}
            kept = {}
            if Path(path).parent.resolve() == results.publication.folder:
                kept = {k: os.path.basename(v) for k, v in earlier.get("outputs", {}).items()}
            return results.publish(report, {k: v for k, v in kept.items() if k.startswith("score")})
