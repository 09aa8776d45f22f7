"""`--material`: picks spectra from a library by name."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.spectra.spectrum import Spectrum

_LISTED = 5


def pick_materials(
    spectra: Sequence[Spectrum], materials: Sequence[str] | None, feedback: Feedback
) -> list[Spectrum]:
    """'asphalt' picks 'asphalt 1' and 'asphalt 2' as one target, unless a name is just that."""
    if not materials:
        return _spelled_alike(spectra)
    picked: dict[int, Spectrum] = {}
    for material in materials:
        wanted = _folded(material)
        found = {n: s for n, s in enumerate(spectra) if s.name == material}
        found = found or {n: s for n, s in enumerate(spectra) if _folded(s.name) == wanted != ""}
        if not found:
            numbered = re.compile(rf"{re.escape(wanted)}((?<!\d)|[ #.-])[ #.-]*\d+")
            found = {n: s for n, s in enumerate(spectra) if numbered.fullmatch(_folded(s.name))}
            if not found:
                raise _unknown(material, spectra)
            feedback.notice(f"--material {material} takes {_listed(_names(list(found.values())))}")
            found = {n: replace(spectrum, name=material) for n, spectrum in found.items()}
        picked = picked | {n: spectrum for n, spectrum in found.items() if n not in picked}
    return _spelled_alike(list(picked.values()))


def _spelled_alike(spectra: Sequence[Spectrum]) -> list[Spectrum]:
    """'Tarp' and 'tarp' are one target, under the first spelling."""
    first: dict[str, str | None] = {}
    return [replace(each, name=first.setdefault(_folded(each.name), each.name)) for each in spectra]


def _folded(name: str | None) -> str:
    return " ".join(unicodedata.normalize("NFKC", name or "").casefold().replace("_", " ").split())


def _names(spectra: Sequence[Spectrum]) -> list[str]:
    return list(dict.fromkeys(spectrum.name for spectrum in spectra if spectrum.name))


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(f"'{name}'" for name in names[:_LISTED]) + more


def _unknown(material: str, spectra: Sequence[Spectrum]) -> InputError:
    files = list(dict.fromkeys(spectrum.origin for spectrum in spectra if spectrum.origin))
    where = files[0] if len(files) == 1 else "--like"
    if not (names := _names(spectra)):
        return InputError(f"{where}: the spectra have no names, so --material cannot pick any")
    wanted = _folded(material)

    def likeness(name: str) -> float:
        folded = _folded(name)
        parts = [folded, *re.findall(r"\w+", folded)]
        ratios = [difflib.SequenceMatcher(None, wanted, part).ratio() for part in parts]
        return (wanted in folded) + max(ratios) + ratios[0] / 10

    nearest = sorted(names, key=likeness, reverse=True)[:_LISTED]
    return InputError(
        f"{where} has no spectrum named '{material}'. The nearest: {_listed(nearest)}"
    )
