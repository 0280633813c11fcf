"""A search for cliffs: a frame may take longer only as its pixels grow, and memory stays flat."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import table
from napari_fisheye import Camera, Corrections, Cylinder, Equirect, GeoGrid, Rig, Warp
from napari_fisheye.geometry import View
from napari_fisheye.geometry.cubemap import Cubemap
from napari_fisheye.geometry.vr180 import VR180

PIXELS, GROWTH = 2_000_000, 10
MOST_FRAMES, SECONDS_EACH = 100, 1.0

Work = Callable[[], object]


def cliffs(folder: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for lenses in (1, 2):
            small, large = (_jobs(lenses, pixels) for pixels in (PIXELS, GROWTH * PIXELS))
            for (name, first), (_, second) in zip(small, large, strict=True):
                (usual, _), (later, gained) = _next_frames(first), _next_frames(second)
                yield [name, lenses, usual, later, later / usual / GROWTH, gained]

    table(
        f"Next frame, CPU time | Lenses | {PIXELS // 10**6} megapixels, ms"
        f" | {GROWTH} times as many, ms | Time per pixel grows by | Memory gained, MB",
        rows(),
    )


def _jobs(lenses: int, pixels: int) -> Iterator[tuple[str, Work]]:
    side = round(math.sqrt(pixels / lenses))
    cameras = [Camera.from_circle((side, side), fov=195, yaw=180 * n) for n in range(lenses)]
    source = cameras[0] if lenses == 1 else Rig(Rig.side_by_side(cameras).cameras, (1, 0.9))
    colour = np.random.default_rng(0).integers(1, 256, (*source.shape, 3), np.uint8)
    grey, grid = colour[..., 0].astype(np.float32), Equirect(2 * side)
    views: dict[str, View] = {
        "Panorama": grid,
        "Cube map": Cubemap(side // 2),
        "Cylinder": Cylinder(2 * side),
        "VR180": VR180(side),
        "Rectilinear": Camera.from_circle((side, side), fov=90, projection="rectilinear", yaw=60),
        "Fisheye": Camera.from_circle((side, side), pitch=90),
        "Map": GeoGrid((60, 20), 110, latitude=(55, 65), longitude=(10, 30), width=2 * side),
    }
    for name, view in views.items():
        yield name, partial(Warp(source, view, "linear"), colour)
    for method in ("nearest", "cubic"):
        yield f"`{method}`", partial(Warp(source, grid, method), colour)
    small = Equirect(2 * side // 3)
    yield "A third of the width", partial(Warp(source, small), colour)
    yield "The same, grey uint16", partial(Warp(source, small), grey.astype(np.uint16))
    yield "The same, grey float32", partial(Warp(source, small), grey)
    corrections = {
        "Dark, flat and mask": partial(Corrections, dark=grey / 99, flat=grey + 999, mask=grey),
        "Vignetting": partial(Corrections, vignetting=[-0.1]),
        "`linearize`": partial(Corrections, linearize=True),
    }
    for name, make in corrections.items():
        yield name, partial(_correct_and_warp, make(), Warp(source, grid, "linear"), colour)


def _correct_and_warp(corrections: Corrections, warp: Warp, frame: np.ndarray) -> None:
    warp(corrections(frame, warp.source))


def _next_frames(work: Work) -> tuple[float, float]:
    """The best CPU time of a frame in milliseconds, and the megabytes that the frames added."""
    work(), work()  # a large map is kept whole from its second use on
    process, times = psutil.Process(), list[float]()
    before = process.memory_info().rss
    while len(times) < MOST_FRAMES and sum(times) < SECONDS_EACH:
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1000 * min(times), max(process.memory_info().rss - before, 0) / 2**20
