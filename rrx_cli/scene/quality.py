"""Which layers mask pixels, and by which values: a provider's, CF flags, or 0 and 1 for cloud."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from rrx_cli.errors import Feedback
from rrx_cli.providers.flags import FlagRule, Mask
from rrx_cli.providers.registry import PROVIDERS
from rrx_cli.scene.bands import ANCILLARY, QUALITY, has_words, words_of
from rrx_cli.scene.source import Band, Source, in_intervals

_MASKS = [mask for provider in PROVIDERS for mask in provider.masks]
_ALIASES = "|".join(pattern for provider in PROVIDERS for pattern in provider.aliases)
_CLOUD_MEANING = re.compile(
    r"((opaque|thick|thin|dense|dilated|high|confident|probably) )?(clouds?|cloudy|cirrus|cldice)"
    r"( (clouds?|shadows?|(high|medium) probability))?"
)
_CLOUD_WORDS = r"(clouds?|cirrus|shadows?|cloudshadows?)(masks?|flags?)?|cloudy|clm"
# With these, 1 may mean clear, or be the least of many levels.
_DOUBTFUL_WORDS = (
    r"free|clear|no|not|non|without|masked|valid|terrain|topo\w*|hill|prob\w*|confidence|score"
    r"|dist\w*|fraction|percent\w*|height|top|type|phase|optical|qa|qc|quality"
)
_PLAIN_CLOUD_NAME = rf"(?:(?:{_CLOUD_WORDS}|and|binary|masks?|flags?)(?: |$))+"
_USUAL_FILL = 255
_PIXELS_AT_ONCE = 1 << 20


def cloud_rule(layer: Band) -> FlagRule | None:
    """Which of the layer's values are cloud, shadow or no data; None if that is not known."""
    if known := [mask.clouds for mask in _masks_named(_words(layer)) if mask.clouds]:
        return known[0]
    return FlagRule(codes=layer.cloud_codes) if layer.cloud_codes else None


def gap_rule(layer: Band, used: Sequence[Band]) -> FlagRule | None:
    """Which of the layer's values say that one of the bands in use was not imaged."""
    words = _words(layer)
    for mask in _masks_named(words):
        found = re.search(mask.name, words)
        band = found and found.groupdict().get("band")
        if mask.gaps and (not band or int(band) in _band_numbers(used)):
            return mask.gaps
    return None


def saturation_rule(
    layer: Band, used: Sequence[Band], keep_clouds: bool = False
) -> FlagRule | None:
    """Which of the layer's values say that one of the bands in use is saturated.

    With `keep_clouds`, a layer that classifies clouds is not trusted for this either.
    """
    for mask in _masks_named(_words(layer)):
        if mask.saturation_by_band:
            numbers = _band_numbers(used) or range(1, 8)
            return FlagRule(bits=sum(1 << number - 1 for number in numbers))
        if mask.saturation and not (keep_clouds and mask.clouds):
            return mask.saturation
    return None


def blank_between(name: str) -> tuple[date, date] | None:
    """The first and the last day on which the provider left the layer of this name empty."""
    return next(filter(None, (mask.blank_between for mask in _masks_named(words_of(name)))), None)


def stated_cloud_codes(attributes: Mapping[str, Any]) -> tuple[tuple[int, int], ...]:
    """The bit mask and value of each flag whose CF `flag_meanings` is cloud or its shadow."""
    meanings = re.findall(r"[^\s,]+", str(attributes.get("flag_meanings", "")))
    masks, values = (
        [int(float(n)) for n in re.findall(r"-?\d+\.?\d*", str(np.ravel(listed).tolist()))]
        for listed in (attributes.get("flag_masks", ""), attributes.get("flag_values", ""))
    )
    masks, values = masks or [-1] * len(values), values or masks
    if not len(meanings) == len(masks) == len(values):
        return ()
    return tuple(
        (mask, value)
        for meaning, mask, value in zip(meanings, masks, values, strict=True)
        if _CLOUD_MEANING.fullmatch(words_of(meaning)) and max(abs(mask), abs(value)) < 2**63
    )


def may_mask(layer: Band) -> bool:
    """Whether a layer is worth opening beside the bands, by its name and its stated flags."""
    words = _words(layer)
    if layer.cloud_codes or _masks_named(words):
        return True
    return is_named_for_cloud(words) or has_words(words, _ALIASES)


def gives_clouds(name: str) -> bool:
    """Whether a file of this name is a provider's mask for clouds, in one plane or in several."""
    return any(mask.clouds or mask.planes for mask in _masks_named(words_of(name)))


def is_named_for_cloud(name: str) -> bool:
    """Whether a 1 in a layer of this name would mean cloud, cirrus or shadow."""
    words = words_of(name)
    return has_words(words, _CLOUD_WORDS) and not has_words(words, _DOUBTFUL_WORDS)


def is_mask_name(name: str) -> bool:
    """Whether this is a mask's name and nothing more, as SCL and cloud_mask are."""
    words = words_of(name)
    if is_named_for_cloud(words) and re.fullmatch(_PLAIN_CLOUD_NAME, words):
        return True
    return any(re.fullmatch(rf"(?:{mask.name})( \d+m| clip)?", words) for mask in _MASKS)


def provider_mask_in(name: str, at_end: bool = False) -> str | None:
    """The words of a name that are a provider's mask, such as QA_PIXEL in a file's name."""
    end = r"(?: \d+m| b00| clip| cog)?$" if at_end else r"\b"
    matches = (re.search(rf"\b(?P<own>{mask.name}){end}", words_of(name)) for mask in _MASKS)
    found = max((match["own"] for match in matches if match), key=len, default=None)
    return found and found.upper().replace(" ", "_")


def plane_labels(name: str, count: int) -> Sequence[str] | None:
    """The label of each plane, if this is the name of a quality layer with that many."""
    fitting = [mask for mask in _MASKS if len(mask.planes) == count]
    return next((mask.planes for mask in _masks_named(words_of(name), fitting)), None)


def as_mask(source: Source, name: str, feedback: Feedback) -> Source | None:
    """Marks a file as the quality layer of this name, such as SCL. None if it cannot be that."""
    labels = _labels_as_mask(source.bands, name)
    if not labels:
        feedback.warn(f"{source.path} lacks the bands of a {name} file, so it masks nothing")
        source.close()
        return None
    source.bands = tuple(
        replace(band, name=label, label=None, role=QUALITY)
        for band, label in zip(source.bands, labels, strict=True)
    )
    source.bands = with_binary_clouds(source, source.bands)
    return source


def _labels_as_mask(bands: Sequence[Band], name: str) -> Sequence[str] | None:
    if planes := plane_labels(name, len(bands)):
        return planes
    masks = _masks_named(words_of(name))
    if any(mask.names_its_planes for mask in masks):
        return [band.name or "" for band in bands]
    may_be_one_plane = not masks or not all(mask.planes for mask in masks)
    if len(bands) == 1 and may_be_one_plane:
        return [name]
    return None


def with_binary_clouds(source: Source, layers: Sequence[Band]) -> tuple[Band, ...]:
    """Makes a cloud mask of each layer that is named for cloud and holds only 0 and 1.

    `layers` are the source's, as they are named so far.
    """
    judged = list(layers)
    for index, layer in enumerate(layers):
        is_open = layer.role in (None, QUALITY, ANCILLARY) and not layer.wavelength
        is_candidate = is_open and is_named_for_cloud(_words(layer)) and not cloud_rule(layer)
        if is_candidate and _is_binary(source, index):
            judged[index] = replace(layer, role=QUALITY, cloud_codes=((-1, 1),))
    return tuple(judged)


def _is_binary(source: Source, index: int) -> bool:
    """All of the layer is read, since a probability in percent is 0 over most of a clear scene."""
    block_rows, block_columns = source.block_shape
    rows = min(block_rows * max(_PIXELS_AT_ONCE // (source.grid.width * block_rows), 1), 1024)
    has_zero = has_one = has_fill = False
    for window in source.grid.window.split(rows, max(_PIXELS_AT_ONCE // rows, block_columns)):
        (values,) = source.read(window, [index])
        zero, one = values == 0, values == 1
        others = values[~(zero | one | in_intervals(values, source.bands[index].missing))]
        if (others != _USUAL_FILL).any():
            return False
        has_zero |= bool(zero.any())
        has_one |= bool(one.any())
        has_fill |= bool(others.size)
    # In a layer of 0 and 255, the latter may be cloud or fill.
    return has_one or (has_zero and not has_fill)


def _masks_named(words: str, masks: Sequence[Mask] = _MASKS) -> list[Mask]:
    """Those whose name is among the words, the longest first: oa_fmask is not HLS's Fmask."""
    if not words:  # spares a plain run the compiling of every pattern
        return []
    matches = [(re.search(rf"\b(?:{mask.name})\b", words), mask) for mask in masks]
    lengths = [(len(match[0]), mask) for match, mask in matches if match]
    return [mask for _, mask in sorted(lengths, key=lambda pair: -pair[0])]


def _band_numbers(bands: Sequence[Band]) -> set[int]:
    codes = (re.search(r"\bb0?([1-9])$", _words(band)) for band in bands)
    return {int(code[1]) for code in codes if code}


def _words(layer: Band) -> str:
    return words_of(layer.label or layer.name)
