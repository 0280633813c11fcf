"""The viewer, the command and Python give the same camera and the same pixels for one job."""

import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from qtpy.QtCore import QMimeData
from qtpy.QtWidgets import QApplication

from napari_fisheye import Camera, calibrate, convert, read
from napari_fisheye.plugin.names import PLUGIN
from tests.commands import run
from tests.plugin.driving import control, take

ODD_NAME = """-it's a "sky" [1] $HOME;é.tif"""


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning)
        yield


@pytest.fixture(autouse=True)
def own_clipboard(monkeypatch):
    """Tests that run side by side share one display, and would paste each other's text."""
    field = QMimeData()  # it has the clipboard's setText and text
    monkeypatch.setattr(QApplication, "clipboard", staticmethod(lambda: field))


def open_picture(user, converter, path):
    user.viewer.layers.clear()
    user.drop(converter, path)
    return user.viewer.layers[f"{path.stem} panorama"]


def copy_and_run(user, converter, layer):
    """Both copies run as pasted, in another folder, and give the layer's camera and pixels."""
    user.press(converter, "as_python")
    exec(QApplication.clipboard().text(), variables := {"viewer": user.viewer})
    user.press(converter, "as_command")
    words = shlex.split(QApplication.clipboard().text())
    assert run(*words[1:], "--overwrite")[0] == 0
    for result in (variables["result"], read(words[words.index("-o") + 1])):
        np.testing.assert_array_equal(result.data, layer.data)
    return words


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "steps", "flags"),
    [
        ("photo.jpg", ["calibrate", "level"], {"calibrate": True, "level": True}),
        ("night/sky_2200.fits", ["calibrate"], {"calibrate": True}),
        ("dual.jpg", [], {"dual": True}),
    ],
)
def test_one_job_through_three_doors(user, converter, in_examples, name, steps, flags):
    path = Path(name).absolute()
    open_picture(user, converter, path)
    for step in steps:
        user.press(converter, step)
    shown = user.viewer.layers[f"{path.stem} panorama"]
    assert run("convert", path, "-o", "out.tif", *(f"--{flag}" for flag in flags))[0] == 0
    for result in (read("out.tif"), convert(path, **flags)):
        assert (result.camera, result.view) == (shown.metadata["camera"], shown.metadata["grid"])
        assert result.origin == shown.metadata["camera"].origin
        np.testing.assert_array_equal(result.data, shown.data)
    if steps:
        assert calibrate(path, level="level" in steps).camera == shown.metadata["camera"]
    copy_and_run(user, converter, shown)


def test_the_copies_follow_every_kind_of_change(user, converter, disc, tmp_path, notices):
    tifffile.imwrite(path := tmp_path / ODD_NAME, disc)
    tifffile.imwrite(tmp_path / "my dark.tif", np.full_like(disc, 100))
    open_picture(user, converter, path)
    for change in (
        {},
        {"mount": "up", "north": -30.0, "fov": 170.0, "mirror": True},
        {"center_x": 128.5, "projection": "equisolid", "width": 90, "lat_from": 10},
        {"dark": tmp_path / "my dark.tif", "vignetting": "-0.1,0.01", "fill": "nan"},
        {"locked": True, "pitch": 70.0, "interpolation": "cubic"},
    ):
        user.set(converter, **change)
        words = copy_and_run(user, converter, user.viewer.layers[f"{path.stem} panorama"])
        assert ("--camera" in words) == ("locked" in change)
    user.press(converter, "look")
    copy_and_run(user, converter, user.viewer.layers.selection.active)

    user.press(converter, "as_command")
    line = (
        QApplication.clipboard()
        .text()
        .replace("napari-fisheye", f"{sys.executable} -m napari_fisheye", 1)
    )
    assert subprocess.run(["sh", "-c", f"{line} --overwrite"], capture_output=True).returncode == 0


def test_a_photograph_that_its_tags_turn_is_copied_as_it_is_shown(user, converter, disc, tmp_path):
    (tags := Image.Exif())[0x0112] = 6
    Image.fromarray((disc // 20).astype("u1")).save(path := tmp_path / "a.png", exif=tags)
    open_picture(user, converter, path)
    for change in ({"locked": True}, {"roll": 0.0}):
        user.set(converter, **change)
        copy_and_run(user, converter, user.viewer.layers["a panorama"])


def test_a_layer_in_no_file_is_copied_as_python_only(user, converter, disc, notices):
    _, panorama = user.converted(converter, disc, name="it's mine")
    user.press(converter, "as_python")
    exec(QApplication.clipboard().text(), variables := {"viewer": user.viewer})
    np.testing.assert_array_equal(variables["result"].data, panorama.data)
    user.press(converter, "as_command")
    assert "in no file" in take(notices, "error")[0]


@pytest.mark.parametrize("view", ["--lat 10 90", "--to rectilinear --look 30 50"])
def test_a_result_brings_back_its_source(user, converter, disc, tmp_path, monkeypatch, view):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("sky.tif", disc)
    tifffile.imwrite("dark.tif", np.full_like(disc, 100))
    flags = f"--fov 170 --mount up --north 25 --dark dark.tif --width 120 {view}"
    assert run("convert", "sky.tif", "-o", "result.tif", *flags.split())[0] == 0
    saved = read("result.tif")
    user.viewer.open(tmp_path / "result.tif", plugin=PLUGIN)
    user.wait()
    assert control(converter, "offer").text.startswith("Bring back")
    user.press(converter, "offer")
    again = user.viewer.layers["sky panorama" if "--lat" in view else "sky rectilinear view"]
    np.testing.assert_array_equal(again.data, saved.data)
    assert user.viewer.layers["sky"].metadata["camera"] == saved.camera
    assert (control(converter, "north").value, control(converter, "dark").value.name) == (
        25,
        "dark.tif",
    )

    user.viewer.layers.selection.active = user.viewer.layers["result"]
    user.wait()
    assert "Bring back" not in control(converter, "offer").text
    user.viewer.layers.clear()
    Path("sky.tif").unlink()
    user.viewer.open(tmp_path / "result.tif", plugin=PLUGIN)
    user.wait()
    assert "Bring back" not in control(converter, "offer").text


def test_an_export_can_be_repeated_with_like(user, converter, disc, tmp_path):
    Camera.from_circle(disc.shape, center=(95, 130), radius=80, yaw=200, pitch=85).save(
        tmp_path / "a.fisheye.json"
    )
    for name in "ab":
        tifffile.imwrite(tmp_path / f"{name}.tif", disc)
    panorama = open_picture(user, converter, tmp_path / "a.tif")
    user.set(converter, north=40.0, width=100)
    converter.export(tmp_path / "export.tif")
    user.wait()
    np.testing.assert_array_equal(
        convert(tmp_path / "b.tif", like=tmp_path / "export.tif").data, panorama.data
    )
