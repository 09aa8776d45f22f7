"""What the readers of satellite products find, and how it becomes a source."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.gdal import GdalSource
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array, Band

MAX_METADATA_BYTES = 16_000_000


@dataclass(frozen=True)
class Product:
    bands: dict[str, Band]
    """By file, in spectral order."""
    metadata: str | None
    cloud_file: str | None
    cloud_rule: Callable[[Array], Array]

    def open_bands(self, feedback: Feedback) -> list[GdalSource]:
        sources = []
        for file, band in self.bands.items():
            source = GdalSource(file, feedback)
            if len(source.bands) != 1:
                raise InputError(f"{paths.shown(file)} should hold one band, but holds several")
            own = source.bands[0]
            # A file that was converted states its own units, or already holds reflectance.
            if (own.scale, own.offset) != (1, 0) or source.dtype.kind == "f":
                band = replace(band, scale=own.scale, offset=own.offset)
            source.bands = (replace(band, missing=tuple({*own.missing, (0.0, 0.0)})),)
            sources.append(source)
        return sources


def only_product(folder: str, products: dict[str, dict[str, str]]) -> tuple[str, dict[str, str]]:
    """The name and the files of the folder's product, if it has one. Two are never mixed."""
    if len(products) > 1:
        raise InputError(
            f"{paths.shown(folder)}: this folder holds several products "
            f"({', '.join(list(products)[:4])}). Give each a folder of its own."
        )
    name, files = next(iter(products.items()), ("", {}))
    return name, {part: f"{folder}/{file}" for part, file in files.items()}
