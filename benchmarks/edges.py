"""The errors of the lens and the zenith that are found from straight edges, with nothing traced."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import table
from benchmarks.edge_cases import DATA, Case, list_drawn, list_real
from napari_fisheye import Camera, detect_circle, read
from napari_fisheye.calibration.fit.edges import fit_camera_to_edges
from napari_fisheye.calibration.fit.result import degrees_between
from napari_fisheye.calibration.fit.zenith import find_zenith
from tests.calibration.rooms import worst_error
from tests.calibration.test_lines import error

RENDERS = {
    "fov180": {},
    "fov250": {"fov": 250},
    "fov190_yaw40_pitch25_roll15": {"fov": 190, "yaw": 40, "pitch": 25, "roll": 15},
}
COLUMNS = "Picture | Guess | Mean error | Worst error | Uncertainty | Transposed | CPU, s"
SUMMARY = (
    "Pictures | Count | Refused | Guess | Mean error | Worst error | Uncertainty | It holds"
    " | Worse than the guess"
)
WORSE = 0.5  # degrees


class Trial(NamedTuple):
    """Errors in degrees. They are NaN if the picture was refused."""

    name: str
    guess: float
    mean: float = math.nan
    worst: float = math.nan
    uncertainty: float = math.nan
    transposed: float = math.nan
    """The mean angle to the fit of a transposed copy. This check needs no truth."""
    seconds: float = math.nan


def edges(folder: Path) -> None:
    if not DATA.is_dir():
        print("This section needs the test data in ../shared/data.")
        return
    groups: dict[str, list[Trial]] = {}
    for kind, cases in ("Real", list_real()), ("Drawn", list_drawn()):
        for case in cases:
            part = "held out" if case.is_held_out else "used in tuning"
            groups.setdefault(f"{kind}, {part}", []).append(run(case, kind == "Real"))
    for title, trials in groups.items():
        table(COLUMNS.replace("Picture", title), trials)
    table(SUMMARY, ([title, *summarize(trials)] for title, trials in groups.items()))
    table("Scene | Error of the zenith | Uncertainty", _zeniths())


def run(case: Case, also_transposed: bool = False) -> Trial:
    name, image, truth = case
    circle = detect_circle(image)
    guess = error(
        Camera.from_circle(truth.shape, center=circle.center, radius=circle.radius), truth
    )
    start = time.process_time()
    try:
        fit = fit_camera_to_edges(image)
    except ValueError:
        return Trial(name, guess, seconds=time.process_time() - start)
    seconds, camera = time.process_time() - start, fit.camera
    apart = _compare_transposed(image, camera) if also_transposed else math.nan
    errors = error(camera, truth), worst_error(camera, truth)
    return Trial(name, guess, *errors, fit.origin.uncertainty or math.nan, apart, seconds)


def summarize(trials: Iterable[Trial]) -> list[Any]:
    """The figures are medians over the pictures that were answered."""
    values = np.array([trial[1:5] for trial in trials])
    guess, mean, worst, bound = answered = values[np.isfinite(values[:, 1])].T
    counts = np.sum(worst <= bound), np.sum(mean > guess + WORSE)
    return [len(values), len(values) - len(mean), *np.median(answered, axis=1), *counts]


def _compare_transposed(image: np.ndarray, camera: Camera) -> float:
    try:
        other = fit_camera_to_edges(image.swapaxes(0, 1)).camera
    except ValueError:
        return math.nan
    back = replace(other, shape=camera.shape, center=other.center[::-1], focal=other.focal[::-1])
    return error(back, camera)


def _zeniths() -> Iterator[list[Any]]:
    for name, settings in RENDERS.items():
        image = read(DATA / f"rendered/{name}.png").data
        truth = Camera.from_circle(image.shape[:2], **settings)
        zenith = find_zenith(image, truth.oriented(0, 0, 0))
        yield [name, float(degrees_between(zenith.ray, truth.rotation[2])), zenith.uncertainty]
