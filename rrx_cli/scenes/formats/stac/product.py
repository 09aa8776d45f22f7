"""Opens an Item's assets as the bands and quality layers of a scene."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from affine import Affine
from rasterio.crs import CRS

from rrx_cli.errors import InputError, PassingError, RrxError, suggestion
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.products.product import Product
from rrx_cli.scenes.formats.stac.access import free_link, way_out
from rrx_cli.scenes.formats.stac.assets import Asset, assets_of, bands_of_item, number
from rrx_cli.scenes.formats.stac.bands import described_bands
from rrx_cli.scenes.formats.stac.choice import band_assets, quality_assets, with_known_bands
from rrx_cli.scenes.formats.stac.items import Item, find_item
from rrx_cli.scenes.formats.stac.offset import negative_band
from rrx_cli.scenes.formats.stac.providers import SENTINEL2, Provider, provider_of
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.quality import as_quality_layer
from rrx_cli.scenes.source import Source
from rrx_cli.settings import SceneSettings

OpenPath = Callable[[str, SceneSettings, Feedback], Source | Product]


def item_product(
    typed: str, settings: SceneSettings, feedback: Feedback, open_path: OpenPath
) -> Product:
    """The assets are opened at once, since an Item's offsets cannot be trusted unseen."""
    item, name = find_item(typed), paths.shown(typed)
    provider = provider_of(item)
    assets = [with_known_bands(asset, provider) for asset in assets_of(item)]
    if not assets:
        raise InputError(f"{name} has no asset with a link, so there is nothing to score")
    named = _named_assets(assets, settings.variable, name)
    chosen = named or band_assets(assets, provider, feedback)
    if not chosen:
        listed = ", ".join(asset.key for asset in assets[:20])
        raise InputError(
            f"{name} has no asset that looks like a band. Name those to score with --variable; "
            f"it has {listed}."
        )
    if len(chosen) == 1 and not chosen[0].bands and not named:
        chosen = [replace(chosen[0], bands=bands_of_item(item))]
    inner = replace(settings, variable=None) if named else settings
    open_asset = partial(_open_asset, item, open_path, inner, feedback)
    sources = list(map(open_asset, chosen))
    for source, asset in zip(sources, chosen, strict=True):
        is_band = asset.is_spectral or not named  # the provider's units are those of its bands
        bands = described_bands(source, asset, provider if is_band else Provider(), feedback)
        source.bands = tuple(replace(band, requested=bool(named)) for band in bands)
    _name_apart(sources, chosen)
    quality = _open_quality(item, assets, open_asset, settings, feedback)
    if provider.name == SENTINEL2 and (band := negative_band(sources, quality.get("scl"))):
        feedback.warn(
            f"{name}: the offset of {band.offset:g} would make most of {band.name} negative. It "
            "must have been applied already, and is left out."
        )
        for source in sources:
            source.bands = tuple(replace(band, offset=0.0) for band in source.bands)
    return OpenedItem(
        dict.fromkeys((source.path for source in sources), ()), item.file, acquired=item.acquired,
        sources=sources, quality_sources=list(quality.values()),
    )  # fmt: skip


@dataclass(frozen=True)
class OpenedItem(Product):
    sources: Sequence[Source] = ()
    quality_sources: Sequence[Source] = ()

    def open_bands(self, feedback: Feedback) -> list[Source]:
        return list(self.sources)

    def open_quality(self, feedback: Feedback) -> list[Source]:
        return list(self.quality_sources)


def _named_assets(assets: Sequence[Asset], variable: str | None, name: str) -> list[Asset]:
    """--variable names assets, or else a variable inside a netCDF or HDF5 asset."""
    by_key = {asset.key: asset for asset in assets}
    keys = list(dict.fromkeys(key.strip() for key in variable.split(","))) if variable else []
    unknown = [key for key in keys if key not in by_key]
    if not unknown:
        return [by_key[key] for key in keys]
    if any(re.search(r"hdf|netcdf|\.(nc4?|h5|he5)\b", a.media_type + a.href) for a in assets):
        return []
    raise InputError(
        f"{name} has no asset {unknown[0]!r}.{suggestion(unknown[0], by_key)} It has "
        f"{', '.join(list(by_key)[:40])}."
    )


def _open_asset(
    item: Item, open_path: OpenPath, settings: SceneSettings, feedback: Feedback, asset: Asset
) -> Source:
    about = f"{paths.shown(item.typed)}: asset {asset.key!r}"
    path = item.locate(free_link(asset, about))
    if path is None or paths.basename(path).lower().endswith("json") or "#item=" in path:
        raise InputError(f"{about} has a link that rrx does not follow: {asset.href[:200]}")
    if not paths.is_virtual(path) and not os.path.exists(path):
        raise InputError(
            f"{about} is missing, at {path}. Fetch it, or name the assets that you have with "
            "--variable; --keep-clouds does without a cloud layer."
        )
    try:
        source = open_path(path, settings, feedback)
    except RrxError as error:
        kind = PassingError if isinstance(error, PassingError) else InputError
        raise kind(f"{about}: {str(error).rstrip('.')}.{way_out(path, error)}") from error
    if isinstance(source, Product):
        raise InputError(f"{about} is a whole product; give rrx {paths.shown(path)} itself")
    source.grid = _placed(source.grid, asset.fields)
    return source


def _open_quality(
    item: Item,
    assets: Sequence[Asset],
    open_asset: Callable[[Asset], Source],
    settings: SceneSettings,
    feedback: Feedback,
) -> dict[str, Source]:
    layers = {}
    for name, asset in quality_assets(assets).items():
        path = item.locate(asset.href)
        is_optional = settings.keep_clouds or name == "qa_radsat"
        if is_optional and path and not paths.is_virtual(path) and not os.path.exists(path):
            feedback.notice(f"the file of the quality asset {asset.key!r} is missing")
        else:
            layers[name] = as_quality_layer(open_asset(asset), name.upper())
    return layers


def _name_apart(sources: Sequence[Source], assets: Sequence[Asset]) -> None:
    """Some programs call the band of every asset `b1`."""
    names = [band.name for source in sources for band in source.bands]
    if len(set(names)) < len(names):
        for source, asset in zip(sources, assets, strict=True):
            if len(source.bands) == 1:
                source.bands = (replace(source.bands[0], name=asset.key),)


def _placed(grid: Grid, fields: Mapping[str, object]) -> Grid:
    """The projection extension places a file that has no georeferencing of its own."""
    stated = fields.get("proj:transform")
    if grid.transform or grid.gcps or grid.rpcs or not isinstance(stated, list):
        return grid
    terms = [term for term in map(number, stated[:6]) if term is not None]
    code = re.fullmatch(r"(?:EPSG:)?(\d+)", str(fields.get("proj:code") or fields.get("proj:epsg")))
    if len(terms) < 6 or not code or fields.get("proj:shape") != list(grid.shape):
        return grid
    try:
        return replace(grid, transform=Affine(*terms), crs=CRS.from_epsg(int(code[1])))
    except ValueError:
        return grid
