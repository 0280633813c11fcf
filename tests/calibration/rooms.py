"""A striped room whose edges are known on paper, and the real pictures with a published camera."""

import json

import numpy as np

from napari_fisheye import Camera, Lens, load_camera
from tests.calibration import test_lines
from tests.helpers import read_image


def room(view, sky=False, corner=90):
    """What a view sees from inside a cube whose walls have stripes along the world's axes.

    With another `corner` than 90 degrees, the cube is sheared so that its walls meet at that angle.
    """
    lon, lat = np.radians(view.to_lonlat(*np.indices(view.shape)))
    rays = np.array([np.cos(lat) * np.sin(lon), np.cos(lat) * np.cos(lon), np.sin(lat)])
    rays[0] -= rays[1] / np.tan(np.radians(corner))
    grey = 100 + 25 * np.tanh(6 * np.sin(7 * rays / abs(rays).max(axis=0) + 0.3)).sum(axis=0)
    image = np.dstack([np.nan_to_num(grey)] * 3).astype(np.uint8)
    if sky:
        image[lat > 0.5] = 120, 170, 250
    return image


def published(data, name):
    """A real picture and its published camera."""
    if name in ("facade", "hall", "room"):
        return test_lines.real(data, name.replace("room", "left"))[:2]
    if name == "kitchen":
        image = read_image(data / "buildings/kitchen.jpg")
        known = json.loads((data / "buildings/kitchen.json").read_text())["cam_params"]
        lens = Lens.with_radial_terms("equidistant", (), [known[f"k{n}"] for n in (1, 2, 3, 4)])
        center = known["cy"] - 0.5, known["cx"] - 0.5  # COLMAP counts from the pixel's corner
        return image, Camera(image.shape[:2], center, (known["fl_y"], known["fl_x"]), lens)
    if name == "street":
        image = read_image(data / "buildings/street.png")
        known = json.loads((data / "buildings/street.json").read_text())["cam_params"]
        k, p = ((known[f"{letter}1"], known[f"{letter}2"]) for letter in "kp")
        lens = Lens.with_radial_terms("unified", [known["xi"]], k, p)
        center, focal = (known["cy"], known["cx"]), (known["fy"], known["fx"])
        return image, Camera(image.shape[:2], center, focal, lens)
    picture, calibration = {
        "piano": ("buildings/piano.jpg", "buildings/piano.json"),
        "car": ("calib/opencv/front.png", "calib/opencv/front.yaml"),
        "desk": ("calib/boofcv/chess_1.jpg", "calib/boofcv/fisheye.yaml"),
        "hike": ("dual/theta_front_hike.jpg", "dual/theta_front.yaml"),
    }[name]
    image = read_image(data / picture)
    return image, load_camera(data / calibration).for_frame(image.shape[:2])


def worst_error(found, truth):
    """The largest angle between two cameras' own directions, within 90 degrees of the axis."""
    pixels = np.mgrid[: truth.shape[0] : 8, : truth.shape[1] : 8].reshape(2, -1).astype(float)
    first, second = (np.array(c.oriented(0, 0, 0).rays(*pixels)) for c in (found, truth))
    seen = np.isfinite(found.to_lonlat(*pixels)[0] + truth.to_lonlat(*pixels)[0]) & (second[1] > 0)
    return np.degrees(np.arccos(np.sum(first * second, axis=0)[seen].clip(-1, 1))).max()
