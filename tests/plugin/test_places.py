"""Layers that the user moves, duplicates or shows in napari's grid mode."""

import re

import numpy as np
import pytest
from napari.layers._layer_actions import _duplicate_layer
from qtpy.QtWidgets import QLabel

from napari_fisheye.pipeline.options import OutputOptions
from napari_fisheye.plugin.overlays.graticule import LINE_COLOR
from napari_fisheye.plugin.overlays.guides import LINES
from napari_fisheye.plugin.views.look_around import get_views
from tests.plugin.driving import box, lines_in, overlap
from tests.plugin.test_compare import pair  # noqa: F401

# ruff: noqa: F811

# Azimuth 90 and elevation 45, in the source and in the panorama.
EAST = (90, 45), (44.5, 89.5)
MOVES = {
    "scale": (4, 5),
    "rotate": 20,
    "affine": np.array([[0.9, 0.2, 100], [-0.1, 1.1, -80], [0, 0, 1]]),
}


def carry(user, compare, image, pixel):
    user.viewer.add_points([image.data_to_world(pixel)])
    user.press(compare, "carry")
    return user.viewer.layers[-1]


def place_on(image, points):
    return image.world_to_data(points.data_to_world(points.data[0]))


def test_our_drawings_go_along_with_a_source_or_a_panorama(user, converter, compare, pair):
    source, panorama = pair
    carried = [carry(user, compare, pair[1 - n], EAST[1 - n]) for n in (0, 1)]
    user.set(compare, mask=True)

    def find_graticule():
        """The first line is on the source, and the last on the panorama."""
        ends = lines_in(user.viewer, LINE_COLOR)[[0, -1], 0]
        return [image.world_to_data(end) for image, end in zip(pair, ends, strict=True)]

    before = find_graticule()
    for moved, place in zip(pair, [(700, 300), (-400, 900)], strict=True):
        for name, value in ({"translate": place} | MOVES).items():
            setattr(moved, name, value)
            user.wait()
            np.testing.assert_allclose(find_graticule(), before, atol=0.01)
            np.testing.assert_allclose([*map(place_on, pair, carried)], EAST, atol=1e-6)
            np.testing.assert_allclose(box(user.viewer.layers["sky mask"]), box(source))
    circle = user.viewer.layers["Lens circle"]
    user.qtbot.waitUntil(lambda: np.allclose(source.world_to_data(circle.data[0].mean(axis=0)), 90))

    place = box(panorama)
    user.set(converter, width=200)
    user.viewer.canvas.grid.enabled = True
    user.viewer.canvas.grid.enabled = False
    np.testing.assert_allclose(box(panorama), place)

    layers = user.viewer.layers
    user.qtbot.wait(300)  # until the drawings have followed the zoom
    layers.move(layers.index(panorama), len(layers))
    user.wait()
    assert layers.index(LINES) > layers.index(panorama)


def test_grid_mode_changes_nothing_of_what_lies_on_what(user, compare, pair):
    drawn = [
        user.viewer.add_points([x.data_to_world(at)]) for x, at in zip(pair, EAST, strict=True)
    ]
    ids = np.zeros(pair[1].data.shape, np.uint8)
    ids[40:50, 85:95] = 3
    drawn.append(user.viewer.add_labels(ids, scale=pair[1].scale, translate=pair[1].translate))
    user.viewer.canvas.grid.enabled = True
    user.wait()
    carried = []
    for layer in drawn:
        user.set(compare, annotation=layer)
        user.press(compare, "carry")
        carried.append(user.viewer.layers[-1])
    user.set(compare, drawn_on=pair[1])
    drawn_in_grid = carry(user, compare, pair[1], EAST[1])
    for is_on in (True, False):
        user.viewer.canvas.grid.enabled = is_on
        found = [*map(place_on, (pair[1], pair[0], pair[0]), (*carried[:2], drawn_in_grid))]
        np.testing.assert_allclose(found, [EAST[1], EAST[0], EAST[0]], atol=1e-6)
    assert np.argwhere(carried[2].data == 3).mean(axis=0) == pytest.approx(EAST[0], abs=0.5)


def test_grid_mode_shows_nothing_of_our_drawings(user, disc, request):
    user.viewer.canvas.grid.enabled = True
    converter, compare = map(request.getfixturevalue, ("converter", "compare"))
    source, panorama = user.converted(converter, disc)
    user.hover(source, (95, 130))
    assert list(user.viewer.layers) == [source, panorama]
    red, _, blue, _ = user.viewer.screenshot(flash=False).astype(int).T
    assert np.abs(red - blue).max() < 20  # the pictures are grey
    user.viewer.canvas.grid.enabled = False
    user.wait()
    assert {"Lens circle", LINES} < {layer.name for layer in user.viewer.layers if layer.visible}
    assert compare.native.isVisible()


def test_a_duplicate_gets_a_panorama_of_its_own(user, converter, pair):
    source, panorama = pair
    before = panorama.data.copy(), source.metadata["camera"]
    user.viewer.layers.selection.active = source
    _duplicate_layer(user.viewer.layers)
    user.wait()
    user.set(converter, source=user.viewer.layers["sky copy"])
    user.set(converter, fov=120)
    second = user.viewer.layers["sky copy panorama"]
    assert second.metadata["camera"].fov == 120
    assert not overlap(panorama, second)
    np.testing.assert_array_equal(panorama.data, before[0])
    assert source.metadata["camera"] == panorama.metadata["camera"] == before[1]

    user.viewer.layers.selection.active = panorama
    _duplicate_layer(user.viewer.layers)
    user.viewer.layers.move(user.viewer.layers.index("sky panorama copy"), 0)
    user.set(converter, source=source)
    user.set(converter, fov=150)
    assert panorama.metadata["camera"].fov == 150
    np.testing.assert_array_equal(user.viewer.layers["sky panorama copy"].data, before[0])


def test_the_pointer_over_a_map_tells_the_place(user, converter, pair):
    user.set(converter, site="65, -147")
    get_views(converter._scene).make(pair[0], OutputOptions("map", altitude=110))
    user.wait()
    chart = user.viewer.layers["sky map"]
    user.hover(chart, np.subtract(chart.data.shape, 1) / 2)
    text = user.viewer.window._qt_window.findChild(QLabel, "fisheye_direction").text()
    latitude, longitude = re.search(r"([\d.]+)° N, ([\d.]+)° W", text).groups()
    assert (float(latitude), float(longitude)) == pytest.approx((65, 147), abs=0.5)
