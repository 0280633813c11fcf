"""The test scene, the clock and the report."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from napari_fisheye import Camera
from napari_fisheye.io.video import mp4

COMMAND = Path(sys.executable).with_name("napari-fisheye")
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
ENCODER = [word for key, value in mp4.ENCODER.items() for word in (f"-{key}", value)]
"""ffmpeg's flags for the H.264 that we write."""
MOUNTS = {"forward": (0, 0), "up": (180, 90)}
_SECONDS_EACH = 2
_FEWEST_TURNS, _MOST_TURNS, _SECONDS_OF_A_RACE = 2, 5, 25


def pattern(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """RGB from 0 to 255 for each direction, with waves about 20 pixels long at 2048 across."""
    return np.dstack([127.5 + 100 * np.sin(200 * a + 9 * b) for a, b in ((x, y), (z, x), (y, z))])


def local_rays(width: int, yaw: float, pitch: float) -> tuple[np.ndarray, ...]:
    """For a whole panorama, each pixel's (right, ahead, up) in a camera's frame, in float32."""
    step = np.float32(2 * np.pi / width)
    lon = (np.arange(width, dtype=np.float32) + 0.5) * step - np.float32(np.pi + np.radians(yaw))
    lat = np.float32(np.pi / 2) - (np.arange(width // 2, dtype=np.float32)[:, None] + 0.5) * step
    x, y, z = np.cos(lat) * np.sin(lon), np.cos(lat) * np.cos(lon), np.sin(lat)
    cos, sin = np.float32(np.cos(np.radians(pitch))), np.float32(np.sin(np.radians(pitch)))
    return x, cos * y + sin * z, cos * z - sin * y


def fisheye(side: int) -> np.ndarray:
    """The pattern through an ideal 180 degree lens, from its formula."""
    down, right = (np.indices((side, side), np.float32) - (side - 1) / 2) / (side / 2)
    radius = np.hypot(right, down)
    spread = np.sinc(radius / 2) * np.float32(np.pi / 2)
    image = pattern(spread * right, np.cos(radius * np.float32(np.pi / 2)), -spread * down)
    return np.rint(image * (radius <= 1)[..., None]).astype(np.uint8)


def camera_for(side: int, mount: str = "forward") -> Camera:
    return Camera.from_circle((side, side)).oriented(*MOUNTS[mount], 0)


def race(runs: int, **entrants: Callable[[], object]) -> dict[str, float]:
    """Each entrant's best time in milliseconds. They take turns, so noise hits them alike.

    Each has `runs` turns after its first, but sits out once it has used `_SECONDS_EACH`.
    """
    times: dict[str, list[float]] = {name: [] for name in entrants}
    for _ in range(runs + 1):
        for name, work in entrants.items():
            if sum(times[name]) < _SECONDS_EACH:
                start = time.perf_counter()
                work()
                times[name].append(time.perf_counter() - start)
    return {name: 1000 * min(taken) for name, taken in times.items()}


def race_programs(*commands: Sequence[object]) -> list[list[float]]:
    """Each program's best time in seconds: by the clock, and on all cores together.

    They take turns, so noise hits them alike. One turn is never enough: on a virtual machine, the
    first program to need gigabytes waits seconds for them, and the next one finds them ready.
    """

    def now() -> np.ndarray:
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), used.ru_utime + used.ru_stime])

    def timed(command: Sequence[object]) -> np.ndarray:
        start = now()
        call(*command)
        return now() - start

    turns, end = [], time.perf_counter() + _SECONDS_OF_A_RACE
    while len(turns) < (_MOST_TURNS if time.perf_counter() < end else _FEWEST_TURNS):
        turns.append([*map(timed, commands)])
    return np.min(turns, axis=0).tolist()


def call(*command: object) -> str:
    done = subprocess.run([*map(str, command)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(done.args)} failed:\n{done.stderr}")
    return done.stdout


def ffmpeg(*arguments: object) -> str:
    return call("ffmpeg", "-v", "error", "-y", *arguments)


def v360(width: int, mount: str = "forward") -> str:
    turn = ":yaw=180:pitch=90" if mount == "up" else ""
    return f"v360=fisheye:e:ih_fov=180:iv_fov=180:w={width}:h={width // 2}:interp=linear{turn}"


def peak_megabytes(code: str) -> float:
    """The most memory that a process of its own takes to run `code`."""
    status = "open('/proc/self/status').read().split('VmHWM:')[1].split()[0]"
    report = f"import atexit; atexit.register(lambda: print({status}))\n"
    return int(call(sys.executable, "-c", report + code).split()[-1]) / 1024


def table(header: str, rows: Iterable[Iterable[object]]) -> None:
    def cell(value: object) -> str:
        return (
            f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}"
            if isinstance(value, float)
            else str(value)
        )

    print(f"| {header} |\n|{'---|' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)
    print()
