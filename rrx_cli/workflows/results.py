"""From a layer of scores to published files: the part that `detect` and `threshold` share."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rrx_cli.drawing import require_plotting
from rrx_cli.engine.runner import Runner
from rrx_cli.errors import UsageError
from rrx_cli.outputs.percentile import exact_percentile
from rrx_cli.outputs.publish import Publication, Rules, publishing
from rrx_cli.outputs.rasters import SUFFIXES, Raster, rehearse, write_raster
from rrx_cli.outputs.report import REPORT_SUFFIX, Report, earlier_report, output_names, write_report
from rrx_cli.scenes.gdal import tags_of
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.layer import Layer
from rrx_cli.settings import DEFAULT_OUTPUT, THRESHOLD_RULES, Settings
from rrx_cli.version import __version__
from rrx_cli.workflows.method import result_settings

if TYPE_CHECKING:
    from rrx_cli.workflows.scoring import Scored


def output_folder(settings: Settings) -> Path:
    typed = settings.output or DEFAULT_OUTPUT
    if "://" in typed or typed.startswith("/vsi"):
        raise UsageError(f"{typed}: results are written to a local or mounted folder only")
    return Path(typed).expanduser().resolve()


def output_files(name: str, settings: Settings, with_scores: bool = True) -> dict[str, str]:
    """The file name of each kind of output, the report last."""
    files = {}
    for kind in ("score", "mask") if with_scores else ("mask",):
        files[kind] = f"{name}_{kind}{SUFFIXES[settings.format]}"
        if settings.format == "envi":
            files[f"{kind}_header"] = f"{name}_{kind}.hdr"
    if settings.objects:
        files |= {f"objects_{form}": f"{name}_objects.{form}" for form in ("geojson", "csv")}
    if settings.quicklook:
        files["quicklook"] = f"{name}_quicklook.png"
    return files | {"report": name + REPORT_SUFFIX}


def check_output_options(settings: Settings) -> None:
    if settings.quicklook:
        require_plotting("--quicklook")
    if settings.min_area > 1 and not (settings.objects or settings.quicklook):
        raise UsageError(
            "--min-area filters the findings, not the mask; add --objects or --quicklook"
        )


@dataclass(frozen=True)
class Results:
    name: str
    settings: Settings
    files: Mapping[str, str]
    publication: Publication
    earlier: set[str]
    """The files of the result that this one replaces."""

    def staged(self, kind: str) -> Path:
        return self.publication.staged(self.files[kind])

    def write(
        self,
        scores: Layer,
        valid: int,
        tags: Mapping[str, str],
        runner: Runner,
        scored: Scored[Any] | None = None,
        percentile_of: Callable[[float], float] | None = None,
    ) -> Report:
        """Stages the rasters and findings. Returns their part of the report."""
        chosen = result_settings(self.settings)
        rule = next(rule for rule in THRESHOLD_RULES if chosen[rule] is not None)
        percentile_of = percentile_of or partial(exact_percentile, scores.blocks, valid)

        def write_mask() -> Report:
            value = chosen[rule]
            if rule == "percentile":
                value = percentile_of(value)
            elif rule == "pfa":
                from scipy.special import chdtri

                value = float(chdtri(int(tags["RRX_RANK"]), value))
            made = {"RRX_THRESHOLD": repr(value), "RRX_THRESHOLD_RULE": f"{rule} {chosen[rule]}"}
            mask = Raster(scores, {**tags, **made}, value)
            self._write_raster("mask", mask)
            count = sum(mask.anomalies.values())
            threshold = {"rule": rule, "setting": chosen[rule], "value": value}
            counts = {"pixels": scores.grid.window.size, "valid": valid, "anomalies": count}
            return {"threshold": threshold, "counts": counts}

        steps: list[Callable[[], Any]] = [write_mask]
        if "score" in self.files:
            steps.append(partial(self._write_raster, "score", Raster(scores, tags)))
        lanes = 1 if len(scores.windows()) == 1 else None  # not worth a thread
        done = list(runner.map_here(lambda _, step: step(), None, steps, lanes))
        part: Report = done[0]
        if self.settings.objects or self.settings.quicklook:
            from rrx_cli.workflows.findings import write_findings

            threshold = part["threshold"]["value"]
            count, part["top_objects"] = write_findings(self, scores, threshold, runner, scored)
            part["counts"]["objects"] = count
        return part

    def _write_raster(self, kind: str, raster: Raster) -> None:
        write_raster(raster, self.staged(kind), self.settings.format, self.settings.co)

    def publish(self, report: Report, kept: Mapping[str, str] | None = None) -> Report:
        """`kept` are earlier outputs in the same folder that remain part of the result."""
        files = {**(kept or {}), **self.files}
        report["outputs"] = {kind: str(self.publication.folder / n) for kind, n in files.items()}
        write_report(report, self.staged("report"))
        self.publication.commit(obsolete=self.earlier - set(files.values()))
        plain: Report = json.loads(json.dumps(report))  # lists for tuples, as in the file
        return plain


@contextmanager
def results_for(
    name: str, grid: Grid, inputs: Sequence[str], settings: Settings, with_scores: bool
) -> Iterator[Results]:
    """Claims the output names, and finds problems with them before any long work."""
    folder, files = output_folder(settings), output_files(name, settings, with_scores)

    def is_ours(path: Path) -> bool:
        listed = output_names(earlier_report(folder, name), name)
        raster = path.with_suffix(".img") if path.suffix == ".hdr" else path
        return path.name in listed or "RRX_VERSION" in tags_of(str(raster))

    # The scratch scores, and the score raster unless it is compressed.
    needed = grid.window.size * (4 if settings.co or settings.format == "cog" else 8) * with_scores
    rules = Rules(settings.overwrite, inputs, is_ours)
    with publishing(folder, list(files.values()), rules, needed) as publication:
        if settings.co or settings.format != "gtiff":
            rehearse(grid, publication.scratch, settings.format, settings.co)
        earlier = output_names(earlier_report(folder, name), name)
        yield Results(name, settings, files, publication, earlier)


def provenance(inputs: Sequence[str], settings: Mapping[str, Any]) -> dict[str, str]:
    """The tags that say how a raster was made."""
    return {
        "RRX_VERSION": __version__,
        "RRX_INPUT": json.dumps(inputs),
        "RRX_DETECTOR": settings["detector"],
        "RRX_SETTINGS": json.dumps({k: v for k, v in settings.items() if v is not None}),
    }
