"""`make bench`: whole commands against their peers, their floors, and themselves."""

from __future__ import annotations

import shutil
import statistics
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import click
import rasterio

from benchmarks import floors
from benchmarks.paper import SYNTHETIC, timed_scores
from benchmarks.scenes import Scenes
from benchmarks.timing import RRX, Command, Cost, in_turns, machine, print_table, run_once

Rows = Iterator[Sequence[object]]
PARTS = ("peers", "scaling", "decoding", "large", "batch")
_PEERS = {"rx": "spectral", "rrx": "sklearn", "local-rx": "otb"}
_PEER_SCRIPT = Path(__file__).with_name("peers.py")


@dataclass(frozen=True)
class Bench:
    scenes: Scenes
    output: Path
    rounds: int

    def detect(self, scene: Path, *flags: object) -> Command:
        return [RRX, "detect", scene, "-o", self.output, "-q", *flags]

    def time(self, *commands: Command, rounds: int | None = None) -> list[Cost]:
        return in_turns(commands, self.output, rounds or self.rounds)

    def peers(self) -> None:
        tiff, envi = self.scenes.geotiff(4096), self.scenes.envi(1024)
        jobs = [(detector, scene) for detector in ("rx", "rrx") for scene in (tiff, envi)]
        if shutil.which("otbcli_LocalRxDetection"):
            jobs.append(("local-rx", self.scenes.geotiff(512)))
        else:
            print("Orfeo ToolBox is not installed (Debian: otb-bin), so local-rx is left out.")
        imports = [sys.executable, "-c", "import click, numpy, rasterio"]
        versus, against_floor = [], []
        for detector, scene in jobs:
            peer = [sys.executable, _PEER_SCRIPT, _PEERS[detector], scene, self.output]
            ours, theirs, start = self.time(self.detect(scene, "-d", detector), peer, imports)
            with rasterio.open(scene) as raster:
                bands, pixels = raster.count, raster.width * raster.height
                job = f"`{detector}`, {raster.width}²×{bands} {raster.driver}"
            ratio = f"{theirs.seconds / ours.seconds:.1f}×"
            versus.append([job, *ours.cells(), _PEERS[detector], *theirs.cells(), ratio])
            tries = range(self.rounds)
            disk = statistics.median(
                floors.input_output(scene, pixels, self.scenes.folder) for _ in tries
            )
            maths = statistics.median(floors.arithmetic(detector, bands, pixels) for _ in tries)
            parts = [f"{seconds:.2f} s" for seconds in (disk, maths, start.seconds)]
            ratios = [
                f"{ours.seconds / (disk + maths + extra):.1f}×" for extra in (0, start.seconds)
            ]
            against_floor.append([job, *parts, *ratios])
        print_table(
            "Peers",
            ["Job", "rrx", "Peak", "Peer", "Its time", "Its peak", "Ratio"],
            [*versus, self._against_krx()],
        )
        heading = [
            "Job",
            "Read and write",
            "Products and sines",
            "Imports",
            "rrx ÷ first two",
            "rrx ÷ all three",
        ]
        print_table("Floors", heading, against_floor)

    def _against_krx(self) -> list[str]:
        with rasterio.open(SYNTHETIC) as raster:
            cube = raster.read()
        timed_scores(cube, detector="krx", samples=10)  # imports are no part of either
        times = [
            [
                timed_scores(cube, **options)[1]
                for options in ({"features": 50}, {"detector": "krx"})
            ]
            for _ in range(2 * self.rounds + 1)
        ]
        ours, theirs = map(statistics.median, zip(*times, strict=True))
        cells = [f"{ours:.3f} s", "", "`krx`, N = 3,000", f"{theirs:.2f} s", ""]
        return ["`rrx`, D = 50, in process", *cells, f"{theirs / ours:.0f}×"]

    def scaling(self) -> None:
        def rows() -> Rows:
            small, large = self.scenes.geotiff(1295), self.scenes.geotiff(4096)
            for detector in ("rx", "rrx"):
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
                yield [f"`{detector}`", *base.cells(), *(f"{r:.2f}×" for r in ratios), *extras]

        heading = [
            "4096²×12",
            "Two threads",
            "Peak",
            "Gain over one",
            "Time ÷ a tenth of the pixels",
        ]
        print_table("Scaling", [*heading, "`--target-size 15`", "with `--refine`"], rows())

    def decoding(self) -> None:
        def rows() -> Rows:
            script = (
                "import glob, os, sys, rasterio\np = sys.argv[1]\n"
                "with rasterio.Env(GDAL_NUM_THREADS='ALL_CPUS'):\n"
                "    for f in glob.glob(p + '/*.jp2') or [p]: rasterio.open(f).read()"
            )
            inputs = {
                "4096²×12, DEFLATE": self.scenes.geotiff(4096, compress="deflate"),
                "4096² product, JPEG 2000": self.scenes.product(4096, "jp2"),
            }
            for name, scene in inputs.items():
                ours, once = self.time(
                    self.detect(scene, "-d", "rx"), [sys.executable, "-c", script, scene]
                )
                yield [name, *ours.cells(), once.cells()[0], f"{ours.seconds / once.seconds:.2f}×"]

        print_table("Decoding", ["Input", "`rx`", "Peak", "One decode", "Ratio"], rows())

    def large(self) -> None:
        def rows() -> Rows:
            tile, cube = self.scenes.geotiff(10980), self.scenes.envi(1600)
            everything = (
                "-d",
                "rx",
                "--target-size",
                15,
                "--objects",
                "--quicklook",
                "--format",
                "cog",
            )
            jobs: dict[str, Command] = {
                "10980²×12 tile, `rrx`": self.detect(tile),
                "The same, `rx`": self.detect(tile, "-d", "rx"),
                "The same, `rx` on 64 threads, `--percentile 50`": self.detect(
                    tile, "-d", "rx", "--threads", 64, "--percentile", 50
                ),
                "The same, `rx` with filter, objects, quicklook, COG": self.detect(
                    tile, *everything
                ),
                "The same as a product of 13 files, `rx`": self.detect(
                    self.scenes.product(10980, "tif"), "-d", "rx"
                ),
                "1600²×200 ENVI (1 GB), `rrx`": self.detect(cube),
                "That cube, `rx`": self.detect(cube, "-d", "rx"),
                "That cube as compressed HDF5, `rrx`": self.detect(self.scenes.hdf5(1600)),
            }
            for name, command in jobs.items():
                yield [name, *self.time(command, rounds=1)[0].cells()]
            self.time(self.detect(tile, "-d", "rx"), rounds=1)
            score, mask = (next(self.output.glob(f"*_{kind}.tif")) for kind in ("score", "mask"))
            yield [
                "`rrx evaluate` on the tile",
                *run_once([RRX, "evaluate", score, "--truth", mask]).cells(),
            ]

        print_table("Large scenes", ["Job", "Time", "Peak"], rows())

    def batch(self) -> None:
        def rows() -> Rows:
            folder = self.scenes.many(200, 128)
            command = [RRX, "batch", folder, "-o", self.output, "-q"]
            for jobs in (1, 2):
                yield [
                    f"200 scenes of 128²×12, `--jobs {jobs}`",
                    self.time([*command, "--jobs", jobs], rounds=1)[0].cells()[0],
                ]
            yield [
                "One of them by `rrx detect`",
                self.time(self.detect(folder / "0.tif"))[0].cells()[0],
            ]
            folder = self.scenes.many(10_000, 16)
            command = [RRX, "batch", folder, "-o", f"{folder}-results", "-q", "-d", "rx"]
            run_once([*command, "--jobs", 2])  # the results are kept from bench to bench
            yield ["10,000 scenes, with nothing to do", self.time(command)[0].cells()[0]]

        print_table("Batch", ["Job", "Time"], rows())


@click.command()
@click.option("--folder", type=Path, required=True, help="Where the scenes are built: 12 GB.")
@click.option("--scene", type=Path, help="A real scene of 12 bands or more to build them from.")
@click.option("--rounds", default=3, help="Runs of each command.")
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
def main(folder: Path, scene: Path | None, rounds: int, parts: tuple[str, ...]) -> None:
    bench = Bench(Scenes(folder, scene), folder / "output", rounds)
    print(machine())
    for part in parts or PARTS:
        getattr(bench, part)()


if __name__ == "__main__":
    main()
