"""Two pictures on one grid, in a real viewer."""

import re
from datetime import UTC, datetime

import numpy as np
import pytest

from napari_fisheye import Camera, load_camera
from napari_fisheye.io import Picture, Stack
from napari_fisheye.plugin.layers.info import INFO_KEY, LayerInfo
from napari_fisheye.plugin.overlays import hatching, pointer
from tests.pipeline.test_compare import SKY, UP, degrees_between, draw_texture, rays_of
from tests.plugin.driving import box, control, lines_in, overlap, take

pytestmark = pytest.mark.slow

NARROW = Camera.from_circle((150, 150), fov=120, projection="equisolid", yaw=40, pitch=90)


@pytest.fixture
def sources(user, converter, compare):
    """A is 100 everywhere. B is 40, and sees down to an elevation of 30 degrees."""
    pictures = {"spring": (np.uint8(100), UP), "autumn": (np.float32(40), NARROW)}
    added = [
        user.converted(converter, np.full(view.shape, value), metadata={"camera": view}, name=name)
        for name, (value, view) in pictures.items()
    ]
    user.press(compare, "show_pair")
    return [source for source, _ in added]


def test_the_ways_to_show_two_pictures(user, compare, sources):
    a, b, change = (user.viewer.layers[x] for x in ("A: spring", "B: autumn", "B less A"))
    assert not overlap(a, b)
    b.contrast_limits = 10, 90
    assert a.contrast_limits == [10, 90]
    user.hover(a, (20, 100))
    assert control(compare, "readout").value.split("\n")[1:] == [
        "100 in A: spring",
        "40 in B: autumn",
    ]
    assert lines_in(user.viewer, pointer.COLOR)[..., 0].max() > box(b)[0, 0]
    user.set(compare, swipe=25)
    assert box(b)[0] == pytest.approx(box(a)[0])
    assert b.metadata["grid"].lon == pytest.approx((0, 90), abs=1)
    rows = lines_in(user.viewer, hatching.COLOR_ON_PICTURE)[..., 0]
    elevations = 90 - 90 * (rows - box(a)[0, 0]) / np.ptp(box(a)[:, 0])
    assert (elevations.min(), elevations.max()) == pytest.approx((0, 30), abs=2)
    user.set(compare, pair_mode="blink")
    for opacity in 0, 1:
        user.qtbot.waitUntil(lambda opacity=opacity: b.opacity == opacity)
    for mode, value, middle in ("difference", -60, 0), ("ratio", 0.4, 1):
        user.set(compare, pair_mode=mode)
        assert (change.visible, a.visible, b.visible) == (True, False, False)
        assert np.nanmean(change.data) == pytest.approx(value)
        assert np.mean(change.contrast_limits) == pytest.approx(middle)


def test_it_follows_either_camera_until_a_layer_is_deleted(user, converter, compare, sources):
    layers = user.viewer.layers
    for source, name in zip(sources, ("A: spring", "B: autumn"), strict=True):
        user.set(converter, source=source)
        user.set(converter, fov=90)
        user.wait()
        seen = np.isfinite(layers[name].data).any(axis=1).sum()
        assert seen * layers[name].metadata["grid"].steps[0] == pytest.approx(45, abs=2)
    layers.remove("A: spring")
    user.wait()
    assert [layer.name for layer in layers if re.match("[AB]", layer.name)] == []


def test_one_picture_stands_against_a_stack_and_the_gap_is_shown(user, compare):
    for name, minutes in ("reference", [5]), ("night", [0, 20]):
        data = np.multiply.outer(minutes, np.ones(UP.shape)).squeeze()
        times = [datetime(2026, 1, 1, 22, n, tzinfo=UTC) for n in minutes]
        info = LayerInfo(picture=Picture(Stack.of(data, False), list_times=times.copy), data=data)
        user.viewer.add_image(data, name=name, metadata={"camera": UP, INFO_KEY: info})
    user.wait()
    user.press(compare, "show_pair")
    for frame, text in enumerate(["0:05:00 before A", "0:15:00 after A"]):
        user.viewer.dims.set_point(0, frame)
        assert text in control(compare, "pair_status").value
    change = np.asarray(user.viewer.layers["B less A"].data)
    assert np.nanmean(change, axis=(1, 2)) == pytest.approx([-5, 15])


def test_align_says_the_turn_and_its_camera_can_be_saved(user, compare, notices, tmp_path):
    truth = SKY.oriented(180, 85, 0)
    for view in SKY, truth:
        user.viewer.add_image(draw_texture(rays_of(view)), metadata={"camera": SKY})
    user.wait()
    user.press(compare, "save_turned")
    assert "press Align first" in take(notices, "error")[0]
    user.press(compare, "align")
    turn = re.search(r"turned by ([\d.]+)°, uncertainty", control(compare, "pair_status").value)
    assert float(turn[1]) == pytest.approx(5, abs=0.1)
    compare.pair.save(tmp_path / "b.fisheye.json")
    assert degrees_between(load_camera(tmp_path / "b.fisheye.json"), truth) < 0.1
