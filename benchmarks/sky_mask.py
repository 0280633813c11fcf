"""The sky mask against truth: leaves of known gaps, composed over real skies."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from benchmarks.common import DATA, race, table
from napari_fisheye import Camera, measure_frames
from napari_fisheye.io import srgb

SIDE = 440
CAMERA = Camera.from_circle((SIDE, SIDE), yaw=180, pitch=90)
# The centre's column and row, and the radius, of each sky.
TUNED = {
    f"clouds/skies/{n}.png": (234, 226, 211) for n in ("001", "077", "121", "201", "233", "321")
}
LEFT_OUT = {
    "sun/wolf_20160530_084400.jpg": (960, 960, 900),
    "sun/wolf_20160530_115100.jpg": (960, 960, 900),
    "daylight/open_sky.jpg": (960, 960, 900),
    "allsky/skycam_day_cropped.jpg": (765, 590, 560),
    "daylight/up_campus.jpg": (500, 440, 330),
}
# Photographs whose bright blue gives the outlines of real trees, with their circles.
TREES = {
    "canopy/hemispher_beech_fullframe.jpg": (1072, 712, 700),
    "sunlight/gaplightr_forest.jpg": (1092, 728, 500),
}
KINDS = "shaded leaves", "sunlit leaves", "grey trunks"
_LEAF, _BARK, _SUNLIT = np.array([0.035, 0.06, 0.015]), np.array([0.036, 0.034, 0.032]), 7


def cut_circle(path: Path, circle: tuple[int, int, int]) -> np.ndarray:
    """Linear light from 0 to 1, at twice the side of a composed picture."""
    x, y, radius = circle
    with Image.open(path) as image:
        box = x - radius, y - radius, x + radius, y + radius
        square = (
            image.convert("RGB").crop(box).resize((2 * SIDE, 2 * SIDE), Image.Resampling.BILINEAR)
        )
    return srgb.to_linear(np.asarray(square), 255) / 255


def draw_noise(random: np.random.Generator, sigma: float) -> np.ndarray:
    noise = ndimage.gaussian_filter(random.standard_normal((2 * SIDE, 2 * SIDE), np.float32), sigma)
    return noise / noise.std()


def draw_gaps(share: float, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    noise = draw_noise(random, 4) + 0.8 * draw_noise(random, 25)
    return noise > np.quantile(noise, 1 - share)


def compose(sky: np.ndarray, gaps: np.ndarray, kind: str, seed: int) -> tuple[np.ndarray, float]:
    """A canopy in linear light, and its true gap fraction within 60 degrees of the zenith."""
    random, is_sunny = np.random.default_rng(seed + 1000), kind != "shaded leaves"
    light = np.exp(draw_noise(random, 3) / 2) * np.where(
        is_sunny * draw_noise(random, 10) > 0.8, _SUNLIT, 1
    )
    canopy = light[..., None] * _LEAF
    if kind == "grey trunks":  # which have the colour of a cloud
        trunks = np.abs(np.sin(7 * np.arctan2(*np.indices(gaps.shape) - SIDE))) < 0.1
        canopy[trunks], gaps = _BARK, gaps & ~trunks
    layers = np.dstack([np.where(gaps[..., None], 0.6 * sky, canopy), gaps])
    small = layers.reshape(SIDE, 2, SIDE, 2, 4).mean(axis=(1, 3))
    weights = CAMERA.limited(120).solid_angle()
    return small[..., :3], float(np.average(small[..., 3], weights=weights))


def encode(light: np.ndarray) -> np.ndarray:
    return np.rint(srgb.from_linear(np.minimum(light, 1), 1) * 255).astype(np.uint8)


def measure_gaps(image: np.ndarray, threshold: str = "auto") -> float:
    return float(
        measure_frames(image, CAMERA, rings=[0, 60], threshold=threshold)["gap_fraction"][0]
    )


def list_cases(data: Path, skies: dict, trees: dict) -> Iterator[tuple[str, np.ndarray, float]]:
    """The kind of canopy, its light, and its true gap fraction."""
    real = [cut_circle(data / name, circle)[..., 2] > 0.5 for name, circle in trees.items()]
    for number, (name, circle) in enumerate(skies.items()):
        sky = cut_circle(data / name, circle)
        for gaps in (draw_gaps(0.15, number), draw_gaps(0.45, number), *real):
            for kind in KINDS:
                yield kind, *compose(sky, gaps, kind, number)


def sky_mask(folder: Path) -> None:
    rows = []
    for title, skies, trees in ("Tuned on", TUNED, {}), ("Left out", LEFT_OUT, TREES):
        errors = defaultdict(list)
        for kind, light, truth in list_cases(DATA, skies, trees):
            photograph = encode(light)
            found = (
                measure_gaps(photograph),
                measure_gaps(photograph, "otsu"),
                measure_gaps(light, "otsu"),
            )
            errors[kind].append(np.abs(np.divide(found, truth) - 1))
        for kind, own in errors.items():
            (auto, otsu, linear), worst = np.mean(own, axis=0), np.max(own, axis=0)[0]
            rows.append((title, kind, len(own), *(f"{x:.1%}" for x in (auto, worst, otsu, linear))))
    table("Skies | Canopy | Cases | auto | auto, at worst | otsu | otsu in linear light", rows)

    sky = cut_circle(DATA / next(iter(TUNED)), TUNED[next(iter(TUNED))])
    small = encode(compose(sky, draw_gaps(0.3, 0), KINDS[1], 0)[0])
    large = np.asarray(Image.fromarray(small).resize((4472, 4472)))
    camera = CAMERA.resized(large.shape[:2])
    times = race(
        3,
        **{
            name: partial(measure_frames, large, camera, threshold=name)
            for name in ("auto", "otsu")
        },
    )
    print(f"20 megapixels: auto takes {times['auto']:.0f} ms, and otsu {times['otsu']:.0f} ms.")
