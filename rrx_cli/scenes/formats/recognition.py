"""Recognises what a path is, by its content where possible, and opens it."""

from __future__ import annotations

import os
from collections import defaultdict

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.gdal import GdalSource
from rrx_cli.scenes.formats.products import landsat, sentinel2
from rrx_cli.scenes.formats.products.product import Product
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.locations.naming import is_hidden_or_partial, scenes_among
from rrx_cli.scenes.source import Source
from rrx_cli.settings import SceneSettings

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_IMAGES = (b"\0\0\0\x0cjP  ", b"\x89PNG\r\n", b"\xff\xd8\xff\xe0", b"EHFA_HEADER", b"<VRTD")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_CLASSIC_NETCDF = (b"CDF\x01", b"CDF\x02")
_PRODUCT_METADATA = ("_mtl.txt", "_mtl.xml", "_mtl.json", "mtd_msil1c.xml", "mtd_msil2a.xml")


def open_path(path: str, settings: SceneSettings, feedback: Feedback) -> Source | Product:
    name = paths.basename(path).lower()
    if paths.is_subdataset(path) or name.endswith(".zarr"):
        return GdalSource(path, feedback)
    if name.endswith(_PRODUCT_METADATA) and paths.is_file(path):
        return _open_folder(os.path.dirname(path), settings, feedback)
    if path.startswith(("/vsizip/", "/vsitar/")) and not paths.is_file(path):
        return _open_folder(path.rstrip("/"), settings, feedback)
    if os.path.isdir(path) or (
        paths.is_virtual(path) and (path[-1] == "/" or name.endswith(".safe"))
    ):
        return _open_folder(path.rstrip("/"), settings, feedback)
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a pipe or a device; rrx needs a file that it can read twice")
    start = paths.read_start(path, 520)
    if not start:
        raise paths.unreadable(path, "the file is empty")
    if name.endswith(paths.ARCHIVES):
        return _open_folder(paths.inside_archive(path), settings, feedback)
    if start.startswith(_TIFF + _OTHER_IMAGES) and not name.endswith((".bil", ".bip", ".bsq")):
        return GdalSource(path, feedback)
    return (
        _open_container(path, start, settings, feedback)
        or _open_pair(path, settings, feedback)
        or GdalSource(path, feedback)
    )


def _open_container(
    path: str, start: bytes, settings: SceneSettings, feedback: Feedback
) -> Source | None:
    # The readers are imported as needed, to keep the start of a common run short.
    if start.startswith((b"\x93NUMPY", b"MATLAB")):
        from rrx_cli.scenes.formats.containers.arrays import open_mat, open_npy

        if start.startswith(b"MATLAB"):
            return open_mat(path, settings.variable, settings.band_axis)
        return open_npy(path, settings.band_axis)
    if start.startswith(b"CDF\x05"):
        raise InputError(f"{paths.shown(path)} is netCDF's CDF-5; convert it with `nccopy -k nc4`")
    if start.startswith((_HDF5, *_CLASSIC_NETCDF)) or start[512:] == _HDF5:
        from rrx_cli.scenes.formats.containers.classic import classic_catalog
        from rrx_cli.scenes.formats.containers.cubes import open_catalog
        from rrx_cli.scenes.formats.containers.hdf5 import hdf5_catalog

        with (classic_catalog if start.startswith(b"CDF") else hdf5_catalog)(path) as catalog:
            return open_catalog(catalog, settings, feedback)
    return None


def _open_pair(path: str, settings: SceneSettings, feedback: Feedback) -> Source | None:
    from rrx_cli.scenes.formats.envi.header import is_envi_header
    from rrx_cli.scenes.formats.envi.pair import find_data, find_header, open_envi

    typed_header = paths.basename(path).lower().endswith(".hdr")
    data, header = (find_data(path), path) if typed_header else (path, find_header(path))
    if header is None:
        return None
    start = paths.read_start(header, 1 << 16)
    if paths.read_start(data, 4) in _TIFF and data.lower().endswith((".tif", ".tiff")):
        return GdalSource(data, feedback)
    if not is_envi_header(start) and b"nrows" in start.lower():  # ESRI's header, not ENVI's
        return GdalSource(data, feedback)
    return open_envi(data, header, feedback)


def _open_folder(folder: str, settings: SceneSettings, feedback: Feedback) -> Source | Product:
    files = [
        file
        for file in paths.list_files(folder, recursive=True)
        if not any(map(is_hidden_or_partial, file.split("/")))
    ]
    if product := landsat.find(folder, files, feedback) or sentinel2.find(folder, files, feedback):
        return product
    if not folder.startswith(("/vsizip/", "/vsitar/")):
        raise InputError(
            f"{paths.shown(folder)} is a folder, but no Sentinel-2 or Landsat product. Use "
            "`rrx batch` for a folder of scenes, or --stack with the files of one scene's bands."
        )
    by_folder = defaultdict(list)
    for file in files:
        by_folder[os.path.dirname(file)].append(os.path.basename(file))
    scenes = [
        "/".join(filter(None, (folder, parent, name)))
        for parent, names in by_folder.items()
        for name in scenes_among(names)
    ]
    if len(scenes) == 1:
        return open_path(scenes[0], settings, feedback)
    if scenes:
        raise InputError(f"this archive holds several scenes; give one: {', '.join(scenes[:8])}")
    cause = "holds no scene" if files else "is missing, empty, truncated or damaged"
    raise paths.unreadable(folder.split("/", 2)[2], f"the archive, or this path in it, {cause}")
