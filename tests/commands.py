"""Running the command, and files to run it on."""

import io
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout

import numpy as np
import pytest
import tifffile

from napari_fisheye.cli import main


def run(*arguments):
    """The exit status, the output, and the messages without the command's name."""
    with (
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
        pytest.raises(SystemExit) as stop,
    ):
        main([str(argument) for argument in arguments])
    lines = [line.removeprefix("napari-fisheye: ") for line in err.getvalue().splitlines()]
    return stop.value.code, out.getvalue(), lines


@contextmanager
def start(*arguments, first="pass", stderr=subprocess.PIPE):
    """The command as a process of its own, which runs the code `first` before it."""
    code = f"{first}\nfrom napari_fisheye.cli import main\nmain()"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.002)


def discs(count):
    """Frames that all differ, with a circle of radius 40 about row 48, column 70."""
    rows, cols = np.indices((100, 130))
    waves = 3000 + 900 * np.sin(rows / 5 + np.arange(count)[:, None, None]) * np.cos(cols / 7)
    return ((waves + 9 * cols) * (np.hypot(rows - 48, cols - 70) <= 40)).astype(np.uint16)


def write_discs(folder, count):
    folder.mkdir(exist_ok=True, parents=True)
    paths = [folder / f"frame{number}.tif" for number in range(count)]
    for path, frame in zip(paths, discs(count), strict=True):
        tifffile.imwrite(path, frame)
    return paths
