"""Daytime pictures whose lens is known: real ones, and views drawn from those and a panorama."""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from napari_fisheye import Camera, Equirect, Lens, Warp, load_camera, read
from tests.calibration.rooms import published

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
OLDER = "kitchen", "piano", "hall", "room", "car", "facade", "desk", "street", "hike"
HELD_OUT = "tumvi", "tummono", "lobby", "park", "bright"
"""The cameras that had no part in shaping the method or its constants. Keep it so."""

REDRAWN = "piano", "hall", "garage_right", "theta_front_table", "lobby_cam2", "tumvi_0"
LENSES = (
    "equidistant",
    "equisolid",
    "stereographic",
    Lens("unified", [1.7]),
    Lens("double_sphere", [-0.2, 0.58]),
    Lens.with_radial_terms("equidistant", (), [0.02, -0.012]),
    Lens("thoby"),
)
# The image circle's radius as a share of the frame's height, and the range of its field.
FRAMINGS = {
    "whole": (0.47, 170, 220),
    "cut": (0.62, 160, 205),
    "full": (0.92, 150, 185),
    "narrow": (0.92, 100, 140),
}


class Case(NamedTuple):
    name: str
    image: np.ndarray
    truth: Camera

    @property
    def is_held_out(self) -> bool:
        return self.name.startswith(HELD_OUT)


def list_real() -> Iterator[Case]:
    for path in sorted((DATA / "daylight/truth").iterdir()):
        name = path.name.split(".")[0]
        picture = next((DATA / "daylight").glob(f"{name}.*"))
        yield Case(name, read(picture).data, load_camera(path).oriented(0, 0, 0))
    for name in OLDER:
        yield Case(name, *published(DATA, name))


def list_drawn() -> Iterator[Case]:
    garden = read(DATA / "buildings/garden_equirect.jpg").data
    yield from draw_views("garden", garden, Equirect(garden.shape[1]), 20)
    for name, image, truth in list_real():
        if name in REDRAWN:
            yield from draw_views(name, image, truth.oriented(0, 0, 0), 6)


def draw_views(name: str, image: np.ndarray, view: Camera | Equirect, count: int) -> Iterator[Case]:
    """Views through many lenses. All are off-centre, and one in five has oblong pixels."""
    random = np.random.default_rng(list(name.encode()))
    for number in range(count):
        framing = list(FRAMINGS)[number % len(FRAMINGS)]
        share, least, most = FRAMINGS[framing]
        turn = random.uniform(0, 360), random.normal(0, 15), random.normal(0, 8)
        if isinstance(view, Camera):  # the new field must lie within the old one
            least, most = min(least, 150), min(most, 165)
            turn = random.normal(0, 4), random.normal(0, 4), random.uniform(0, 360)
        fov = random.uniform(least, most)
        # The view is no sharper than its source.
        height = min(round(0.5 * fov / min(view.steps) / share), 900)
        shape, radius = (height, round(1.45 * height)), share * height
        aspect = math.exp(random.uniform(-0.1, 0.1)) if number % 5 == 4 else 1.0
        truth = Camera.from_circle(
            shape,
            center=tuple(random.normal(np.divide(shape, 2), 0.015 * height)),
            radius=(radius, radius * aspect),
            fov=fov,
            projection=LENSES[random.integers(len(LENSES))],
        )
        drawn = Warp(view, truth.oriented(*turn), interpolation="cubic")(image)
        drawn = np.round(drawn * (255 / image.max())).clip(0, 255).astype(np.uint8)
        Image.fromarray(drawn).save(file := io.BytesIO(), "JPEG", quality=90)
        title = f"{name}, {framing}, {truth.projection}, {fov:.0f}°" + ", oblong" * (aspect != 1)
        yield Case(title, np.array(Image.open(file)), truth)
