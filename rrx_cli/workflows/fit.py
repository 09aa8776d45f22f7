"""`rrx fit`: learn a background, and the distribution of its scores, from reference scenes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rrx_cli.engine.chunks import scores_of
from rrx_cli.engine.fitting import fit_scenes, less_constant
from rrx_cli.engine.runner import Runner, running
from rrx_cli.engine.scoring import expanded, filtered, score_scene
from rrx_cli.engine.store import ScoreFile
from rrx_cli.errors import UsageError
from rrx_cli.feedback import Feedback
from rrx_cli.outputs.percentile import DistributionBuilder
from rrx_cli.outputs.publish import Rules, publishing_file
from rrx_cli.scenes import paths
from rrx_cli.scenes.opening import open_scene
from rrx_cli.scenes.scene import Scene
from rrx_cli.settings import Settings
from rrx_cli.workflows.method import choose_method
from rrx_cli.workflows.models import SavedModel, select_bands
from rrx_cli.workflows.scoring import announce_dropped, announce_left_out


def fit_model(typed: Sequence[str], settings: Settings, feedback: Feedback) -> dict[str, Any]:
    method = choose_method(replace(settings, model=None, pfa=None))
    if not settings.output:
        raise UsageError("name the model's file with -o, as in -o model.npz")
    if method.detector.halo():
        raise UsageError(
            f"{settings.detector} takes its background from each pixel's neighbours, so it has "
            "no model to save"
        )
    with running(settings, feedback) as runner:
        scenes = _open_references(
            [typed] if settings.stack else [[p] for p in typed], settings, runner
        )
        files = [file for scene in scenes for file in scene.files()]
        if runner.cluster:
            runner.cluster.require_paths(files)
        rules = Rules(settings.overwrite, files, lambda path: path.suffix == ".npz")
        with publishing_file(settings.output, rules) as publication:
            if len(scenes) == 1 and not runner.cluster:
                scenes = [scenes[0].for_several_passes(publication.scratch)]
            method.check_cost(max(scenes, key=lambda scene: scene.area.size), runner)
            scenes, fitted = fit_scenes(scenes, method.detector, settings, runner)
            used = less_constant(scenes[0], fitted.picks)
            announce_dropped(used, feedback)
            ready, distribution = expanded(fitted, used.name), DistributionBuilder()
            references, usual = [], []
            for scene in scenes:
                new_store = partial(ScoreFile, scene.grid, publication.scratch)
                tally = score_scene(scene, ready, runner, store := new_store())
                scene.close()
                store = filtered(store, settings, runner, new_store)
                distribution.add(store.layer.blocks())
                store.discard()
                announce_left_out(scene, tally.left_out, feedback)
                references.append({"scene": scene.name, "valid_pixels": tally.valid})
                usual.append(scores_of(ready.detector, ready.model, np.hstack(tally.glimpse)))
            glimpsed = np.concatenate(usual)
            saved = SavedModel(
                paths.locate(settings.output),
                fitted,
                method.fit_settings(),
                _band_list(used),
                len(used.source.bands),
                references,
                distribution.result(),
                float(np.percentile(glimpsed, 99)) if len(glimpsed) else float(np.finfo("f4").max),
            )
            saved.save(publication.only)
    return saved.describe() | {"warnings": feedback.messages}


def _band_list(scene: Scene) -> list[dict[str, Any]]:
    keys = "band", "name", "wavelength_nm"
    return [{key: band[key] for key in keys} for band in scene.describe_bands()["used"]]


def _open_references(
    groups: Sequence[Sequence[str]], settings: Settings, runner: Runner
) -> list[Scene]:
    """The scenes, each with the bands that all of them can use."""
    scenes = []
    for group in groups:
        scenes.append(runner.closing(open_scene(group, settings, runner.feedback)))
        scenes[-1].close()  # a year of scenes would use up the file handles
    first = scenes[0]
    count = len(first.source.bands)
    for scene in scenes:
        for index, reason in scene.dropped.items() if len(scene.source.bands) == count else ():
            first = first.without([index], reason)
    if not first.indexes:
        raise UsageError("the reference scenes share no usable band")
    others = [select_bands(s, _band_list(first), count, first.name) for s in scenes[1:]]
    return [first, *others]
