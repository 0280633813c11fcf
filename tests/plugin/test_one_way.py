"""The widget, the command and the hooks make the same of the same options."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from skimage.filters import threshold_otsu

from napari_fisheye import Camera, make_keogram, measure_frames, measure_rings, read
from napari_fisheye.plugin.compare.results_dock import NAME
from napari_fisheye.plugin.names import PLUGIN
from tests.commands import run
from tests.plugin.driving import control

angles = st.integers(-179, 179).map(float)
SETTINGS = {
    "projection": st.sampled_from(["equisolid", "stereographic"]),
    "fov": st.sampled_from([100.0, 172.5, 230.0]),
    "mount": st.sampled_from(["up", "down"]),
    "north": angles,
    "yaw": angles,
    "pitch": angles,
    "roll": angles,
    "mirror": st.just(True),
    "width": st.integers(20, 200),
    "lon": st.sampled_from([(-30, 100), (150, 210)]),
    "lat": st.sampled_from([(-50, 10), (20, 85)]),
    "interpolation": st.sampled_from(["nearest", "cubic", "area"]),
    "fill": st.sampled_from([7, 65535]),
    "engine": st.sampled_from(["skimage", "numba"]),
}
TILTED = Camera.from_circle((200, 240), center=(95, 130), radius=80, yaw=200, pitch=85, roll=5)


def as_flags(chosen):
    for name, value in chosen.items():
        yield from [f"--{name}", *([] if value is True else np.atleast_1d(value))]


def as_controls(chosen):
    for name in (name for name in SETTINGS if name in chosen):
        if name in ("lon", "lat"):
            yield from zip((f"{name}_from", f"{name}_to"), chosen[name], strict=True)
        else:
            yield name, str(chosen[name]) if name == "fill" else chosen[name]


@pytest.mark.parametrize("camera_file", [None, TILTED], ids=["detected", "calibrated"])
@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.fixed_dictionaries({}, optional=SETTINGS))
@example({"mount": "up", "north": 30.0})
@example({"fov": 230.0})
@example({"fill": 7, "engine": "skimage"})
def test_all_ways_agree(user, converter, disc, tmp_path_factory, camera_file, chosen):
    folder = tmp_path_factory.mktemp("ways")
    tifffile.imwrite(path := folder / "sky.tif", disc)
    if camera_file:
        camera_file.save(folder / "camera.fisheye.json")
    assert run("convert", path, "-o", folder / "command.tif", *as_flags(chosen))[0] == 0
    expected = read(folder / "command.tif")

    user.viewer.layers.clear()
    converter._scene.last_conversions.clear()
    source, panorama = user.viewer.open(path, plugin=PLUGIN)
    user.wait()
    for name, value in as_controls(chosen):
        control(converter, name).value = value
    user.press(converter, "convert")
    np.testing.assert_array_equal(panorama.data, expected.data)
    converter.export(folder / "widget.tif")
    source.save(str(folder / "source.tif"), plugin=PLUGIN)
    panorama.save(str(folder / "panorama.tif"), plugin=PLUGIN)
    user.wait()
    for name in ("widget", "source", "panorama"):
        saved = read(folder / f"{name}.tif")
        assert (saved.camera, saved.view) == (expected.camera, expected.view)
        assert saved.origin == expected.origin
        np.testing.assert_array_equal(saved.data, expected.data)


# The frame cuts off the top of the circle.
CROPPED = Camera.from_circle((150, 200), center=(60, 105), radius=85, yaw=200, pitch=88)


@pytest.fixture
def night(user, converter, compare, tmp_path, monkeypatch):
    """A stack in the viewer, with a dark, a flat and a mask. Gives flags and true values."""
    monkeypatch.chdir(tmp_path)
    rows, cols = np.indices(CROPPED.shape)
    # Each frame has another brightness, so that no frame's threshold suits the next.
    waves = np.sin(rows / 5 + np.arange(3)[:, None, None]) * np.cos(cols / 7)
    truth = 4 * np.rint((600 + 400 * waves) * np.array([1, 2, 4])[:, None, None])
    dark, flat = 100 + 5 * cols, np.where(rows > 125, 0.5, 1)
    mask = (cols < 130) | (rows > 70)
    files = {"dark": dark, "flat": 1000 * flat, "mask": mask, "sky": truth * flat + dark}
    for name, values in files.items():
        tifffile.imwrite(f"{name}.tif", values.astype(np.uint16), photometric="minisblack")
    CROPPED.save("sky.fisheye.json")
    user.viewer.open(tmp_path / "sky.tif", plugin=PLUGIN)
    user.wait()
    named = {name: str(tmp_path / f"{name}.tif") for name in ("dark", "flat", "mask")}
    user.set(converter, **named)
    return [tmp_path / "sky.tif", *as_flags(named)], np.where(mask, truth, np.nan).astype("f4")


def test_all_ways_measure_alike(user, compare, night):
    flags, truth = night
    user.set(compare, rings=3, zenith_limit=75, sectors=4)
    rings = {"rings": [0, 25, 50, 75], "sectors": 4}
    flags += ["--rings", "0,25,50,75", "--sectors", 4, "--overwrite"]
    for button, controls, asked in [
        ("per_ring", {}, {}),
        ("cover", {}, {"threshold": "auto"}),
        ("otsu", {}, {"threshold": "otsu"}),
        ("cover", {"answer": "cover", "threshold": 2001}, {"threshold": 2001, "cover": True}),
    ]:
        assert run("measure", *flags, "-o", "command.csv", *as_flags(asked))[0] == 0
        expected = pd.read_csv("command.csv")
        assert set(expected["corrections"]) == {"dark dark.tif; flat flat.tif; mask mask.tif"}
        user.set(compare, **controls)
        user.press(compare, button)
        user.viewer.window.dock_widgets[NAME].save("widget.csv")
        pd.testing.assert_frame_equal(pd.read_csv("widget.csv"), expected, check_dtype=False)
        in_python = measure_frames(truth, CROPPED, **rings, **asked).select_dtypes("number")
        np.testing.assert_allclose(in_python, expected[[*in_python]], rtol=1e-5)
        if asked.get("threshold") == "otsu":
            seen = truth[:, (CROPPED.solid_angle() > 0) & ~np.isnan(truth[0])].astype(int)
            levels = [threshold_otsu(values) for values in seen]
            np.testing.assert_allclose(expected["threshold"].unique(), levels, rtol=0.002)
        elif not asked:
            means = measure_rings(truth, CROPPED, **rings)["mean"]
            np.testing.assert_allclose(means, expected["mean"], rtol=1e-5)
    shown = np.asarray(user.viewer.layers["sky mask"].data)
    np.testing.assert_array_equal(shown, (truth > 2001) & (CROPPED.solid_angle() > 0))


def test_all_ways_make_the_same_keogram(user, compare, night):
    flags, truth = night
    assert run("keogram", *flags, "-o", "command.tif", "--azimuth", 40)[0] == 0
    user.set(compare, azimuth=40)
    user.press(compare, "keogram")
    user.viewer.window.dock_widgets[NAME].save("widget.tif")
    expected, saved = read("command.tif"), read("widget.tif")
    np.testing.assert_array_equal(saved.data, expected.data)
    assert saved.corrections == expected.corrections != ()
    in_python = make_keogram(truth, CROPPED, azimuth=40).data
    np.testing.assert_allclose(in_python, expected.data, rtol=1e-5)
