"""Recognises what a path is, by its content where possible, and opens it."""

from __future__ import annotations

import os
import re

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.envi.header import is_envi_header
from rrx_cli.scenes.formats.envi.pair import (
    find_data,
    find_header,
    open_envi,
    with_header_wavelengths,
)
from rrx_cli.scenes.formats.gdal import GdalSource
from rrx_cli.scenes.formats.products.product import Product
from rrx_cli.scenes.formats.tiff_pages import open_pages
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.locations.naming import RAW_SUFFIXES
from rrx_cli.scenes.source import Source
from rrx_cli.settings import SceneSettings

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_IMAGES = (b"\0\0\0\x0cjP  ", b"\x89PNG\r\n", b"\xff\xd8\xff\xe0", b"EHFA_HEADER", b"<VRTD")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_CLASSIC_NETCDF = (b"CDF\x01", b"CDF\x02")
_HDF4 = b"\x0e\x03\x13\x01"
_LANDSAT_METADATA = ("_mtl.txt", "_mtl.xml", "_mtl.json")
_SENTINEL2_METADATA = ("mtd_msil1c.xml", "mtd_msil2a.xml")


def open_path(path: str, settings: SceneSettings, feedback: Feedback) -> Source | Product:
    name = paths.basename(path).lower()
    if paths.is_subdataset(path) or name.endswith(".zarr"):
        return GdalSource(path, feedback)
    if name.endswith(_LANDSAT_METADATA) and paths.is_file(path):
        from rrx_cli.scenes.formats.products.landsat import product_of_mtl

        return product_of_mtl(path, feedback)
    if "#item=" in path or _is_json(path, name):
        return _open_item(path, settings, feedback)
    if name.endswith(_SENTINEL2_METADATA) and paths.is_file(path):
        return _open_folder(os.path.dirname(path), settings, feedback)
    if path.startswith(("/vsizip/", "/vsitar/")) and not paths.is_file(path):
        return _named_product(path, feedback) or _open_folder(path.rstrip("/"), settings, feedback)
    is_absent = not paths.is_virtual(path) and not os.path.lexists(path)
    if is_absent and (product := _named_product(path, feedback)):
        return product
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
        return _open_raster(path, settings, feedback)
    if start.startswith(_HDF4) and not name.endswith(RAW_SUFFIXES):
        raise InputError(
            f"{paths.shown(path)} is HDF4, which rrx does not read. Convert it to HDF5 with "
            "`h4toh5`, or each layer to GeoTIFF with a `gdal_translate -sds` that has HDF4 "
            "support, such as conda-forge's libgdal-hdf4, and give those files with --stack."
        )
    return (
        _open_container(path, start, settings, feedback)
        or _open_pair(path, settings, feedback)
        or (_open_item(path, settings, feedback) if b'"stac_version"' in start else None)
        or GdalSource(path, feedback)
    )


def _is_json(path: str, name: str) -> bool:
    if name.endswith((".json", ".geojson")):
        return name != "zarr.json"
    if not paths.is_remote(path):
        return False
    from rrx_cli.scenes.json_files import is_json_service

    return is_json_service(path)


def _open_item(path: str, settings: SceneSettings, feedback: Feedback) -> Product:
    from rrx_cli.scenes.formats.stac.product import item_product

    return item_product(path, settings, feedback, open_path)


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
    typed_header = paths.basename(path).lower().endswith(".hdr")
    data, header = (find_data(path), path) if typed_header else (path, find_header(path))
    if header is None:
        return None
    start = paths.read_start(header, 1 << 16)
    if paths.read_start(data, 4) in _TIFF and data.lower().endswith((".tif", ".tiff")):
        return _open_raster(data, settings, feedback)
    if not is_envi_header(start) and b"nrows" in start.lower():  # ESRI's header, not ENVI's
        return GdalSource(data, feedback)
    return open_envi(data, header, feedback)


def _open_raster(path: str, settings: SceneSettings, feedback: Feedback) -> Source:
    source = GdalSource(path, feedback)
    if len(source.pages) > 1 and not paths.is_subdataset(path):
        return open_pages(source, settings, feedback)
    stated = re.search(r"(?ms)\AImageJ=.*^images=(\d+)", source.description)
    if stated and int(stated[1]) > len(source.bands) and not paths.is_subdataset(path):
        raise InputError(
            f"{paths.shown(path)} says that it holds {stated[1]} images, but has only one page, "
            "as ImageJ's stacks over 4 GB do. Export it from ImageJ as an OME-TIFF."
        )
    return with_header_wavelengths(source)


def _open_folder(folder: str, settings: SceneSettings, feedback: Feedback) -> Source | Product:
    from rrx_cli.scenes.formats.folders import scene_in_folder

    found = scene_in_folder(folder, settings.stack, feedback)
    return found if isinstance(found, Product) else open_path(found, settings, feedback)


def _named_product(path: str, feedback: Feedback) -> Product | None:
    from rrx_cli.scenes.formats.folders import product_named

    return product_named(path, feedback)
