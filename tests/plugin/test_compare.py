import math
import re

import numpy as np
import pandas as pd
import pytest

from napari_fisheye import Camera
from napari_fisheye.plugin.compare import results_dock
from napari_fisheye.plugin.overlays import graticule, pointer
from napari_fisheye.plugin.overlays.guides import LABELS, LINES
from tests.helpers import directions
from tests.plugin.driving import box, control, labels_in, lines_in, take

# North is at the top, east on the left, and a pixel is a degree.
SKY = Camera.from_circle((181, 181), radius=90, yaw=180, pitch=90)
ELEVATION = 90 - np.hypot(*(np.indices(SKY.shape) - 90))


@pytest.fixture
def pair(user, converter, compare):
    """An image of each pixel's elevation, with a scale and place of its own, and its panorama."""
    keywords = {"name": "sky", "scale": (3, 3), "translate": (100, -50)}
    return user.converted(converter, ELEVATION, metadata={"camera": SKY}, **keywords)


def readout(compare):
    text = control(compare, "readout").value
    return text, [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


def measured(user):
    return user.viewer.window.dock_widgets[results_dock.NAME]


def test_pointing_marks_the_same_direction_in_the_other_image(user, compare, pair):
    source, panorama = pair
    user.hover(source, (90, 30))
    text, numbers = readout(compare)
    assert text.startswith("azimuth")
    assert numbers == pytest.approx([90, 30, 30, 30], abs=1.5)
    mark = lines_in(user.viewer, pointer.COLOR).mean(axis=(0, 1))
    assert panorama.world_to_data(mark) == pytest.approx((59.5, 89.5), abs=1.5)
    user.hover(panorama, (44.5, 179.5))
    mark = lines_in(user.viewer, pointer.COLOR).mean(axis=(0, 1))
    assert source.world_to_data(mark) == pytest.approx((135, 90), abs=1.5)
    user.hover(source, (2, 2))
    assert (readout(compare)[0], len(lines_in(user.viewer, pointer.COLOR))) == ("", 0)
    assert user.viewer.layers.selection.active is source


def test_pointing_works_in_grid_mode(user, compare, pair):
    user.viewer.canvas.grid.enabled = True
    user.wait()
    user.hover(pair[1], (44.5, 89.5))
    assert readout(compare)[1] == pytest.approx([90, 45, 45, 45], abs=3)
    user.hover(pair[0], (150, 90))
    assert readout(compare)[1] == pytest.approx([180, 30, 30, 30], abs=3)


def test_the_graticule_follows_the_settings(user, converter, compare, pair):
    def east():
        places = labels_in(user.viewer, "E")
        return [layer.world_to_data(place) for layer, place in zip(pair, places, strict=True)]

    np.testing.assert_allclose(east(), [(90, 4), (85.5, 89.5)], atol=0.01)
    user.set(converter, north=90)
    np.testing.assert_allclose(east(), [(4, 90), (85.5, 89.5)], atol=0.01)
    count = len(lines_in(user.viewer, graticule.LINE_COLOR))
    user.set(compare, step=10)
    assert len(lines_in(user.viewer, graticule.LINE_COLOR)) > 2 * count
    user.set(compare, graticule=False)
    assert LINES not in user.viewer.layers


def test_the_graticule_catches_up_after_grid_mode(user, converter, compare, pair):
    user.viewer.canvas.grid.enabled = True
    user.set(converter, lon_to=100)
    user.viewer.canvas.grid.enabled = False
    user.wait()
    labels = user.viewer.layers[LABELS].features["label"].tolist()
    assert (labels.count("E"), labels.count("W")) == (2, 1)


def test_points_are_carried_both_ways_and_losses_told(user, compare, pair, notices):
    source, panorama = pair
    places = [source.data_to_world(pixel) for pixel in ((90, 30), (1, 1))]
    user.viewer.add_points(places, name="stars", features={"name": ["Vega", "dust"]})
    user.press(compare, "carry")
    carried = user.viewer.layers["stars on sky panorama"]
    assert carried.features.iloc[0].to_dict() == pytest.approx(
        {"name": "Vega", "longitude": 90, "latitude": 30}
    )
    np.testing.assert_allclose(
        carried.data_to_world(carried.data[0]), panorama.data_to_world((59.5, 89.5))
    )
    assert take(notices, "warning") == ["stars: 1 point fell outside (1)"]
    user.set(compare, annotation=carried)
    user.press(compare, "carry")
    back = user.viewer.layers["stars on sky panorama on sky"]
    np.testing.assert_allclose(back.data_to_world(back.data[0]), places[0], atol=1e-6)


def test_a_shape_on_the_panorama_curves_on_the_source(user, compare, pair):
    source, panorama = pair
    line = [panorama.data_to_world(pixel) for pixel in ((29.5, 40), (29.5, 300))]
    user.viewer.add_shapes([line], shape_type="line", name="arc", edge_color="red")
    user.press(compare, "carry")
    carried = user.viewer.layers["arc on sky"]
    pixels = np.array([source.world_to_data(carried.data_to_world(v)) for v in carried.data[0]])
    assert len(pixels) > 20
    np.testing.assert_allclose(np.hypot(*(pixels - 90).T), 30, atol=0.01)
    assert carried.edge_color.tolist() == [[1, 0, 0, 1]]


def test_labels_painted_on_the_panorama_are_measured_on_the_source(user, compare, pair, tmp_path):
    source, panorama = pair
    user.viewer.layers.selection.update(pair)  # so that the new layer spans both
    user.viewer.window._qt_viewer.layerButtons.newLabelsButton.click()
    labels = user.viewer.layers[-1]
    (top, left), (bottom, right) = (
        np.rint(labels.world_to_data(x)).astype(int) for x in box(panorama)
    )
    labels.data[top : (top + bottom) // 2, max(left, 0) : right + 1] = 4  # above 45 degrees
    user.press(compare, "per_label")
    (row,) = measured(user).frame.itertuples()
    assert (row.label, row.latitude) == (4, pytest.approx(90, abs=0.2))
    assert row.solid_angle == pytest.approx(2 * math.pi * (1 - math.sqrt(0.5)), rel=0.04)
    measured(user).save(tmp_path / "table.csv")
    saved, numbers = (
        pd.read_csv(tmp_path / "table.csv"),
        measured(user).frame.select_dtypes("number"),
    )
    pd.testing.assert_frame_equal(saved[[*numbers]], numbers)
    assert saved["method"][0] == f"values within each label of {labels.name}"
    user.press(compare, "carry")
    carried = user.viewer.layers[f"{labels.name} on sky"]
    assert (carried.data[90, 90], carried.data[90, 30]) == (4, 0)
    np.testing.assert_allclose(box(carried), box(source))


def test_rings_give_means_and_cover_per_frame(user, converter, compare):
    stack = np.stack([ELEVATION, 2 * ELEVATION])
    user.converted(converter, stack, metadata={"camera": SKY})
    user.set(compare, rings=3)
    user.press(compare, "per_ring")
    rows = measured(user).frame
    assert rows["frame"].tolist() == [0, 0, 0, 1, 1, 1]
    assert rows["mean"].tolist() == pytest.approx([70, 43.7, 14.6, 140, 87.4, 29.3], rel=0.01)
    assert measured(user).table.model().rowCount() == len(rows)
    user.viewer.add_labels(7 * (directions(SKY)[..., 0] > 1e-9), name="clouds")
    user.press(compare, "cover")
    assert measured(user).frame["mean"].tolist() == pytest.approx([0.5] * 3, abs=0.015)


def test_closing_the_widget_takes_its_drawings_along(user, compare, pair):
    user.hover(pair[0], (90, 30))
    user.viewer.window.remove_dock_widget(compare.native)
    user.hover(pair[0], (90, 40))
    assert {LINES, LABELS}.isdisjoint(x.name for x in user.viewer.layers)


def test_a_missing_choice_is_named(user, compare, notices):
    for name in ("per_ring", "carry"):
        user.press(compare, name)
    assert take(notices, "error") == [
        "No image has a camera yet; convert one first.",
        "Add a Labels, Points or Shapes layer first.",
    ]
