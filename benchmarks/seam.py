"""The fit of a dual-fisheye rig: on real cameras, and on rigs drawn from real panoramas."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from napari_fisheye import fit_rig
from tests.calibration.rigs import Unit, flat_ground, near_walls
from tests.helpers import degrees_apart, read_image

DATA = Path(__file__).resolve().parents[2] / "shared/data"
SHOTS = {
    "GoPro Fusion, first shot": "sphere/fusion/front/GF075169.JPG sphere/fusion/back/GB075169.JPG",
    "GoPro Fusion, second shot": "sphere/fusion/front/GF075171.JPG sphere/fusion/back/GB075171.JPG",
    "Ricoh Theta": "dual/theta_front_hike.jpg dual/theta_back_hike.jpg",
    "Samsung Gear 360": "sphere/gear360_sideways.jpg",
    "A plaza under a plain sky (0.8 megapixels)": "sphere/plaza_small.jpg",
}
PANORAMAS = "buildings/garden_equirect.jpg", "equirect/theta_half_dome_gpano.jpg"
# How near things are, and by how many pixels the optical axes miss the middles of the rims.
SCENES = {
    "All is far": (None, 0),
    "Ground at 1.7 m": (flat_ground, 0),
    "Things at 1 to 2 m along 70% of the seam": (near_walls, 0),
    "Axes about 1 degree off the rims' middles": (None, 2.5),
}
RIGS_PER_PANORAMA = 3


def seam(_: Path) -> None:
    if not DATA.is_dir():
        print("This section needs the test data in ../shared/data.")
        return
    print("| Camera | Patches | Shift along the seam | CPU seconds |\n|---|---|---|---|")
    rigs = []
    for name, paths in SHOTS.items():
        frame = np.hstack([read_image(DATA / path) for path in paths.split()])
        start = time.process_time()
        rigs.append(rig := fit_rig(frame))
        seconds = time.process_time() - start
        print(f"| {name} | {rig.seam.patches} | {rig.seam.shift:.2f} | {seconds:.1f} |")
    pixels = np.mgrid[0:3000:50, 0:6208:50]
    apart = np.nanmax(degrees_apart(*(rig.to_lonlat(*pixels) for rig in rigs[:2])))
    print(f"\nThe two rigs of the Fusion differ by {apart:.2f} degrees at most.\n")
    print("| Scene | Field | Worst direction | Within the uncertainty |\n|---|---|---|---|")
    for name, scene in SCENES.items():
        fields, errors, bounds = np.transpose(list(_errors(*scene)))
        cells = [f"{np.median(x):.2f} ({x.max():.2f})" for x in (fields, errors)]
        print(f"| {name} | {' | '.join(cells)} | {np.sum(errors < bounds)} of {len(errors)} |")


def _errors(nearness: Callable | None, moves: float) -> Iterator[tuple[float, float, float]]:
    """The error of the field, that of the worst direction, and the uncertainty."""
    random = np.random.default_rng(1)
    for path in PANORAMAS:
        panorama = read_image(DATA / path)
        for _ in range(RIGS_PER_PANORAMA):
            turn, axes = random.normal(0, 1, 3), random.normal(0, moves, (2, 2))
            unit = Unit(random.uniform(188, 230), turn, axes)
            frame = unit.shoot(panorama, nearness, pose=(0, 0, random.uniform(0, 360)))
            rig = fit_rig(frame + random.normal(0, 1.5, frame.shape))
            field = abs(rig.cameras[0].fov - unit.fov)
            yield field, unit.worst_error(rig), rig.origin.uncertainty or 0
