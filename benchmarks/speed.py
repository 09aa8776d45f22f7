"""`make bench`: whole commands against their peers, their floors, and themselves."""

from __future__ import annotations

import shutil
import statistics
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import click
import rasterio

from benchmarks import floors, lines, watch_cost
from benchmarks.paper import SYNTHETIC, timed_scores
from benchmarks.scenes import Scenes
from benchmarks.timing import (
    RRX,
    Command,
    Cost,
    compile_modules,
    in_turns,
    machine,
    print_table,
    run_once,
)
from rrx_cli.readers.gdal import open_dataset

Job = TypeVar("Job")
Rows = Iterator[Sequence[object]]
PARTS = ("peers", "change", "scaling", "decoding", "large", "batch", "lines", "learning", "watch")
_PEERS = {"rx": "spectral", "rrx": "sklearn", "mf": "spectral", "local-rx": "otb"}
_PEER_SCRIPT = Path(__file__).with_name("peers.py")
_IMPORTS = [sys.executable, "-c", "import click, numpy, rasterio"]
_ONE_DECODE = """
import glob, sys, rasterio
with rasterio.Env(GDAL_NUM_THREADS="ALL_CPUS"):
    for path in glob.glob(sys.argv[1] + "/*.jp2") or sys.argv[1:]:
        rasterio.open(path).read()
"""
_TILE = 10_980


@dataclass(frozen=True)
class Bench:
    scenes: Scenes
    output: Path
    rounds: int
    only: str
    """Text that the name of a row must hold."""

    def chosen(self, jobs: Mapping[str, Job]) -> list[tuple[str, Job]]:
        return [(name, job) for name, job in jobs.items() if self.only in name.replace("`", "")]

    def detect(self, scene: Path, *flags: object) -> Command:
        return [RRX, "detect", scene, "-o", self.output, "-q", *flags]

    def time(self, *commands: Command, rounds: int | None = None) -> list[Cost]:
        return in_turns(commands, self.output, rounds or self.rounds)

    def peers(self) -> None:
        scenes: dict[str, Callable[[], Path]] = {
            "4096²×12 GTiff": lambda: self.scenes.geotiff(4096),
            "1024²×200 ENVI": lambda: self.scenes.envi(1024),
        }
        jobs = {
            f"`{detector}`, {name}": (detector, scene)
            for detector in ("rx", "rrx", "rrx --screen", "mf")
            for name, scene in scenes.items()
        }
        if shutil.which("otbcli_LocalRxDetection"):
            for name, choice, scene_of, side in (
                ("512²×12 GTiff", "local-rx --window 5,21", self.scenes.geotiff, 512),
                # The smallest window in which rrx keeps all 200 bands, as the peer does.
                ("48²×200 ENVI", "local-rx --window 5,27", self.scenes.envi, 48),
            ):
                jobs[f"`local-rx`, {name}"] = choice, partial(scene_of, side)
        else:
            print("Orfeo ToolBox is not installed (Debian: otb-bin), so local-rx is left out.")
        floor_rows = []

        def rows() -> Rows:
            for name, (choice, build_scene) in self.chosen(jobs):
                detector, *flags = choice.split()
                scene = build_scene()
                if detector == "mf":
                    flags = ["--like", str(self.scenes.target(scene))]
                command = self.detect(scene, "-d", detector, *flags)
                values = flags[1:]  # the target or the window
                peer = [sys.executable, _PEER_SCRIPT, _PEERS[detector], scene, self.output, *values]
                fallback = ["env", "RRX_KERNEL=numpy", *command]
                ours, theirs, in_numpy, imports = self.time(command, peer, fallback, _IMPORTS)
                ratios = (f"{theirs.seconds / each.seconds:.1f}×" for each in (ours, in_numpy))
                yield [name, *ours.cells(), _PEERS[detector], *theirs.cells(), *ratios]
                if "--screen" not in flags:  # it does less than the floor's arithmetic
                    floor_rows.append([name, *self._floors(detector, scene, ours, imports)])
            for name, job in self.chosen({"`rrx`, D = 50, in process": self._against_krx}):
                yield [name, *job()]

        heading = ["Job", "rrx", "Peak", "Peer", "Its time", "Its peak", "Ratio", "In NumPy alone"]
        print_table("Peers", heading, rows())
        heading = ["Job", "Read and write", "Products and sines", "Imports", "rrx ÷ their sum"]
        print_table("Floors", heading, floor_rows)

    def _floors(self, detector: str, scene: Path, ours: Cost, imports: Cost) -> list[str]:
        with rasterio.open(scene) as raster:
            bands, pixels = raster.count, raster.width * raster.height
        tries = range(self.rounds)
        parts = (
            statistics.median(
                floors.input_output(scene, pixels, self.scenes.folder) for _ in tries
            ),
            statistics.median(floors.arithmetic(detector, bands, pixels) for _ in tries),
            imports.seconds,
        )
        return [*(f"{seconds:.2f} s" for seconds in parts), f"{ours.seconds / sum(parts):.1f}×"]

    def _against_krx(self) -> list[str]:
        with open_dataset(str(SYNTHETIC)) as raster:
            cube = raster.read()
        timed_scores(cube, detector="krx", samples=10)  # imports are no part of either
        times = [
            (timed_scores(cube, features=50)[1], timed_scores(cube, detector="krx")[1])
            for _ in range(2 * self.rounds + 1)
        ]
        ours, theirs = map(statistics.median, zip(*times, strict=True))
        cells = [f"{ours:.3f} s", "", "`krx`, N = 3,000", f"{theirs:.2f} s", ""]
        return [*cells, f"{theirs / ours:.0f}×", ""]

    def change(self) -> None:
        def rows() -> Rows:
            for name, side in self.chosen({f"Two of {n}²×12": n for n in (4096, _TILE)}):
                dates = [self.scenes.geotiff(side, later=later) for later in (False, True)]
                change, *each = self.time(
                    [RRX, "change", *dates, "-o", self.output, "-q"],
                    *map(self.detect, dates),
                    rounds=1 if side == _TILE else None,
                )
                both = Cost(sum(c.seconds for c in each), max(c.megabytes for c in each))
                yield [name, *change.cells(), *both.cells(), f"{change.seconds / both.seconds:.2f}"]

        heading = ["Dates", "`change`", "Peak", "`detect` on both", "Its peak", "Share of its time"]
        print_table("Change", heading, rows())

    def scaling(self) -> None:
        def rows() -> Rows:
            for name, detector in self.chosen({"`rx`": "rx", "`rrx`": "rrx"}):
                small, large = self.scenes.geotiff(1295), self.scenes.geotiff(4096)
                two = "-d", detector, "--threads", 2
                base, alone, tenth, compact, refined = self.time(
                    self.detect(large, *two),
                    self.detect(large, "-d", detector, "--threads", 1),
                    self.detect(small, *two),
                    self.detect(large, *two, "--target-size", 15),
                    self.detect(large, *two, "--target-size", 15, "--refine"),
                )
                ratios = alone.seconds / base.seconds, base.seconds / tenth.seconds
                extras = (f"{each.seconds - base.seconds:+.1f} s" for each in (compact, refined))
                yield [name, *base.cells(), *(f"{ratio:.2f}×" for ratio in ratios), *extras]

        heading = ["4096²×12", "Two threads", "Peak", "Gain over one"]
        heading += ["Time ÷ a tenth of the pixels", "`--target-size 15`", "with `--refine`"]
        print_table("Scaling", heading, rows())

    def decoding(self) -> None:
        inputs: dict[str, Callable[[], Path]] = {
            "4096²×12, DEFLATE": lambda: self.scenes.geotiff(4096, compress="deflate"),
            "4096² product, JPEG 2000": lambda: self.scenes.product(4096, "jp2"),
        }

        def rows() -> Rows:
            for name, build_scene in self.chosen(inputs):
                scene = build_scene()
                ours, once = self.time(
                    self.detect(scene, "-d", "rx"), [sys.executable, "-c", _ONE_DECODE, scene]
                )
                yield [name, *ours.cells(), once.cells()[0], f"{ours.seconds / once.seconds:.2f}×"]

        print_table("Decoding", ["Input", "`rx`", "Peak", "One decode", "Ratio"], rows())

    def large(self) -> None:
        def once(scene: Path, flags: str) -> Cost:
            return self.time(self.detect(scene, *flags.split()), rounds=1)[0]

        def on_tile(flags: str) -> Cost:
            return once(self.scenes.geotiff(_TILE), flags)

        def evaluate() -> Cost:
            on_tile("-d rx")
            score, mask = (next(self.output.glob(f"*_{kind}.tif")) for kind in ("score", "mask"))
            return run_once([RRX, "evaluate", score, "--truth", mask])

        jobs: dict[str, Callable[[], Cost]] = {
            "10980²×12 tile, `rrx`": lambda: on_tile("-d rrx"),
            "That tile, `rx`": lambda: on_tile("-d rx"),
            "That tile, `rx` on 64 threads, `--percentile 50`": lambda: on_tile(
                "-d rx --threads 64 --percentile 50"
            ),
            "That tile, `rx` with filter, objects, quicklook, COG": lambda: on_tile(
                "-d rx --target-size 15 --objects --quicklook --format cog"
            ),
            "That tile as a product of 13 files, `rx`": lambda: once(
                self.scenes.product(_TILE, "tif"), "-d rx"
            ),
            "1600²×200 ENVI cube (1 GB), `rrx`": lambda: once(self.scenes.envi(1600), "-d rrx"),
            "That cube, `rx`": lambda: once(self.scenes.envi(1600), "-d rx"),
            "That cube as compressed HDF5, `rrx`": lambda: once(self.scenes.hdf5(1600), "-d rrx"),
            "`rrx evaluate` on the tile": evaluate,
        }
        rows = ([name, *job().cells()] for name, job in self.chosen(jobs))
        print_table("Large scenes", ["Job", "Time", "Peak"], rows)

    def batch(self) -> None:
        def small_scenes(jobs: int) -> Cost:
            command = [RRX, "batch", self.scenes.many(200, 128), "-o", self.output, "-q"]
            return self.time([*command, "--jobs", jobs], rounds=1)[0]

        def nothing_to_do() -> Cost:
            folder = self.scenes.many(10_000, 16)
            command = [RRX, "batch", folder, "-o", f"{folder}-results", "-q", "-d", "rx"]
            run_once([*command, "--jobs", 2])  # the results are kept from bench to bench
            return self.time(command)[0]

        jobs: dict[str, Callable[[], Cost]] = {
            "200 scenes of 128²×12, `--jobs 1`": lambda: small_scenes(1),
            "200 scenes of 128²×12, `--jobs 2`": lambda: small_scenes(2),
            "One of them by `rrx detect`": lambda: self.time(self.detect(self.scenes.geotiff(128)))[
                0
            ],
            "10,000 scenes, with nothing to do": nothing_to_do,
        }
        rows = ([name, job().cells()[0]] for name, job in self.chosen(jobs))
        print_table("Batches", ["Job", "Time"], rows)

    def learning(self) -> None:
        def rows() -> Rows:
            for name, side in self.chosen({"700²×12 GTiff": 700, "2048²×12 GTiff": 2048}):
                scene, accepted = self.scenes.geotiff(side), self.scenes.accepted()
                model = scene.with_suffix(".npz")
                learn, plain, learnt, like, forest = self.time(
                    [RRX, "learn", scene, "--accepted", accepted, "-o", model, "--overwrite", "-q"],
                    self.detect(scene),
                    self.detect(scene, "--model", model),
                    self.detect(scene, "--like", accepted),
                    [sys.executable, _PEER_SCRIPT, "forest", scene, self.output, accepted],
                )
                ratio = f"{learnt.seconds / plain.seconds:.2f}×"
                others = learn.cells()[0], like.cells()[0], *forest.cells()
                yield [name, *learnt.cells(), ratio, *others]

        heading = ["Scene", "`--model`", "Peak", "÷ `rrx detect`", "`rrx learn`", "`--like`"]
        print_table("Learning", [*heading, "Random forest, grown and applied", "Peak"], rows())

    def lines(self) -> None:
        lines.print_rates(self.rounds)

    def watch(self) -> None:
        watch_cost.print_tables(self.scenes, self.output)


@click.command()
@click.option("--folder", type=Path, required=True, help="Where the scenes are built: 15 GB.")
@click.option("--scene", type=Path, help="A real scene of 12 bands or more to build them from.")
@click.option("--rounds", default=3, help="Runs of each command.")
@click.option("--only", default="", help="Run only the rows whose name holds this text.")
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
def main(folder: Path, scene: Path | None, rounds: int, only: str, parts: tuple[str, ...]) -> None:
    bench = Bench(Scenes(folder, scene), folder / "output", rounds, only)
    compile_modules()
    print(machine())
    for part in parts or PARTS:
        getattr(bench, part)()


if __name__ == "__main__":
    main()
