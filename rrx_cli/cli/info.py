from __future__ import annotations

from typing import Any

from rrx_cli.cli.command import command
from rrx_cli.cli.console import Console, table
from rrx_cli.cli.options import CONFIG, LOCAL_RUN, SCENE
from rrx_cli.cli.summaries import Record, model_lines, nearby
from rrx_cli.text import counted


@command(
    "SCENE...",
    [*SCENE, CONFIG, *LOCAL_RUN],
    ["rrx info scene.hdr", "rrx info cube.nc --variable radiance --json", "rrx info model.npz"],
)
def info(paths: tuple[str, ...], flags: dict[str, Any]) -> None:
    """Show what a run would use of a scene, or what a model holds."""
    console = Console.of(flags)
    from rrx_cli.commands.info import describe

    found = describe(paths, console.settings, console)
    if found["kind"] == "model":
        console.result(found, model_lines(found))
    else:
        console.result(found, _scene_lines(found))


def _scene_lines(scene: Record) -> list[str]:
    grid = scene["grid"]
    counts = scene["counts"]
    bands = scene["bands"]
    rows = [
        ("Scene", " ".join(map(nearby, scene["paths"]))),
        ("Size", f"{grid['width']} columns, {grid['height']} rows, {scene['dtype']}"),
        ("CRS", (grid["crs"] or "none")[:80]),
    ]
    if grid["transform"]:
        rows.append(("Transform", " ".join(f"{value:.10g}" for value in grid["transform"])))
        rows.append(("Bounds", " ".join(f"{value:.10g}" for value in scene["bounds"])))
    if grid["gcps"]:
        rows.append(("Placed by", f"{grid['gcps']} control points"))
    elif grid["rpcs"]:
        rows.append(("Placed by", "RPCs"))
    if scene["acquired"]:
        rows.append(("Acquired", f"{scene['acquired']}, from {scene['acquired_from']}"))
    else:
        rows.append(("Acquired", "not known: no metadata, name or folder gives a date"))
    rows.append(
        ("Valid", f"{counts['valid']:,} of {counts['pixels']:,} ({scene['valid_share']:.1%})")
    )
    rows.append(("Bands", f"{len(bands['used'])} used, {len(bands['dropped'])} dropped"))
    rows += _left_out_rows(counts, bands["masked_by"])
    listed: list[tuple[Any, ...]] = [("band", "name", "nm", "role", "use")]
    for band in sorted(bands["used"] + bands["dropped"], key=lambda band: band["band"]):
        wavelength = band["wavelength_nm"] and f"{band['wavelength_nm']:.6g}"
        use = _use(band) + _shortfall(scene["band_coverage"], band["band"])
        listed.append((band["band"], band["name"], wavelength, band["role"], use))
    return [*table(rows, 2), "", *table(listed, 5)]


def _left_out_rows(counts: Record, masked_by: Record) -> list[tuple[str, str]]:
    """Accounts for every pixel that is not valid."""
    taken = {rule: count for rule, count in counts.items() if rule not in ("pixels", "valid")}
    rows = []
    for rule, count in taken.items():
        name = rule.replace("_", " ").capitalize()
        if rule in masked_by:
            rows.append((name, f"{counted(count, 'pixel')}; from {', '.join(masked_by[rule])}"))
        elif count:
            rows.append((name, counted(count, "pixel")))
    if nodata := counts["pixels"] - counts["valid"] - sum(taken.values()):
        rows.append(("Nodata", f"{counted(nodata, 'pixel')}, in at least one band"))
    return rows


def _shortfall(coverage: Record, number: int) -> str:
    share = coverage.get(str(number), 0)
    if 0 < share < 0.95 * max(coverage.values()):
        return f" (data in {share:.1%} of pixels)"
    return ""


def _use(band: Record) -> str:
    if "reason" in band:
        return f"dropped: {band['reason']}"
    text = "used"
    if band["scale"] != 1:
        text += f", × {band['scale']:.6g}"
    if band["offset"]:
        text += f" {band['offset']:+.6g}"
    return text
