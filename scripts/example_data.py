"""Draw the files that the manual's examples use. Usage: python scripts/example_data.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.io import fits
from PIL import Image

from napari_fisheye import Camera, Rig, load_camera
from napari_fisheye.plugin.samples import scenery
from napari_fisheye.plugin.samples.night_sky import draw_night_sky

SITE = 69.66, 18.94
CAMCHAIN = """cam0:
  camera_model: pinhole
  intrinsics: [262.0, 263.5, 644.2, 476.8]
  distortion_model: equidistant
  distortion_coeffs: [0.062, -0.011, 0.001, -0.0002]
  resolution: [1280, 960]
"""


def draw_photo(folder: Path) -> None:
    """A hand-held photograph through a lens that is not the ideal one."""
    camera = Camera.from_circle(
        (900, 1000), center=(446, 508), radius=430, fov=190, projection="equisolid",
        pitch=14, roll=-9,
    )  # fmt: skip
    Image.fromarray(scenery.draw_courtyard(camera)).save(folder / "photo.jpg", quality=95)


def draw_dual(folder: Path) -> None:
    """One frame of a 360 camera whose back lens does not point exactly backward."""
    front = Camera.from_circle((700, 700), radius=345, fov=199, yaw=15)
    halves = [scenery.draw_courtyard(lens) for lens in (front, front.oriented(196.5, 1.2, -2))]
    Image.fromarray(np.hstack(halves)).save(folder / "dual.jpg", quality=95)


def draw_night(folder: Path) -> None:
    """A night with a drifting aurora and a pause, from a mirrored, turned and tilted camera."""
    camera = Camera.from_circle(
        (720, 720), center=(352, 366), radius=345, fov=184, projection="equisolid",
        yaw=205, pitch=88, mirror=True,
    )  # fmt: skip
    lon, lat = np.radians(np.nan_to_num(camera.to_lonlat(*np.indices(camera.shape))))
    east, from_zenith = np.cos(lat) * np.sin(lon), np.arctan2(np.cos(lon), np.tan(lat) + 1e-9)
    dark = 300 + np.indices(camera.shape)[1] // 4
    fits.writeto(folder / "dark.fits", dark.astype(np.uint16), overwrite=True)
    (folder / "night").mkdir(exist_ok=True)
    for minute in (*range(0, 30, 3), *range(45, 60, 3)):
        time = f"2026-01-03T22:{minute:02}:00"
        above_hem = np.radians(60 - minute) + 0.08 * np.sin(5 * east + minute / 9) - from_zenith
        aurora = (
            np.exp(-np.abs(above_hem) / np.where(above_hem > 0, 0.16, 0.03))
            * np.maximum(np.sin(lat), 0) ** 0.7
        )
        counts = dark + 20.0 * draw_night_sky(camera, time, SITE)[..., 1] + 1200 * aurora
        header = fits.Header({"DATE-OBS": time, "SITELAT": SITE[0], "SITELONG": SITE[1]})
        path = folder / f"night/sky_22{minute:02}.fits"
        fits.writeto(path, counts.astype(np.uint16), header, overwrite=True)


def draw_canopy(folder: Path) -> None:
    """One canopy in summer, and in autumn from a tripod that was put back turned and tilted."""
    camera = Camera.from_circle((1000, 1300), radius=480, projection="equisolid", yaw=180, pitch=90)
    draw_leaves(camera, 2).save(folder / "canopy.png")
    draw_leaves(camera.oriented(168, 87, 0), 1.5).save(folder / "autumn.png")


def draw_leaves(camera: Camera, leaf_area_index: float) -> Image.Image:
    """Leaves scattered at random, with no preferred angle."""
    lon, lat = np.radians(np.nan_to_num(camera.to_lonlat(*np.indices(camera.shape))))
    x, y, z = np.cos(lat) * np.sin(lon), np.cos(lat) * np.cos(lon), np.sin(lat)
    generator, clumps = np.random.default_rng(3), np.zeros(camera.shape)
    for size in np.geomspace(8, 160, 60):
        a, b, c, phase = generator.normal(size=4)
        clumps += np.sin(size * (a * x + b * y + c * z) + 9 * phase) / size**0.3
    # Spread evenly from 0 to 1 within each degree of elevation, so that every ring gets its share.
    rings = np.ceil(np.degrees(lat)).ravel()
    evenly = pd.Series(clumps.ravel()).groupby(rings).rank(pct=True).to_numpy().reshape(z.shape)
    is_sky = evenly < np.exp(-0.5 * leaf_area_index / np.maximum(z, 1e-6))
    leaves = np.multiply.outer(1.2 - 0.8 * evenly, (52, 92, 36))
    image = np.where(is_sky[..., None], (215, 230, 250), leaves)
    image[camera.solid_angle() == 0] = 0
    return Image.fromarray(image.astype(np.uint8))


def draw_card(folder: Path) -> None:
    """Two shots from a leaning 360 camera that keeps each lens on a card of its own."""
    lenses = [Camera.from_circle((600, 600), radius=295, fov=196, yaw=yaw) for yaw in (0, 180)]
    names = "100GFRNT/GF", "100GBACK/GB"
    for shot, yaw in ((1, 0), (2, 20)):
        rig = Rig.side_by_side(lenses).oriented(yaw, 9, -6)
        for camera, lens, name in zip(rig.cameras, lenses, names, strict=True):
            path = folder / f"card/{name}{shot:06}.JPG"
            path.parent.mkdir(parents=True, exist_ok=True)
            pixels = scenery.draw_courtyard(lens.oriented(camera.yaw, camera.pitch, camera.roll))
            Image.fromarray(pixels).save(path, quality=95)


def draw_robot(folder: Path) -> None:
    """A calibrated camera that is tilted down by 15 degrees."""
    (folder / "camchain.yaml").write_text(CAMCHAIN)
    camera = load_camera(folder / "camchain.yaml").limited(195).oriented(0, -15, 0)
    Image.fromarray(scenery.draw_courtyard(camera)).save(folder / "robot.png")


def draw_all(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (draw_photo, draw_dual, draw_night, draw_canopy, draw_card, draw_robot):
        draw(folder)


if __name__ == "__main__":
    draw_all(Path(sys.argv[1]))
