"""Writes score and mask rasters, and reads each back: GDAL does not report a full disk."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import field, replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from rrx_cli.errors import UsageError
from rrx_cli.files.paths import UNSTORED
from rrx_cli.frozen import frozen
from rrx_cli.geo.grid import Grid, Window, apply
from rrx_cli.readers.gdal import GDAL_ERRORS, open_dataset, root_cause
from rrx_cli.results.places import highest_pixels
from rrx_cli.results.staging import flushing
from rrx_cli.scene.score_raster import TILE, ScoreRaster, shrunk
from rrx_cli.scene.source import Array

MASK_NODATA = 255
SUFFIXES = {"gtiff": ".tif", "cog": ".tif", "envi": ".img"}
_COLOURS = {0: (0, 0, 0, 255), 1: (255, 40, 40, 255), MASK_NODATA: (0, 0, 0, 0)}
_SAMPLED_SCORES = 50_000
_TILED = {"tiled": "YES", "blockxsize": TILE, "blockysize": TILE, "bigtiff": "IF_SAFER"}


class _WriteError(OSError):
    """Most often the disk is full, which GDAL does not say."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}; is the disk full?")
        self.cause = cause


@frozen
class Tally:
    """What the writing of a mask learns of one window, which spares a pass of its own."""

    anomalies: int
    highest: Array
    """The highest flagged pixels."""
    sample: Array
    """Evenly spaced scores, and the highest."""


@frozen
class Raster:
    """Scores as they are, or with a threshold the mask of them."""

    scores: ScoreRaster
    tags: Mapping[str, str]
    threshold: float | None = None
    tallies: dict[Window, Tally] = field(default_factory=dict)
    """Of a mask, for each window that has been read."""

    def pixels(self, scores: Array) -> Array:
        """Gives the values to store for these scores: the same, or 0, 1 and MASK_NODATA."""
        if self.threshold is None:
            return scores
        mask = flagged(scores, self.threshold).view(np.uint8)
        if np.isnan(scores.min()):
            mask[np.isnan(scores)] = MASK_NODATA
        return mask

    def read(self, window: Window) -> Array:
        """Gives the values to store for a window. A mask tallies the window the first time."""
        scores = self.scores.read(window)
        pixels = self.pixels(scores)
        if self.threshold is not None and window not in self.tallies:
            self.tallies[window] = self._tally(scores, pixels == 1, window)
        return pixels

    def _tally(self, scores: Array, flags: Array, window: Window) -> Tally:
        step = self.scores.grid.window.size // _SAMPLED_SCORES | 1
        highest = highest_pixels(scores, flags, window)
        peak = highest["score"].max() if len(highest) else np.fmax.reduce(scores, axis=None)
        sample = np.append(scores.ravel()[::step], peak)
        return Tally(int(np.count_nonzero(flags)), highest, sample[~np.isnan(sample)])


def flagged(scores: Array, threshold: float) -> Array:
    """Marks scores > threshold, exactly: NumPy would round the threshold to float32."""
    with np.errstate(over="ignore"):
        limit = scores.dtype.type(threshold)
    flags: Array = scores >= limit if float(limit) > threshold else scores > limit
    return flags


def write_raster(raster: Raster, path: Path, format: str, options: Sequence[str]) -> None:
    """Writes a raster in this format, with GDAL's creation options, and reads it back.

    Raises OSError if the file does not hold exactly what was written.
    """
    chosen = {name.lower(): value for name, _, value in (o.partition("=") for o in options)}
    if raster.threshold is not None:
        chosen.pop("predictor", None)  # the floating-point one does not suit bytes
    grid = raster.scores.grid
    try:
        with rasterio.Env(GDAL_PAM_ENABLED="YES"), flushing(path) as start_flush:

            def read(window: Window) -> Array:
                # Plain scores are large, and the disk would otherwise wait for the last of them.
                if raster.threshold is None and window.row and not window.col:
                    start_flush()
                return raster.read(window)

            if format == "cog":
                _write_cog(raster, path, chosen)
            elif format == "envi":
                _write(raster, read, grid, path, {"driver": "ENVI"} | chosen)
                _complete_header(path.with_suffix(".hdr"), raster)
            else:
                defaults = {"driver": "GTiff"} | _TILED
                if raster.threshold is not None and "compress" not in chosen:
                    defaults["compress"] = "PACKBITS"  # a mask is long runs; DEFLATE takes longer
                _write(raster, read, grid, path, defaults | chosen)
            start_flush()
            _verify(raster, path)
    except (*GDAL_ERRORS, SystemError) as error:
        raise _WriteError(f"GDAL failed ({root_cause(error)})") from error


def _write(
    raster: Raster, read: Callable[[Window], Array], grid: Grid, path: Path, options: Any
) -> None:
    is_mask = raster.threshold is not None
    kind = {"dtype": "float32", "nodata": np.nan}
    if is_mask:
        kind = {"dtype": "uint8", "nodata": MASK_NODATA}
    with open_dataset(str(path), "w", **(options | grid.profile() | kind), count=1) as out:
        out.update_tags(**raster.tags)
        out.set_band_description(1, "anomaly mask" if is_mask else "anomaly score")
        if is_mask:
            out.write_colormap(1, _COLOURS)
        for window in raster.scores.windows():
            if (window := window.clipped(grid.window)).size:
                out.write(read(window)[None], window=window.ranges)


def _write_cog(raster: Raster, path: Path, options: Mapping[str, str]) -> None:
    """The COG driver would hold the raster in memory, and average anomalies out of overviews."""
    import rasterio.shutil

    grid = raster.scores.grid
    plain = {"driver": "GTiff"} | _TILED
    parts = [path.with_suffix(".full")]
    _write(raster, raster.read, grid, parts[0], plain)
    factor = 1
    overviews = ""
    while max(grid.shape) / factor > 2 * TILE:
        factor *= 2
        parts.append(path.with_suffix(f".by{factor}"))
        level = Grid(-(-grid.height // factor), -(-grid.width // factor))

        def read(window: Window, factor: int = factor) -> Array:
            return raster.pixels(shrunk(raster.scores.read, grid, factor, window))

        _write(raster, read, level, parts[-1], plain)
        _compare(parts[-1], [w.clipped(level.window) for w in raster.scores.windows()], read)
        overviews += (
            f'<Overview><SourceFilename relativeToVRT="1">{parts[-1].name}</SourceFilename>'
            "<SourceBand>1</SourceBand></Overview>"
        )
    parts.append(path.with_suffix(".vrt"))
    rasterio.shutil.copy(str(parts[0]), str(parts[-1]), driver="VRT")
    end = b"</VRTRasterBand>"
    parts[-1].write_bytes(parts[-1].read_bytes().replace(end, overviews.encode() + end))
    defaults = {"compress": "DEFLATE", "bigtiff": "IF_SAFER", "overviews": "FORCE_USE_EXISTING"}
    rasterio.shutil.copy(str(parts[-1]), str(path), driver="COG", **(defaults | dict(options)))
    for part in parts:
        part.unlink()


def _complete_header(path: Path, raster: Raster) -> None:
    """GDAL puts the staging path in the description, and leaves the colours out."""
    text = path.read_text("utf-8", "replace")
    text = re.sub(r"description = \{.*?\.part\}", "description = {Made by rrx}", text, flags=re.S)
    if raster.threshold is not None:
        colours = ", ".join(str(level) for value in (0, 1) for level in _COLOURS[value][:3])
        text = text.replace("ENVI Standard", "ENVI Classification")
        text += (
            f"classes = 2\nclass lookup = {{{colours}}}\nclass names = {{background, anomaly}}\n"
        )
    path.write_text(text, "utf-8")


def _verify(raster: Raster, path: Path) -> None:
    wanted = raster.scores.grid
    with open_dataset(str(path)) as written:
        got = Grid.of(written)
        tags = written.tags()
    if not _same_place(got, wanted) or not raster.tags.keys() <= tags.keys():
        raise OSError("a raster lost its georeferencing or its tags when it was written")
    _compare(path, raster.scores.windows(), raster.read)


def _same_place(got: Grid, wanted: Grid) -> bool:
    if any(
        getattr(wanted, part) and not getattr(got, part) for part in ("transform", "crs", "rpcs")
    ):
        return False
    if not wanted.transform:
        return len(got.gcps) == len(wanted.gcps)
    if not got.shares_crs_with(wanted):
        # Formats respell a CRS. That is harmless unless it moves the scene.
        from rasterio.warp import transform

        x, y = apply(wanted.transform, wanted.width / 2, wanted.height / 2)
        with suppress(*GDAL_ERRORS):
            lon_lat = transform(wanted.crs, "EPSG:4326", [x], [y])
            moved = np.ravel(transform("EPSG:4326", got.crs, *lon_lat)) - (x, y)
            if np.hypot(*moved) > min(wanted.pixel_size) / 2:
                return False
    return got.lies_on(replace(wanted, crs=None))


def _compare(path: Path, windows: Sequence[Window], read: Callable[[Window], Array]) -> None:
    with rasterio.Env(GTIFF_DIRECT_IO="YES"), open_dataset(str(path)) as written:
        for window in (window for window in windows if window.size):
            got = written.read(1, window=window.ranges)
            wanted = read(window)
            bits = f"u{got.itemsize}"
            same = np.array_equal(got.view(bits), wanted.view(bits))
            if not same and not np.array_equal(got, wanted, equal_nan=True):
                raise _WriteError("a raster does not read back as it was written")


def rehearse(grid: Grid, folder: Path, format: str, options: Sequence[str]) -> None:
    """Writes a corner of made-up scores, to learn now whether the format and options will do."""
    from rrx_cli.readers.arrays import ArraySource

    corner = Window(0, 0, 32, 32).clipped(grid.window)
    source = ArraySource(np.random.default_rng(0).random(corner[2:], np.float32), None, UNSTORED)
    source.grid = grid.cropped(corner)
    chosen = " ".join([f"--format {format}", *(f"--co {option}" for option in options)])
    with _gdal_warnings() as warnings:
        try:
            for number, threshold in enumerate((None, 0.5)):
                raster = Raster(ScoreRaster(source), {"RRX_VERSION": "0"}, threshold)
                write_raster(raster, folder / f"trial{number}.part", format, options)
        except (OSError, ValueError, TypeError) as error:
            (folder / "probe").write_bytes(bytes(1 << 20))  # fails if the disk is to blame
            cause = error.cause if isinstance(error, _WriteError) else error
            raise UsageError(f"{chosen} cannot hold these results exactly: {cause}") from error
    if refused := [text for text in warnings if options and "creation option" in text]:
        raise UsageError(f"{chosen}: {refused[0]}")


@contextmanager
def _gdal_warnings() -> Iterator[list[str]]:
    messages: list[str] = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: messages.append(record.getMessage())  # type: ignore[method-assign]
    logger = logging.getLogger("rasterio")
    logger.addHandler(handler)
    try:
        yield messages
    finally:
        logger.removeHandler(handler)
