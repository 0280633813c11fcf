"""What a new user meets: opening files, the docks, the offers and the drawings."""

import threading
from itertools import pairwise

import numpy as np
import tifffile
from napari._app_model import get_app_model
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from napari_fisheye import Camera, Rig, read
from napari_fisheye.pipeline.camera import circle as circle_step
from napari_fisheye.plugin.converter import Converter
from napari_fisheye.plugin.names import PLUGIN
from napari_fisheye.plugin.overlays.guides import LABELS, LINES
from tests.helpers import degrees_apart, read_image
from tests.plugin.driving import box, control, labels_in, overlap, take


def open_by_hand(user, *paths):
    user.viewer.window._qt_viewer._qt_open([*map(str, paths)], stack=False, plugin=PLUGIN)


def test_the_menu_raises_the_one_converter(user, converter, compare):
    window = user.viewer.window
    for _ in range(2):
        compare.show_dock()
        get_app_model().commands.execute_command("napari-fisheye.converter").result()
        user.wait()
        assert [x for x in window.dock_widgets.values() if isinstance(x, Converter)] == [converter]
        assert not converter.native.visibleRegion().isEmpty()
        assert compare.native.visibleRegion().isEmpty()


def test_opening_waits_for_no_search_and_each_file_gets_a_row(user, disc, tmp_path, monkeypatch):
    gate, detect = threading.Event(), circle_step.find_circle
    monkeypatch.setattr(circle_step, "find_circle", lambda *given: gate.wait(60) and detect(*given))
    for name in "abc":
        tifffile.imwrite(tmp_path / f"{name}.tif", disc)
    open_by_hand(user, tmp_path / "a.tif", tmp_path / "b.tif")
    (converter,) = user.widgets = [*user.viewer.window.dock_widgets.values()]
    assert [x.name for x in user.viewer.layers if isinstance(x, Image)] == ["a", "b"]
    gate.set()
    user.wait()
    user.set(converter, mount="up")
    open_by_hand(user, tmp_path / "c.tif")
    user.wait()
    rows = [[user.viewer.layers[name + end] for end in ("", " panorama")] for name in "abc"]
    layers = [layer for row in rows for layer in row]
    assert not any(overlap(a, b) for a in layers for b in layers if a is not b)
    assert all(box(first[1])[1, 0] < box(second[0])[0, 0] for first, second in pairwise(rows))
    assert [source.metadata["camera"].pitch for source, _ in rows] == [0, 90, 90]


def test_one_click_calibrates_a_night_and_undo_takes_it_back(user, converter, notices):
    source, panorama = user.viewer.open_sample(PLUGIN, "night")
    user.wait()
    guessed = source.metadata["camera"]
    assert "assumed" in control(converter, "origin").value.lower()
    user.press(converter, "offer")
    assert "stars" in control(converter, "origin").value
    assert not control(converter, "offer").visible
    # Polaris stands within a degree of north, as high as the site's latitude of 47 degrees.
    row, col = source.metadata["camera"].to_pixel(0, 47)
    assert degrees_apart(guessed.to_lonlat(row, col), (0, 47)) > 10
    assert panorama.metadata["grid"].lon == (0, 360)
    assert len(labels_in(user.viewer, "Vega")) == 2
    user.press(converter, "undo")
    assert source.metadata["camera"] == guessed
    assert not control(converter, "undo").enabled
    take(notices, "warning")


def test_calibrate_names_what_is_lacking(user, converter, disc, notices):
    user.converted(converter, disc)
    user.press(converter, "calibrate")
    assert "Trace edges" in take(notices, "error")[0]


def test_two_lenses_are_joined_and_a_lying_sphere_is_stood_up(user, converter, data, notices):
    halves = [read_image(data / f"dual/theta_{side}_hike.jpg") for side in ("front", "back")]
    _, panorama = user.converted(converter, np.hstack(halves)[::2, ::2])
    assert isinstance(panorama.metadata["camera"], Rig)
    assert not any("two circles" in text for text in take(notices, "warning"))
    user.press(converter, "undo")
    assert isinstance(panorama.metadata["camera"], Camera)
    assert "Two lenses" in control(converter, "offer").text
    user.press(converter, "offer")
    assert isinstance(panorama.metadata["camera"], Rig)
    assert "side" in control(converter, "offer").text
    user.press(converter, "offer")
    top, bottom = (part[..., 2].mean() for part in np.array_split(panorama.data, 2))
    assert top > 1.3 * bottom


def test_a_guessed_circle_looks_different(user, converter, disc, notices):
    user.converted(converter, disc)
    found = user.viewer.layers["Lens circle"].edge_color[0].tolist()
    user.converted(converter, np.random.default_rng(0).random((80, 80)), translate=(900, 0))
    assert control(converter, "origin").value.startswith("Assumed: 180°, no rim found")
    assert user.viewer.layers["Lens circle"].edge_color[0].tolist() != found
    assert len(labels_in(user.viewer, "guessed circle")) == 1


def test_three_layers_hold_all_drawings_and_stay_deleted(user, converter, compare, disc):
    source, _ = user.converted(converter, disc)
    user.hover(source, (95, 130))
    drawings = {"Lens circle", LINES, LABELS}
    assert {
        layer.name for layer in user.viewer.layers if not layer.metadata.get("camera")
    } == drawings
    for name in drawings:
        user.viewer.layers.remove(name)
    user.set(converter, fov=150)
    user.hover(source, (90, 130))
    assert len(user.viewer.layers) == 2
    user.set(compare, step=10)
    user.press(converter, "detect")
    assert len(user.viewer.layers) == 5


def test_the_readout_follows_the_frame_and_rolled_axes_show_nothing(user, converter, compare, disc):
    source, _ = user.converted(converter, np.stack([disc * 0 + 7, disc * 0 + 9]), name="x" * 300)
    user.viewer.dims.set_point(0, 0)
    place = control(compare, "image").native.geometry()
    user.hover(source, (95, 130))
    assert "\n7 in" in control(compare, "readout").value
    assert control(compare, "image").native.geometry() == place
    label = control(compare, "readout").native
    assert label.height() >= label.sizeHint().height()
    user.viewer.dims.set_point(0, 1)
    user.wait()
    assert "\n9 in" in control(compare, "readout").value
    user.viewer.dims.roll()
    user.wait()
    user.hover(source, (0, 130))
    assert control(compare, "readout").value == ""
    assert [x.name for x in user.viewer.layers if x.visible and not x.metadata.get("camera")] == []


def test_a_name_without_a_suffix_takes_the_filters(user, converter, disc, tmp_path, monkeypatch):
    user.converted(converter, disc)
    answer = str(tmp_path / "night.2"), "PNG (*.png)"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: answer)
    user.press(converter, "export")
    assert read(tmp_path / "night.2.png").view.shape == (160, 320)
