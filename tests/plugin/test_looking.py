"""Looking at pictures: large, all around, upright, and with the direction under the pointer."""

import shutil
import threading
from datetime import UTC, datetime

import numpy as np
import pytest
import tifffile
from PIL import Image
from qtpy.QtWidgets import QLabel

from napari_fisheye import Camera, Equirect, Rig, write
from napari_fisheye._utils.progress import Cancelled
from napari_fisheye.io import files
from napari_fisheye.plugin.layers.info import get_view
from napari_fisheye.plugin.names import PLUGIN
from napari_fisheye.plugin.samples import scenery
from napari_fisheye.plugin.views.look_around import OUTLINE_COLOR
from tests.plugin.driving import box, control, lines_in

pytestmark = pytest.mark.slow


def status(user):
    return user.viewer.window._qt_window.findChild(QLabel, "fisheye_direction").text()


def test_a_drag_turns_a_flat_view_and_the_wheel_zooms_it(user, converter, disc):
    source, _ = user.converted(converter, disc)
    user.press(converter, "look")
    flat, canvas = user.viewer.layers[f"{source.name} rectilinear view"], user.viewer.scene.camera
    (height, width), before = flat.data.shape, (canvas.center, canvas.zoom)
    # The view is 70 degrees wide, so a fifth of its width is 14 degrees.
    user.drag(flat, (height / 2, width / 2), (height / 2 + width / 10, width / 2 - width / 5))
    view = flat.metadata["camera"]
    assert (view.yaw, view.pitch, view.roll) == pytest.approx((14, 7, 0), abs=0.5)

    user.scroll(flat, (height / 2, width / 2), 2)
    view = flat.metadata["camera"]
    assert 2 * np.degrees(np.arctan(view.shape[1] / 2 / view.focal[1])) == pytest.approx(
        70 / 1.15**2
    )
    assert (canvas.center, canvas.zoom) == before

    # On the source, the outline goes round the pixel that lies 14 right of the axis and 7 up.
    ends = lines_in(user.viewer, OUTLINE_COLOR).reshape(-1, 2)
    on_source = ends[((box(source)[0] < ends) & (ends < box(source)[1])).all(axis=1)]
    assert on_source.mean(axis=0) == pytest.approx((95 - 6.3, 130 + 12.4), abs=1.5)
    assert len(ends) == 2 * len(on_source)


def test_the_status_bar_gives_the_direction_and_a_stars_place(user, converter):
    source, _ = user.viewer.open_sample(PLUGIN, "night")
    user.wait()
    user.hover(source, (556, 590))
    assert ("longitude" in status(user), "RA" in status(user)) == (True, False)
    user.press(converter, "calibrate")
    # Vega is at 18h 36.9m and +38.78 degrees.
    stars = converter.calibration._drawn.stars.set_index("name")
    user.viewer.scene.camera.center = (0, *stars.loc["Vega", ["row", "col"]])
    user.viewer.scene.camera.zoom = 20
    user.hover(source, stars.loc["Vega", ["row", "col"]])
    assert status(user).startswith("azimuth")
    minutes, declination = status(user).split("RA 18h ")[1].split("°")[0].split("m, Dec ")
    assert (float(minutes), float(declination)) == pytest.approx((36.9, 38.78), abs=0.3)


def test_a_folder_is_one_stack_with_its_times(user, converter, disc, tmp_path):
    (folder := tmp_path / "night").mkdir()
    for minute in (10, 11, 15):
        tifffile.imwrite(folder / f"sky_20260131_22{minute}00.tif", disc + minute)
    converter.open_path(folder)
    user.wait()
    assert user.viewer.layers["night panorama"].data.shape[0] == 3
    user.viewer.open(folder, plugin="napari", name="by napari")
    user.wait()
    for name in ("night", "by napari"):
        converter.select(user.viewer.layers[name])
        user.wait()
        assert converter.current().picture.times[2] == datetime(2026, 1, 31, 22, 15, tzinfo=UTC)
        assert converter.current().folder == folder


def test_the_next_photograph_is_large_and_is_offered_the_last_camera(
    user, converter, disc, tmp_path
):
    for name in "abc":
        tifffile.imwrite(tmp_path / f"{name}.tif", disc)
    user.drop(converter, tmp_path / "a.tif")
    first_zoom = user.viewer.scene.camera.zoom
    user.set(converter, fov=190, projection="equisolid", yaw=20)
    user.drop(converter, tmp_path / "b.tif")
    assert control(converter, "offer").text == "Use the last photograph's camera"
    user.press(converter, "offer")
    layers = user.viewer.layers
    assert layers["b"].metadata["camera"] == layers["a"].metadata["camera"]
    user.drop(converter, tmp_path / "c.tif")
    assert user.viewer.scene.camera.zoom == pytest.approx(first_zoom, rel=0.05)

    # A script gets the same layers, whatever was opened before.
    user.set(converter, mount="up")
    assert user.viewer.open(tmp_path / "a.tif", plugin=PLUGIN)[0].metadata["camera"].pitch == 0


def test_a_picture_is_levelled_by_its_edges_or_by_two_clicks(user, converter, tmp_path):
    truth = Camera.from_circle((700, 700), radius=345, fov=190, pitch=12, roll=-8)
    Image.fromarray(scenery.draw_courtyard(truth)).save(tmp_path / "yard.png")
    truth.oriented(0, 0, 0).save(tmp_path / "yard.fisheye.json")
    user.drop(converter, tmp_path / "yard.png")
    source = user.viewer.layers["yard"]

    def tilt():
        return source.metadata["camera"].pitch, source.metadata["camera"].roll

    user.press(converter, "level")
    assert tilt() == pytest.approx((12, -8), abs=0.3)
    assert "levelled by straight edges" in control(converter, "origin").value
    user.press(converter, "undo")
    assert tilt() == (0, 0)
    user.press(converter, "horizon")
    for lon in (-50, 45):
        user.click(source, truth.to_pixel(lon, 0))
    assert tilt() == pytest.approx((12, -8), abs=1)


def test_a_finished_panorama_is_levelled_by_a_click_at_the_zenith(user, converter, tmp_path):
    grid = Equirect(360)
    lon, lat = np.radians(grid.to_lonlat(*np.indices(grid.shape)))
    # Its true up lies at longitude 0 and latitude 70, and each pixel holds its true elevation.
    height = np.sin(lat) * np.sin(np.radians(70)) + np.cos(lat) * np.cos(lon) * np.cos(
        np.radians(70)
    )
    write(tmp_path / "sphere.tif", np.degrees(np.arcsin(height)).astype(np.float32), grid)
    user.drop(converter, tmp_path / "sphere.tif")
    user.press(converter, "zenith")
    user.click(user.viewer.layers["sphere"], grid.to_pixel(0, 70))
    upright = user.viewer.layers["sphere level panorama"].data
    np.testing.assert_allclose(upright[5:-5], np.degrees(lat[5:-5]), atol=1)


def test_files_open_as_they_come_off_the_card(user, converter, data, tmp_path, notices):
    made = data / "sphere/made"
    for side in ("front", "back"):
        shutil.copytree(made / side, tmp_path / "card" / side)
    user.drop(converter, tmp_path / "card")
    sphere = user.viewer.layers["card panorama"]
    assert (type(sphere.metadata["camera"]), sphere.data.shape[0]) == (Rig, 2)

    user.drop(converter, shutil.copy(made / "dual_clip.mp4", tmp_path / "clip.unknown"))
    assert user.viewer.layers["clip.unknown"].data.shape[0] == 4

    user.drop(converter, made / "scene_untagged_equirect.jpg")
    assert "It is a panorama" in control(converter, "offer").text
    user.press(converter, "offer")
    user.press(converter, "look")
    own = [layer for layer in user.viewer.layers if layer.name.startswith("scene_untagged")]
    assert [type(get_view(layer)) for layer in own] == [Equirect, Camera]


def test_closing_the_converter_stops_the_opening_of_a_folder(
    user, converter, disc, tmp_path, monkeypatch
):
    for number in range(20):
        tifffile.imwrite(tmp_path / f"{number}.tif", disc)
    opened, gate, format_of = [], threading.Event(), files.format_to_read
    monkeypatch.setattr(
        files,
        "format_to_read",
        lambda path: (opened.append(path), gate.wait(60), format_of(path))[2],
    )
    converter.open_path(tmp_path)
    user.qtbot.waitUntil(lambda: bool(opened), timeout=60_000)
    work = converter._opener.worker._job.future
    converter.close()
    gate.set()
    assert (type(work.exception(60)), len(opened), len(user.viewer.layers)) == (Cancelled, 1, 0)
