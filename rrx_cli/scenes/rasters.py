"""Opens a single raster that is no scene: scores, a mask or a truth map."""

from __future__ import annotations

import math
from dataclasses import replace

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.products.product import Product
from rrx_cli.scenes.formats.recognition import open_path
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Source
from rrx_cli.settings import SceneSettings


def open_raster(typed: str, feedback: Feedback) -> Source:
    path = paths.locate(typed)
    return single_raster(open_path(path, SceneSettings(), feedback), path)


def open_map(path: str, shape: tuple[int, int], feedback: Feedback) -> Source:
    """A map of targets. A MATLAB file may hold it beside its cube, and `shape` tells which."""
    if not paths.is_subdataset(path) and paths.read_start(path, 6) == b"MATLAB":
        from rrx_cli.scenes.formats.containers.arrays import open_mat

        return open_mat(path, None, None, shape)
    return open_raster(path, feedback)


def open_scores(typed: str, feedback: Feedback) -> Layer:
    source = open_raster(typed, feedback)
    if len(source.bands) != 1:
        raise InputError(
            f"{paths.shown(source.path)} has {len(source.bands)} bands, and a score raster has "
            "one; make it with `rrx detect`"
        )
    band = source.bands[0]
    source.bands = (replace(band, missing=(*band.missing, (math.inf, math.inf))),)
    return Layer(source)


def single_raster(opened: Source | Product, path: str) -> Source:
    if isinstance(opened, Product):
        raise InputError(f"{paths.shown(path)} is a whole product, where one raster is expected")
    return opened
