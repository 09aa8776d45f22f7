"""An asset's bands. The Item's word comes first, then the file's, then the provider's custom."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.stac.assets import Asset, StatedBand
from rrx_cli.scenes.formats.stac.providers import Provider
from rrx_cli.scenes.roles import SPECTRAL
from rrx_cli.scenes.source import RADIANCE, REFLECTANCE, Band, Source, missing_value


def described_bands(
    source: Source, asset: Asset, provider: Provider, feedback: Feedback
) -> tuple[Band, ...]:
    # A file that was converted has left the provider's units.
    usual = provider if source.dtype.name == provider.dtype else Provider()
    is_single, bands = len(source.bands) == 1, []
    for stated, own in zip(_stated_bands(source, asset, feedback), source.bands, strict=True):
        scale, offset = _scaling(stated, own, usual)
        if provider.offset_applied and not asset.is_jpeg2000:  # those are ESA's own files
            offset = 0.0
        nodata = usual.nodata if stated.nodata is None else stated.nodata
        bands.append(
            replace(
                own,
                name=stated.name or (asset.key if is_single else stated.common_name) or own.name,
                wavelength=stated.wavelength or own.wavelength,
                fwhm=stated.fwhm or own.fwhm,
                scale=scale,
                offset=offset,
                missing=tuple(sorted({*own.missing, *missing_value(nodata, source.dtype)})),
                saturated=own.saturated or usual.saturated,
                role=SPECTRAL if stated.wavelength or stated.common_name else own.role,
                quantity=_quantity(stated, asset, scale) or own.quantity or usual.quantity,
            )
        )
    return tuple(bands)


def _stated_bands(source: Source, asset: Asset, feedback: Feedback) -> Sequence[StatedBand]:
    count, listed = len(source.bands), len(asset.bands)
    if listed == count:
        return asset.bands
    if listed and listed + 1 == count and source.bands[-1].unusable:  # an alpha band
        return [*asset.bands, StatedBand()]
    if listed:
        feedback.warn(
            f"the Item lists {listed} bands for {asset.key!r}, but its file holds {count}; they "
            "are taken as the file describes them"
        )
    return [asset.shared] * count


def _scaling(stated: StatedBand, own: Band, usual: Provider) -> tuple[float, float]:
    if stated.scale is not None:
        return stated.scale, stated.offset or 0.0
    if (own.scale, own.offset) != (1, 0):
        return own.scale, own.offset if stated.offset is None else stated.offset
    return (1.0, stated.offset) if stated.offset else (usual.scale, usual.offset)


def _quantity(stated: StatedBand, asset: Asset, scale: float) -> str | None:
    if re.match(r"(?i)[mµu]?w(att)?\b.*(sr|steradian)", stated.unit):
        return RADIANCE
    return REFLECTANCE if "reflectance" in asset.roles and scale != 1 else None
