"""`Provider`: all that rrx knows of one sensor or vendor. And the files that one delivers."""

from __future__ import annotations

import posixpath
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

from rrx_cli.errors import Feedback, InputError
from rrx_cli.files.paths import Location
from rrx_cli.frozen import frozen
from rrx_cli.providers.flags import Mask
from rrx_cli.scene.bands import SPECTRAL, band_code, has_words, words_of
from rrx_cli.scene.source import Band, Source, missing_value

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

# The roles of a delivery's files. A mask is any layer about the pixels, whether rrx uses it or not.
BAND, CUBE, MASK = "band", "cube", "mask"
PICTURE, REFERENCE, METADATA = "picture", "reference", "metadata"
MAX_METADATA_BYTES = 16_000_000


@frozen
class Part:
    """One file of a delivery."""

    file: str
    """Its path within the delivery's folder."""
    name: str
    """What the provider calls it, such as B02 or QA_PIXEL."""
    role: str


@frozen
class Delivery:
    """Files that are one scene: a cube or a file for each band, and what comes with them.

    One that has neither is only masks or pictures, and is no scene.
    """

    provider: Provider
    folder: Location
    prefix: str
    """What the paths of its files begin with."""
    parts: tuple[Part, ...]
    """Its bands are in spectral order."""

    def with_role(self, *roles: str) -> list[Part]:
        """The parts that have one of these roles."""
        return [part for part in self.parts if part.role in roles]

    def locate(self, part: Part) -> Location:
        """Where this part's file is."""
        return self.folder.child(part.file)

    @property
    def cube(self) -> Part | None:
        """The one file that holds all the bands, if there is one."""
        return next(iter(self.with_role(CUBE)), None)

    @property
    def is_loose(self) -> bool:
        """Whether it is band files that only their names hold together."""
        return self.provider is UNKNOWN and not self.cube

    @property
    def name(self) -> str:
        """What opens it when joined to its folder: its cube, or else the start of its files."""
        if self.cube:
            return self.cube.file
        return self.prefix.rstrip("/_.- ")

    @property
    def metadata(self) -> Location | None:
        """Its first metadata file."""
        return next(map(self.locate, self.with_role(METADATA)), None)


@frozen
class OpenDelivery:
    """The sources of one scene, with all that their provider tells of them."""

    provider: Provider
    sources: Sequence[Source]
    masks: Sequence[Source] = ()
    """Quality layers in files of their own, which get no band number."""
    metadata: Location | None = None
    acquired: datetime | None = None
    is_one_file: bool = False
    """Whether the scene is a raster that was named itself, rather than a folder or an Item."""
    rescaled: bool = False
    """Whether its scale is one that a model may lack, having been fitted on the bare files."""


@frozen
class Provider:
    """A sensor or vendor, for folders, archives, STAC Items and loose layers alike.

    Most providers only fill in some fields. One that has metadata to read, or whose facts vary by
    product, also overrides a method. Patterns "for words" match whole words of `words_of(name)`.
    """

    name: str
    known_by: str = ""
    """A pattern for the words that show it in a file's name, or in an Item's id or platform."""
    is_satellite: bool = True
    """If so, the lack of a cloud mask is worth a word."""
    reprocesses: bool = False
    """Whether it delivers the data of others' satellites, so that its signs outweigh theirs."""
    times_in_names: Mapping[str, str] = field(default_factory=dict)
    """For dates that are not written as usual: a pattern with a group `time`, and its format."""

    bands: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The centre and width in nm of each band, by a code such as B02 or NIR, in spectral order."""
    watched_wavelengths: Sequence[float] = ()
    """In nm, the bands that a watch takes of an Item, since each asset costs requests."""
    other_bands: Mapping[str, str] = field(default_factory=dict)
    """The role of each code that is no spectral band, such as a thermal one."""
    common_names: Mapping[str, str] = field(default_factory=dict)
    """The code for each name that catalogues use in its place."""

    dtype: str | None = None
    """An Item's file that is of another type was converted, and has left the units below."""
    scale: float = 1.0
    offset: float = 0.0
    nodata: float | None = None
    saturated: float | None = None
    quantity: str | None = None
    offset_applied: bool = False
    """Whether a catalogue has already put the offset into its GeoTIFFs."""
    offset_in_doubt: bool = False
    """Whether a catalogue may have done so without saying it."""
    catalogue_applies_offsets: bool = False
    """Whether the Item's catalogue is one that does so at all."""

    own_layers: str = ""
    """A pattern for words in the names of layers that only this sensor has. Only by these are
    loose layers known for its own, as with --stack."""
    layer_names: Mapping[str, str] = field(default_factory=dict)
    """By role, a pattern for the words that name its layers which are no bands."""
    everyday_names: Mapping[str, str] = field(default_factory=dict)
    """The same for ordinary words, which yield to any sign of a band."""
    masks: Sequence[Mask] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    """For names that tell only in this sensor's scenes: a pattern for words, and a full name."""

    files: str = ""
    """A pattern for the names of its files. Those with the same group `id` are one delivery, and
    the group `part` says which file it is."""
    parts: Mapping[str, str] = field(default_factory=dict)
    """The role of each `part` that is not in `bands`. Any other is taken for a picture."""
    mask_variable: str | None = None
    """The variable to read, if its masks come in netCDF or HDF5 files."""
    other_files: str = ""
    """A pattern for what follows the `id` in the names of further files, which rrx passes over."""
    folders: str = ""
    """A pattern for the names of a delivery's sub-folders. `{id}` stands for its id."""
    band_folders: str = ""
    """A pattern for those of them that may hold its bands."""
    goes_by_folder: bool = False
    """Whether a batch names a delivery that is alone in its folder after that folder."""

    cubes: Sequence[str] = ()
    """In netCDF or HDF5, the names of the variables that together are its scene."""
    band_axis: int | None = None
    """The axis of their bands."""
    other_groups: str = ""
    """A pattern for words in the names of groups whose variables of those names are not it."""

    def of_layers(self, names: str, file: str) -> Provider | None:
        """The facts for loose layers, if their names show this sensor. Both are given as words."""
        if has_words(names, self.own_layers):
            return self
        return None

    def of_item(self, clues: str, properties: Mapping[str, Any]) -> Provider | None:
        """The facts for a STAC Item, if its id, collection or platform in `clues` show them."""
        if has_words(words_of(clues), self.known_by):
            return self
        return None

    def full_names(self, names: Sequence[str], file: str) -> dict[str, str]:
        """For those of a scene's layers that have an alias, the full name. All come as words."""
        if not self.aliases:
            return {}
        is_own = has_words(file, self.known_by) or has_words(", ".join(names), self.own_layers)
        if not is_own:
            return {}
        return {
            name: full
            for pattern, full in self.aliases.items()
            for name in names
            if has_words(name, pattern)
        }

    def code_of(self, band: Band) -> str:
        """The code by which `bands` would list this layer."""
        name = band.label or band.name or ""
        return self.common_names.get(words_of(name)) or self.code_in(f"{band.name} {name}")

    def code_in(self, name: str) -> str:
        """Gives the code of `bands` that ends this name, or else any code in it such as B02."""
        words = f" {words_of(name)}"
        for code in sorted(self.bands, key=len, reverse=True):  # DEEP_BLUE before BLUE
            if words.endswith(f" {words_of(code)}"):
                return code
        return band_code(name)

    def time_beside(self, folder: Location) -> tuple[datetime, Location] | None:
        """When the scene in this folder was taken, and the record of a download that says so."""
        return None

    def deliveries(self, folder: Location, files: Sequence[str]) -> list[Delivery]:
        """Its deliveries among a folder's files, by their names alone. Each cube is one."""
        by_id: dict[str, list[Part]] = defaultdict(list)
        for file in files if self.files else ():
            parent, name = posixpath.split(file)
            if match := re.fullmatch(self.files, name, re.IGNORECASE):
                part = self._part(file, match["part"])
                by_id[posixpath.join(parent, match["id"])].append(part)
        found = []
        for prefix, parts in by_id.items():
            cubes = [part for part in parts if part.role == CUBE]
            others = sorted((part for part in parts if part.role != CUBE), key=self._place)
            found += [Delivery(self, folder, prefix, (cube, *others)) for cube in cubes]
            if not cubes:
                found.append(Delivery(self, folder, prefix, tuple(others)))
        return found

    def _part(self, file: str, name: str) -> Part:
        roles = dict.fromkeys(self.bands, BAND) | dict(self.parts)
        for known, role in roles.items():
            if known.lower() == name.lower():
                return Part(file, known, role)
        return Part(file, name, PICTURE)

    def _place(self, part: Part) -> int:
        return [*self.bands, part.name].index(part.name)

    def names_beside(self, cube: str) -> list[str]:
        """The names that a cube's masks and metadata would have, for a server that lists none."""
        match = re.fullmatch(self.files, cube, re.IGNORECASE)
        if not match:
            return []
        start, end = cube[: match.start("part")], cube[match.end("part") :]
        masks = [start + name + end for name, role in self.parts.items() if role == MASK]
        return masks + [start + name for name, role in self.parts.items() if role == METADATA]

    def opened_by(self, file: Location) -> Delivery | Location | None:
        """If this file is the metadata of a delivery: that delivery, or what opens it."""
        return None

    def mask_files(self, delivery: Delivery) -> dict[Location, str]:
        """By file, the name of each of the delivery's masks."""
        return {delivery.locate(part): part.name for part in delivery.with_role(MASK)}

    def describe(
        self, delivery: Delivery, sources: Sequence[Source], feedback: Feedback
    ) -> OpenDelivery:
        """Gives the sources of a delivery's cube or band files the facts of their bands.

        It is not called for a STAC Item, nor for loose layers.
        """
        if not delivery.cube:
            for part, source in zip(delivery.with_role(BAND), sources, strict=True):
                state_bands(source, [self.band(part.name)], self.nodata)
        elif len(sources[0].bands) == len(self.bands):
            state_bands(sources[0], list(map(self.band, self.bands)), self.nodata)
        return OpenDelivery(self, sources, metadata=delivery.metadata)

    def cube_bands(
        self, path: str, bands: Sequence[Band], numbers: Mapping[str, Sequence[float]]
    ) -> tuple[Band, ...]:
        """The bands of one of `cubes`, given its attributes of numbers by lower-case name."""
        return tuple(bands)

    def band(self, code: str) -> Band:
        """The band of this code, as the provider delivers it."""
        centre, width = self.bands.get(code, (None, None))
        return Band(
            code, centre, self.scale, self.offset,
            fwhm=width, quantity=self.quantity, saturated=self.saturated,
        )  # fmt: skip

    def note_absent(self, codes: Sequence[str], feedback: Feedback) -> None:
        """Tells the user that a delivery lacks the files of these bands."""
        if codes:
            feedback.notice(f"this {self.name} product has no file for {', '.join(codes)}")


UNKNOWN = Provider("", is_satellite=False)
"""Of files that are one scene, but no known provider's."""


def state_bands(source: Source, stated: Sequence[Band], nodata: float | None = None) -> None:
    """Gives a source the bands that its provider states. The file fills in what they leave open."""
    if len(source.bands) != len(stated):
        raise InputError(
            f"{source.path} holds {len(source.bands)} bands, but its product says {len(stated)}"
        )
    merged = []
    for band, own in zip(stated, source.bands, strict=True):
        # A file that was converted states its own units, or already holds reflectance.
        if (own.scale, own.offset) != (1, 0) or source.dtype.kind == "f":
            band = replace(band, scale=own.scale, offset=own.offset)
        missing = {*own.missing, *band.missing, *missing_value(nodata, source.dtype)}
        merged.append(
            replace(
                band,
                missing=tuple(sorted(missing)),
                role=band.role or SPECTRAL,
                name=band.name or own.name,
                wavelength=band.wavelength or own.wavelength,
                fwhm=band.fwhm or own.fwhm,
                quantity=band.quantity or own.quantity,
                unusable=band.unusable or own.unusable,
            )
        )
    source.bands = tuple(merged)


def read_xml(file: Location) -> Element:
    """The root of a metadata file, with no namespace in its tags."""
    from xml.etree import ElementTree

    try:
        root = ElementTree.fromstring(file.read_text(MAX_METADATA_BYTES).lstrip())
    except ElementTree.ParseError as error:
        raise damaged(file, error) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def damaged(file: Location, cause: object) -> InputError:
    """The error for a metadata file that cannot be understood."""
    return InputError(f"{file}: the metadata is damaged ({cause})")
