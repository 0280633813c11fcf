"""The converter's buttons, keys and texts say what they do, and do what they say."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QScrollArea

from napari_fisheye import Camera, Equirect, Rig, read, to_equirect, write
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.plugin.compare import results_dock
from napari_fisheye.plugin.names import PLUGIN
from tests.helpers import read_image
from tests.plugin.driving import control, take

pytestmark = pytest.mark.slow

CTRL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier


@pytest.fixture
def export(user, converter, tmp_path, monkeypatch):
    """Press Export, and accept the name that it suggests."""

    def press():
        names = []

        def accept(parent, title, start, *_):
            names.append(tmp_path / start.rsplit("/")[-1])
            return str(names[0]), ""

        monkeypatch.setattr(QFileDialog, "getSaveFileName", accept)
        user.press(converter, "export")
        return names[0]

    return press


def test_export_names_and_writes_the_view_after_look_around(user, converter, disc, export):
    _, panorama = user.converted(converter, disc, name="a")
    for _ in range(2):
        assert control(converter, "export").text == "Export panorama…"
        user.press(converter, "look")
        assert control(converter, "export").text == "Export rectilinear view…"
        np.testing.assert_array_equal(
            read(export()).data, user.viewer.layers["a rectilinear view"].data
        )
        user.viewer.layers.selection.active = panorama
        user.set(converter, yaw=20)  # the view follows, and is not selected for that
    assert not control(converter, "one_frame").visible


@pytest.mark.parametrize("subject", ["panorama", "rectilinear view"])
def test_one_frame_is_exported_with_its_own_time(user, converter, disc, tmp_path, export, subject):
    (folder := tmp_path / "night").mkdir()
    for minute in (10, 11, 15):
        tifffile.imwrite(folder / f"sky_20260131_22{minute}00.tif", disc // minute)
    user.drop(converter, folder)
    if subject != "panorama":
        user.press(converter, "look")
    user.viewer.dims.set_point(0, 2)
    user.set(converter, one_frame=True)
    saved = read(export())
    assert [str(time) for time in saved.times] == ["2026-01-31 22:15:00+00:00"]
    np.testing.assert_array_equal(saved.data, user.viewer.layers[f"night {subject}"].data[2])
    if subject == "panorama":
        np.testing.assert_array_equal(saved.data, to_equirect(disc // 15, saved.camera))


def test_a_frame_of_a_video_is_a_still(user, converter, data, export):
    user.drop(converter, data / "sphere/made/dual_clip.mp4")
    user.viewer.dims.set_current_step(0, 3)
    user.set(converter, one_frame=True)
    path, shown = export(), user.viewer.layers["dual_clip panorama"].data
    assert path.name == "dual_clip_panorama_3.png"
    np.testing.assert_array_equal(read_image(path), shown[3])


def test_a_frame_that_is_not_shown_is_refused(user, converter, disc, notices):
    user.viewer.add_image(np.stack([disc] * 5))
    user.converted(converter, np.stack([disc] * 2), name="short")
    user.viewer.dims.set_point(0, 4)
    user.set(converter, one_frame=True)
    user.press(converter, "export")
    assert take(notices, "error") == ["The viewer shows no frame of short; go to one first."]


@pytest.mark.parametrize(
    "text", ["Straight edges found: calibrate from them " * 2, "A&B " + "x" * 99]
)
def test_a_long_offer_stays_within_the_dock(user, converter, disc, text):
    user.converted(converter, disc)
    offer, area = control(converter, "offer"), converter.native.findChild(QScrollArea)
    offer.show_text(text)
    offer.show()
    for name in ("lens", "orientation", "corrections", "calibration", "other_views", "output"):
        user.press(converter, f"{name}_header")
        assert area.widget().width() <= area.viewport().width(), name
    lines = offer.native.text().replace("&&", "&").split("\n")
    assert max(map(offer.native.fontMetrics().horizontalAdvance, lines)) < offer.native.width()
    assert " ".join(lines).startswith(text[:45].split("x")[0])
    assert offer.native.height() > len(lines) * offer.native.fontMetrics().height()


def test_open_takes_several_files_and_passes_over_a_bad_one(
    user, converter, disc, tmp_path, monkeypatch, notices
):
    paths = [tmp_path / name for name in ("a.tif", "bad.tif", "b.tif")]
    for path in paths:
        tifffile.imwrite(path, disc)
    paths[1].write_text("no picture")
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([*map(str, paths)], ""))
    user.press(converter, "open")
    assert {"a panorama", "b panorama"} <= {layer.name for layer in user.viewer.layers}
    assert ["bad.tif" in text for text in take(notices, "error")] == [True]


def test_the_undo_keys_leave_drawing_and_typing_alone(user, converter, disc, qtbot):
    def fov_after(widget, modifiers=CTRL):
        qtbot.keyClick(widget, Qt.Key.Key_Z, modifiers)
        user.wait()
        return source.metadata["camera"].fov

    source, _ = user.converted(converter, disc)
    user.set(converter, fov=170)
    assert fov_after(user.canvas) == 180
    assert fov_after(control(converter, "level").native, CTRL | SHIFT) == 170
    qtbot.keyClicks(field := control(converter, "site").native, "12")
    assert (fov_after(field), field.text()) == (170, "")
    user.press(converter, "trace")
    assert fov_after(user.canvas) == 170
    user.press(converter, "paint")
    user.click(source, (95, 130))
    assert (fov_after(user.canvas), user.viewer.layers.selection.active.data.any()) == (170, False)
    converter.close()
    assert user.viewer.keymap == {}


def test_a_key_of_the_users_own_is_left_to_them(user, qtbot):
    pressed = []
    user.viewer.bind_key("Control-Z", lambda _: pressed.append(1))
    user.open_widget(PLUGIN, "Fisheye to panorama").close()
    qtbot.keyClick(user.canvas, Qt.Key.Key_Z, CTRL)
    assert pressed == [1]


def test_clear_circles_are_joined_with_the_doubt_about_their_seam(user, converter, data):
    user.drop(converter, data / "sphere/made/dual_exactly_180.png")
    assert isinstance(user.viewer.layers["dual_exactly_180"].metadata["camera"], Rig)
    assert "no overlap" in control(converter, "status").value


def test_the_camera_file_beside_a_picture_is_named_with_its_doubts(user, converter, disc, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", disc)
    origin = Origin("fit", "stars", doubts=("few stars were found",))
    camera = Camera.from_circle(disc.shape, center=(60, 60), radius=50)
    camera = replace(camera, origin=origin)
    camera.save(tmp_path / "camera.fisheye.json")
    user.drop(converter, tmp_path / "a.tif")
    user.set(converter, mount="up")
    assert control(converter, "file").value.startswith("camera.fisheye.json is in use")
    assert "Few stars were found." in control(converter, "doubts").value
    assert "but the picture at x 130, y 95" in control(converter, "doubts").value

    # A file of the same name, from another folder, is not the one beside the picture.
    (tmp_path / "other").mkdir()
    camera.save(tmp_path / "other/camera.fisheye.json")
    user.drop(converter, tmp_path / "other/camera.fisheye.json")
    assert not control(converter, "file").visible


def test_one_linearize_box_serves_the_panorama_and_the_measurement(
    user, converter, compare, tmp_path, notices
):
    def table():
        return user.viewer.window.dock_widgets[results_dock.NAME].frame

    sky, grey = Camera.from_circle((61, 61), radius=30, pitch=90), np.full((61, 61), 128, np.uint8)
    first, _ = user.converted(converter, grey, name="a", metadata={"camera": sky})
    user.press(compare, "measure_header")
    user.set(compare, threshold=100)
    user.set(converter, linearize=True)
    assert control(compare, "auto").native.isChecked()  # 100 means something else on the new scale
    user.press(compare, "per_ring")
    assert table()["mean"][0] == pytest.approx(255 * 0.2159, abs=0.1)  # by the sRGB formula
    assert control(compare, "linear").native.isHidden()

    # A survey never mixes the two scales.
    user.converted(converter, grey, name="b", metadata={"camera": sky})
    control(compare, "all_images").value = True
    user.press(compare, "per_ring")
    assert "a is linearized, but not all" in take(notices, "error")[-1]
    user.viewer.layers.selection.active = first
    user.wait()
    user.press(compare, "per_ring")
    np.testing.assert_allclose(table()["mean"], 255 * 0.2159, atol=0.1)

    write(tmp_path / "sphere.png", np.full((30, 60), 128, np.uint8), Equirect(60))
    user.drop(converter, tmp_path / "sphere.png")
    assert not control(compare, "linear").native.isHidden()
