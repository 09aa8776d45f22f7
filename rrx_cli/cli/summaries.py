"""Results as the short texts that several commands print."""

from __future__ import annotations

import math
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rrx_cli.cli.console import table
from rrx_cli.settings import AUTO, LEARNT
from rrx_cli.text import counted, number_ranges, position_texts

if TYPE_CHECKING:
    from rrx_cli.results.result import Result

Record = Mapping[str, Any]
_SHOWN_SETTINGS = (
    "features",
    "samples",
    "window",
    "sigma",
    "ridge",
    "target_size",
    "censor",
    "smooth",
)
_SHOWN_OBJECTS = _SHOWN_TARGETS = 5
_RULES = {
    "percentile": "percentile {:.12g}",
    "pfa": "false-alarm rate {:.12g}",
    "threshold": "as given",
    "auto": "auto",
}
_OF_A_MODEL = {"percentile": " of the reference scenes", "auto": ", from the reference scenes"}


def nearby(path: str) -> str:
    """Shortens a path to a relative one, if it lies under the current folder."""
    return path.removeprefix(os.getcwd() + os.sep)


def detector_text(settings: Record, fit: Record) -> str:
    """Names a detector, with its main settings and what the fit worked out in brackets."""
    values = {**settings, **fit}
    parts = [
        f"{name.replace('_', ' ')} {_short(values[name])}"
        for name in _SHOWN_SETTINGS
        if values.get(name)
    ]
    if settings.get("refine"):
        parts.append("refined")
    if settings.get("model"):
        parts.append(f"model {nearby(settings['model'])}")
    if not parts:
        return str(settings["detector"])
    return f"{settings['detector']} ({', '.join(parts)})"


def _short(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    if isinstance(value, float):
        return f"{value:.4g}"
    return str(value)


def result_lines(result: Result, verbose: bool) -> Iterator[str]:
    """Gives what `detect`, `change` and `threshold` print: the run, the best places, and what next.

    Nothing is worked out unless the lines are taken, since positions start PROJ.
    """
    yield from table(_summary_rows(result, verbose), 2)
    if result.counts.objects is None:
        places = _place_rows(result)
    else:
        places = _object_rows(result.top_objects[:_SHOWN_OBJECTS])
    if places:
        yield ""
        yield from table(places, 0)
        yield ""
        yield f"To look at the findings: rrx review {shlex.quote(nearby(str(result.path.parent)))}"
    elif not result.counts.anomalies:
        yield ""
        yield "Nothing is above the threshold. To try a lower one on these scores: rrx threshold -h"


def _summary_rows(result: Result, verbose: bool) -> list[tuple[str, str]]:
    counts = result.counts
    provenance = result.provenance
    rows = []
    if result.command == "detect":
        rows.append(("Detector", detector_text(provenance.settings, provenance.fit or {})))
        if provenance.targets:
            rows.append(("Targets", _targets_text(provenance.targets)))
        if bands := provenance.input.bands:
            rows.append(("Bands", f"{len(bands.used)} of {len(bands.used) + len(bands.dropped)}"))
    found = f"{counted(counts.anomalies, 'pixel')} ({counts.anomalies / counts.valid:.3%})"
    if counts.objects is not None:
        found += f" in {counted(counts.objects, 'object')}"
    rows += [
        ("Pixels", f"{counts.valid:,} valid of {counts.pixels:,}"),
        ("Threshold", f"{result.threshold.value:.6g} ({_rule_text(result)})"),
        ("Anomalies", found),
    ]
    if verbose:
        steps = (f"{step} {seconds:.2f}" for step, seconds in result.timings.items())
        rows.append(("Seconds", ", ".join(steps)))
    for number, file in enumerate(result.files.values()):
        rows.append(("" if number else "Files", nearby(str(file))))
    return rows


def _rule_text(result: Result) -> str:
    threshold = result.threshold
    text = _RULES[threshold.rule].format(threshold.setting)
    if result.command == "detect" and result.provenance.settings["model"]:
        if result.provenance.settings["detector"] == LEARNT and threshold.rule == AUTO:
            return f"{text}, from the model's decisions"
        text += _OF_A_MODEL.get(threshold.rule, "")
    return text


def _targets_text(targets: Sequence[Record]) -> str:
    names = []
    for target in targets[:_SHOWN_TARGETS]:
        name = _printable(target["name"])
        if target["spectra"] > 1:
            name += f" ({target['spectra']:,} spectra)"
        names.append(name)
    text = ", ".join(names)
    if more := len(targets) - len(names):
        text += f" and {more:,} more"
    return text


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in name)[:40]


def _place_rows(result: Result) -> list[Sequence[object]]:
    import numpy as np

    from rrx_cli.geo.outlines import lon_lat
    from rrx_cli.results.places import top_places

    if not result.counts.anomalies or not result.grid:
        return []
    places = top_places(result.highest_pixels, _SHOWN_OBJECTS)
    centres = np.array([(place.row, place.col) for place in places]) + 0.5
    positions = lon_lat(result.grid, *centres.T).T.tolist()
    rows: list[Sequence[object]] = [["rank", "score", "row", "col", "longitude", "latitude"]]
    for rank, (place, position) in enumerate(zip(places, positions, strict=True), 1):
        degrees = [_fixed(value, 5) for value in position]
        rows.append([rank, f"{place.score:.5g}", place.row, place.col, *degrees])
    return rows


def _object_rows(objects: Sequence[Record]) -> list[Sequence[object]]:
    if not objects:
        return []
    heading = ["rank", "score", "pixels", "row", "col", "longitude", "latitude", "bands"]
    if "match" in objects[0]:
        heading += ["match", "angle"]
    rows: list[Sequence[object]] = [heading]
    for found in objects:
        row = [found["rank"], f"{found['peak_score']:.5g}", found["pixels"]]
        row += [*position_texts(found).values(), _bands_text(found)]
        if "match" in found:
            row += [_printable(found["match"]), _fixed(found["angle"], 3)]
        rows.append(row)
    return rows


def _bands_text(found: Record) -> str | None:
    if found.get("change"):
        return str(found["change"])
    text = ",".join(map(str, found["top_bands"]))
    if wavelengths := found.get("top_wavelengths_nm"):
        text += f" ({', '.join(f'{each:.0f}' for each in wavelengths)} nm)"
    return text or None


def _fixed(value: float | None, decimals: int) -> str | None:
    if value is None or not math.isfinite(value):
        return None
    return f"{value:.{decimals}f}"


def model_lines(model: Record) -> list[str]:
    """Gives what `fit` and `info` print of a saved model."""
    references = model["references"]
    pixels = sum(each["valid_pixels"] for each in references)
    bands = number_ranges(band["band"] for band in model["bands"])
    rows = [
        ("Model", f"{nearby(model['path'])} (format version {model['format_version']})"),
        ("Detector", detector_text(model["settings"], model["fit"])),
        ("Bands", f"{bands} of {model['band_count']}"),
        ("Fitted on", f"{counted(len(references), 'scene')}, {counted(pixels, 'pixel')}"),
    ]
    if "learnt" in model:
        return table([*rows, *_lesson_rows(model["learnt"])], 2)
    for n, (percentile, value) in enumerate(model["percentiles"].items()):
        rows.append(("" if n else "Scores", f"{value:.6g} at percentile {percentile}"))
    return table(rows, 2)


def _lesson_rows(lesson: Record) -> list[tuple[str, str]]:
    size = lesson["pixel_size_m"]
    held_out = lesson["held_out"]
    rows = [
        ("Pixel size", f"{size:g} m" if size else "not known"),
        ("Decisions", f"{lesson['accepted']:,} accepted, {lesson['rejected']:,} rejected"),
        ("Threshold", f"{lesson['threshold']:g} (auto)"),
    ]
    if not held_out:
        return [*rows, ("Held out", "none: too few decisions")]
    outcome = f"{held_out['accepted_found']:,} of {held_out['accepted']:,} accepted are found"
    if held_out["rejected"]:
        outcome += f", and {held_out['rejected_flagged']:,} of {held_out['rejected']:,} rejected"
    rows.append(("Held out", f"by {held_out['by']}: {outcome}"))
    return [*rows, ("Flagged", f"{held_out['flagged_share']:.2%} of the other pixels")]


def accuracy_lines(results: Sequence[Record], name: str) -> list[str]:
    """Gives a table of accuracies, a row for each result, labelled by its entry `name`."""
    timed = "seconds" in results[0]
    rates = [f"Pd@{float(rate):.0e}".replace("e-0", "e-") for rate in results[0]["detection_rate"]]
    rows = [[name, "AUC", "AP", *rates, *["seconds"] * timed]]
    for each in results:
        figures = [each["average_precision"], *each["detection_rate"].values()]
        if timed:
            figures.append(each["seconds"])
        rows.append([each[name], f"{each['auc']:.4f}", *(f"{value:.3f}" for value in figures)])
    return table(rows)
