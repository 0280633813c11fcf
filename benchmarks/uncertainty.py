"""Whether `origin.uncertainty` holds: fits to a part of the evidence, judged by what was hidden."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_fisheye as fisheye
from benchmarks.calibration import DATA
from benchmarks.common import table
from napari_fisheye import Camera, load_camera, read
from napari_fisheye.calibration.fit import CameraFit
from napari_fisheye.calibration.fit.result import degrees_between
from napari_fisheye.calibration.presets import PRESETS
from napari_fisheye.calibration.sky.ephemeris import locate_sun
from napari_fisheye.plugin.samples.night_sky import draw_night_sky

Trial = tuple[str, float, float]
"""Its name, the uncertainty and the true error of the worst direction."""

_RICH_FRAMES = (
    "stars/iceact_starry.fits", "stars/mmt_2011_0000935.fits.gz", "stars/cloudynight_010.fits.bz2",
    "stars/kho_20201211_200933.jpg", "stars/indi_no_clouds.jpg",
    "allsky/indi_night_mono_cropped.jpg", "leaning/crao_2018.06.02T22.16.fits",
)  # fmt: skip
_CALIBRATIONS = (
    "calib/ocamcalib/calib_results_0.txt", "calib/boofcv/fisheye.yaml",
    "calib/kalibr/tumvi_equi.yaml", "calib/basalt/dscamera_calibration.json",
    "dual/stereo_pair.yaml", "dual/theta_front.yaml", "buildings/piano.json",
    *(f"daylight/truth/{name}.fisheye.json" for name in (
        "aria_a_left", "aria_a_rgb", "bright_board", "garage_back", "lobby_cam2", "ocam_board",
        "park_road", "tummono_board",
    )),
)  # fmt: skip


def hidden_evidence(folder: Path) -> None:
    if not DATA.is_dir():
        print("This section needs the test data in ../shared/data.")
        return
    table(
        "Evidence | Fits | The bound holds | It is within 5 times the error | Median ratio",
        (_summarise(name, [*trials()]) for name, trials in KINDS.items()),
    )


def _summarise(name: str, trials: list[Trial]) -> list[Any]:
    ratios = np.array([bound / error for _, bound, error in trials])
    shares = (f"{np.mean(is_met):.0%}" for is_met in (ratios >= 1, ratios <= 5))
    return [name, str(len(trials)), *shares, float(np.median(ratios))]


def _judge(name: str, fit: CameraFit, truth: Camera, turn: Rotation | None = None) -> Trial:
    """The error is that of the worst pixel which both cameras put within 90 degrees of the axis."""
    grid = np.meshgrid(*(np.linspace(0, side - 1, 150) for side in truth.shape))
    pixels = np.column_stack([axis.ravel() for axis in grid])
    for camera in (fit.camera, truth):
        pixels = pixels[np.isfinite(camera.limited(min(camera.fov, 180)).to_lonlat(*pixels.T)[0])]
    found, true = _rays(fit.camera, pixels), _rays(truth, pixels)
    error = degrees_between(turn.apply(found) if turn else found, true).max()
    return name, fit.origin.uncertainty or 0.0, float(error)


def _rays(camera: Camera, pixels: np.ndarray) -> np.ndarray:
    return np.column_stack(camera.rays(*pixels.T))


@cache
def _fit_whole_frame(name: str) -> tuple[np.ndarray, dict[str, Any], Any]:
    picture, listed = read(DATA / name), json.loads((DATA / "stars/truth.json").read_text())
    known = {key: listed.get(name, {}).get(key) for key in ("time", "site")}
    return picture.data, known, fisheye.fit_camera_to_stars(picture.data, **known)


def _stars() -> Iterator[Trial]:
    """The stars are wiped from a part of the frame, as by cloud. The whole frame is the truth."""
    for name in _RICH_FRAMES:
        image, known, whole = _fit_whole_frame(name)
        size = (max(9, min(image.shape[:2]) // 70),) * 2 + (1,) * (image.ndim - 2)
        starless = ndimage.uniform_filter(ndimage.grey_opening(image, size), size)
        down, across = np.indices(image.shape[:2]) - np.reshape(whole.camera.center, (2, 1, 1))
        out = np.hypot(down, across)
        parts = {f"to {n}°": out < whole.camera.limited(2 * n).radius for n in (35, 45, 55, 65)}
        parts |= {"right": across > 0, "bottom": down > 0, "quarter": (down < 0) & (across < 0)}
        for part, is_kept in parts.items():
            clouded = starless.copy()
            clouded[is_kept] = image[is_kept]
            with suppress(ValueError):  # a refusal claims nothing
                fit = fisheye.fit_camera_to_stars(clouded, **known)
                yield _judge(f"{name} {part}", fit, whole.camera, _align(fit, whole))


def _align(fit: Any, whole: Any) -> Rotation:
    """The turn between the worlds of two fits, which differ where the zenith is assumed."""
    both = fit.stars.reset_index().merge(whole.stars.reset_index(), on=["ra", "dec"])
    true = _rays(whole.camera, whole.predicted[both.index_y])
    return Rotation.align_vectors(true, _rays(fit.camera, fit.predicted[both.index_x]))[0]


def _points() -> Iterator[Trial]:
    """A few stars of each frame, as if a user had named them."""
    random = np.random.default_rng(1)
    for name in _RICH_FRAMES:
        image, _, whole = _fit_whole_frame(name)
        for count in (5, 8, 12, 25):
            chosen = random.choice(min(len(whole.pixels), 100), count, replace=False)
            lonlat = np.column_stack(whole.camera.to_lonlat(*whole.predicted[chosen].T))
            with suppress(ValueError):
                initial = Camera.from_circle(image.shape[:2], radius=whole.camera.radius)
                fit = fisheye.fit_camera(whole.pixels[chosen], lonlat, initial)
                yield _judge(f"{name} {count}", fit, whole.camera)


def _chessboards() -> Iterator[Trial]:
    """A few of 26 photographs. All of them together are the truth."""
    photographs = np.asarray(read(DATA / "calib/boofcv/chessboard").data)
    whole, random = fisheye.fit_camera_to_chessboards(photographs), np.random.default_rng(1)
    out = np.hypot(*(whole.pixels - whole.camera.center).T)
    inmost = np.argsort([out[whole.frames == number].max() for number in range(len(photographs))])
    choices = [random.permutation(len(photographs))[:count] for count in (3, 4, 6, 9) * 3]
    for chosen in (*choices, inmost[:4], inmost[:8], inmost[:13]):
        with suppress(ValueError):
            fit = fisheye.fit_camera_to_chessboards(photographs[chosen], whole.corners)
            yield _judge(f"views {sorted(chosen.tolist())}", fit, whole.camera)


def _published_lenses() -> Iterator[tuple[str, Camera]]:
    """Each looks up, on a frame of 500 pixels that holds 90 degrees off axis or its whole field."""
    lenses = {
        name: (preset.lens, 180.0) for name, preset in PRESETS.items() if "hemisfer" not in name
    }
    for name in _CALIBRATIONS:
        camera = load_camera(DATA / name)
        lenses[name] = camera.lens, camera.fov
    for name, (lens, field) in lenses.items():
        fov = min(180, field, 1.9 * np.degrees(lens.limit))
        yield name, Camera.from_circle((500, 500), radius=240, fov=fov, projection=lens, pitch=89)


def _laws() -> Iterator[Trial]:
    """Drawn points near the axis of real lenses, so that the truth is known out to the rim."""
    random = np.random.default_rng(1)
    for name, truth in _published_lenses():
        for reach in (n for n in (45, 60, 75) if n < truth.fov / 2):
            lonlat = random.uniform((0, 90 - reach), (360, 90), (60, 2))
            pixels = np.column_stack(truth.to_pixel(*lonlat.T)) + random.normal(0, 0.2, (60, 2))
            fit = fisheye.fit_camera(pixels, lonlat, Camera.from_circle(truth.shape, radius=240))
            yield _judge(f"{name} to {reach}°", fit, truth)


def _inner_stars() -> Iterator[Trial]:
    """A drawn night sky through real lenses, with cloud beyond 40 degrees from the axis."""
    time, site = "2024-08-05T22:30", (47.0, 11.0)
    for name, truth in _published_lenses():
        truth = truth.resized((1000, 1000))
        image = draw_night_sky(truth, time, site)
        size = (15, 15, *[1] * (image.ndim - 2))
        is_clouded = np.isnan(truth.limited(80).to_lonlat(*np.indices(truth.shape))[0])
        image[is_clouded] = ndimage.grey_opening(image, size)[is_clouded]
        with suppress(ValueError):
            yield _judge(name, fisheye.fit_camera_to_stars(image, time=time, site=site), truth)


def _sun() -> Iterator[Trial]:
    """A drawn sun through real lenses. Its glare lies a little beside it, as real glare does."""
    random, site = np.random.default_rng(1), (50.0, 0.0)
    for name, truth in _published_lenses():
        rows, cols = np.indices(truth.shape)
        sky = 100 * np.isfinite(truth.to_lonlat(rows, cols)[0])
        for month, hours in ((5, 6), (8, 8)):
            first = datetime(2024, month, 10, 8, tzinfo=UTC)
            times = [first + timedelta(hours=hour) for hour in np.linspace(0, hours, 12)]
            suns = [truth.to_pixel(*locate_sun(time, site)) for time in times]
            if not np.isfinite(suns).all():  # the field is too narrow
                continue
            suns += random.normal(0, 0.4, (12, 2)) + random.normal(0, 0.4, 2)
            frames = [sky + 155 * (np.hypot(rows - row, cols - col) < 9) for row, col in suns]
            with suppress(ValueError):
                fit = fisheye.fit_camera_to_sun(frames, times, site)
                yield _judge(f"{name} in month {month}", fit, truth)


KINDS: dict[str, Callable[[], Iterator[Trial]]] = {
    "Stars in a part of 7 real frames": _stars,
    "5 to 25 points of those frames": _points,
    "3 to 13 of 26 real chessboard views": _chessboards,
    "Drawn points to 45°, 60° or 75°, published lenses": _laws,
    "Drawn stars to 40°, published lenses": _inner_stars,
    "A drawn day of sun, published lenses": _sun,
}
