"""Which of an Item's assets are its bands, and which its quality layers. Their roles mislead."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.stac.assets import Asset, StatedBand
from rrx_cli.scenes.formats.stac.providers import Provider
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.roles import SPECTRAL, decisive_role, has_words, role_of, words_of
from rrx_cli.scenes.wavelengths import sentinel2_code

# The common names of the eo extension, in spectral order.
_COMMON_NAMES = (
    *("coastal", "blue", "green05", "green", "yellow", "red", "rededge", "rededge1", "rededge071"),
    *("rededge2", "rededge075", "rededge3", "rededge078", "nir", "nir08", "nir09", "cirrus"),
    *("swir16", "swir22"),
)
_PICTURE_ROLES = {"thumbnail", "overview", "visual", "graphic", "tiles"}
_PICTURE_KEYS = r"visual|overview|preview|thumbnail|browse|quicklook|rendered|(true|false) ?colou?r"
_OTHER_ROLES = r"metadata|cloud|shadow|mask|saturation|quality|snow|angle|azimuth|zenith|elevation"
_FORMS = r"\b(jp2|jpeg2000|cog|tiff?|\d+m|ortho|basic|sr|dn|toa|[48]b)\b"
_QUALITY = "scl|qa pixel|qa radsat|qa60|msk classi|fmask|udm2"
_LONGEST_REFLECTED = 3000  # nm


def with_known_bands(asset: Asset, provider: Provider) -> Asset:
    """An older Item has only keys such as B04."""
    known = provider.bands.get(sentinel2_code(asset.key))
    band = asset.bands[0] if asset.bands else asset.shared
    if not known or len(asset.bands) > 1 or band.wavelength or decisive_role(asset.key):
        return asset
    return replace(asset, bands=(replace(band, wavelength=known[0], fwhm=band.fwhm or known[1]),))


def band_assets(assets: Sequence[Asset], provider: Provider, feedback: Feedback) -> list[Asset]:
    """Each band once, at its finest, in spectral order."""
    rasters = [asset for asset in assets if asset.is_raster and not _is_picture(asset)]
    layers = [asset for asset in rasters if not _is_ancillary(asset) and not _quality_name(asset)]
    evident = [asset for asset in layers if _is_evidently_a_band(asset, provider)]
    reflected = [asset for asset in evident if not _is_thermal_or_pan(asset)]
    thermal = [asset for asset in rasters if asset.is_spectral and _is_thermal_or_pan(asset)]
    chosen = sorted(_each_band_once(reflected or evident or layers or thermal), key=_spectral_order)
    if evident and (doubtful := sorted(asset.key for asset in layers if asset not in evident)):
        feedback.notice(
            f"these assets have no wavelength, and are passed over: {', '.join(doubtful)}; "
            "--variable names the assets to score"
        )
    elif not evident and len(chosen) > 1:
        keys = ", ".join(asset.key for asset in chosen)
        feedback.notice(f"the Item names no reflectance band, so these assets are used: {keys}")
    return chosen


def quality_assets(assets: Sequence[Asset]) -> dict[str, Asset]:
    """By the name of the layer, those whose values rrx knows."""
    found: dict[str, Asset] = {}
    for asset in _by_preference(assets):
        if asset.is_raster and (name := _quality_name(asset)):
            found.setdefault(name, asset)
    return found


def _quality_name(asset: Asset) -> str | None:
    # A file's name begins with the scene's, which may hold any word.
    file = words_of(paths.stem("/" + asset.href.partition("?")[0]))
    found = re.search(rf"\b({_QUALITY})\b", words_of(asset.key))
    found = found or re.search(rf"\b({_QUALITY})( \d+m| b00| clip)?$", file)
    return found and found[1].replace(" ", "_")


def _is_picture(asset: Asset) -> bool:
    if asset.roles & _PICTURE_ROLES and (len(asset.bands) != 1 or "data" not in asset.roles):
        return True
    return has_words(words_of(asset.key), _PICTURE_KEYS)


def _is_ancillary(asset: Asset) -> bool:
    roles = words_of(" ".join(asset.roles))
    if asset.is_spectral:  # an angle may carry the band that it was worked out for
        return bool(decisive_role(asset.key)) or has_words(roles, "angle|azimuth|zenith")
    by_role = "data" not in asset.roles and has_words(roles, _OTHER_ROLES)
    return by_role or role_of(asset.key) != SPECTRAL or bool(decisive_role(asset.title))


def _is_evidently_a_band(asset: Asset, provider: Provider) -> bool:
    if asset.is_spectral or _plain_key(asset) in _COMMON_NAMES:
        return True
    # A known sensor's other codes are its thermal and panchromatic bands.
    return bool(sentinel2_code(asset.key)) and not provider.bands


def _is_thermal_or_pan(asset: Asset) -> bool:
    return bool(asset.bands) and all(
        (band.wavelength or 0) > _LONGEST_REFLECTED
        or re.match("lwir|pan", band.common_name or asset.key.lower())
        for band in asset.bands
    )


def _plain_key(asset: Asset) -> str:
    """Without the words that tell encodings, pixel sizes and levels apart."""
    return "".join(re.sub(_FORMS, "", words_of(asset.key)).split())


def _identities(asset: Asset) -> set[object]:
    """Two assets that share one of these hold the same band."""
    found: set[object] = {_plain_key(asset)} if len(asset.bands) <= 1 else set()
    for band in asset.bands:
        # Several bands of one sensor may have these common names.
        is_telling = band.common_name not in ("rededge", "nir") or len(asset.bands) > 1
        if identity := band.wavelength or (is_telling and band.common_name):
            found.add(identity)
    return found or {_plain_key(asset)}


def _by_preference(assets: Sequence[Asset]) -> list[Asset]:
    """An asset that states no pixel size, as `red` beside `red_20m`, counts as the finest."""
    finest: dict[str, float] = {}
    for asset in assets:
        if asset.resolution:
            key = _plain_key(asset)
            finest[key] = min(asset.resolution, finest.get(key, math.inf))

    def rank(asset: Asset) -> tuple[object, ...]:
        words = words_of(asset.key)
        return (
            has_words(words, "basic"),  # Planet's, before orthorectification
            asset.resolution or finest.get(_plain_key(asset), 0),
            has_words(words, r"\d+m"),
            -len(asset.bands),
            not has_words(words, "8b"),
            not has_words(words, "sr"),
            "reflectance" not in asset.roles,
            asset.is_jpeg2000,
            asset.href.startswith("s3:"),
            asset.key,
        )

    return sorted(assets, key=rank)


def _each_band_once(assets: Sequence[Asset]) -> list[Asset]:
    singly = set().union(*(_identities(asset) for asset in assets if len(asset.bands) <= 1))
    chosen: list[Asset] = []
    taken: set[object] = set()
    for asset in _by_preference(assets):
        own = _identities(asset)
        is_composite = len(asset.bands) > 1 and own <= singly
        if not is_composite and not own & taken:
            chosen.append(asset)
            taken |= own
    return chosen


def _spectral_order(asset: Asset) -> tuple[object, ...]:
    """The order of keys in JSON means nothing, and band numbers must hold from Item to Item."""
    band = asset.bands[0] if asset.bands else StatedBand()
    name = band.common_name or _plain_key(asset)
    rank = _COMMON_NAMES.index(name) if name in _COMMON_NAMES else math.inf
    return band.wavelength or math.inf, rank, paths.natural_order(asset.key.lower())
