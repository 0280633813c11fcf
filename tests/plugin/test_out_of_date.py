"""What was made from a source follows it, or says that it is old."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from napari.components import ViewerModel

from napari_fisheye import Camera
from napari_fisheye.io import Picture, Stack
from napari_fisheye.pipeline.conversion import resolve
from napari_fisheye.pipeline.options import Options
from napari_fisheye.plugin.compare.input_layers import InputLayers
from napari_fisheye.plugin.layers.dependents import get_basis
from napari_fisheye.plugin.layers.info import attach_info, get_info, read_calibration
from napari_fisheye.plugin.layers.scene import get_scene
from tests.plugin.driving import control
from tests.plugin.test_compare import measured, pair  # noqa: F401

# ruff: noqa: F811

CAMERA = Camera.from_circle((20, 20))
PIXELS = np.zeros(CAMERA.shape, np.uint8)


@pytest.fixture
def scene(notices):
    return get_scene(ViewerModel())


@pytest.fixture
def source(scene):
    return scene.viewer.add_image(PIXELS, metadata={"camera": CAMERA})


def turn(scene, source, yaw, is_settled=True):
    source.metadata["camera"] = Camera.from_circle(CAMERA.shape, yaw=yaw)
    scene.dependents.follow(source, is_settled)


def test_the_basis_is_all_that_changes_a_direction_a_value_or_a_time(source):
    given = Options().with_settings(given=read_calibration(CAMERA))
    first = resolve(given, Picture(Stack.of(PIXELS, rgb=False)))

    def basis(**changes):
        attach_info(source).conversion = replace(first, **changes)
        return get_basis(source)

    assert basis(source=CAMERA.limited(170)) != basis()
    assert basis(origin=first.origin.with_doubts("it was dropped")) != basis()
    for setting in {"linearize": True}, {"time": "2024-03-20T12:00"}, {"site": (50, 8)}:
        assert basis(options=first.options.with_settings(**setting)) != basis()
    assert basis(options=first.options.with_settings(width=64)) == basis()


def test_a_layer_is_named_as_old_only_while_its_own_source_differs(scene, source):
    other = scene.viewer.add_image(PIXELS, metadata={"camera": CAMERA})
    made, remake = scene.viewer.add_points(name="made"), Mock()
    scene.dependents.track(made, source, get_basis(source))
    scene.dependents.track("table", other, get_basis(other), remake, Mock())
    other.metadata["camera"] = CAMERA.limited(170)
    for yaw, is_settled in (10, False), (20, True), (0, False), (30, True):
        turn(scene, source, yaw, is_settled)
        assert made.name == ("made (out of date)" if yaw else "made")
        assert scene.dependents.is_out_of_date(made) == bool(yaw)
    assert not scene.dependents.is_out_of_date(source)
    remake.assert_not_called()


def test_work_starts_again_once_for_each_settled_change(scene, source):
    remake, counts = Mock(), []
    scene.dependents.track("table", source, get_basis(source), remake, Mock())
    for yaw, is_settled in (0, True), (10, False), (10, True), (10, True), (20, True), (0, True):
        turn(scene, source, yaw, is_settled)
        counts.append(remake.call_count)
    assert counts == [0, 0, 1, 1, 2, 2]
    scene.dependents.stop_remaking("table")
    turn(scene, source, 30)
    assert (remake.call_count, scene.dependents.is_out_of_date("table")) == (2, True)
    scene.dependents.forget("table")
    assert not scene.dependents.is_out_of_date("table")


def test_what_arrives_after_a_change_is_old_at_once(scene, source):
    made, remake, basis = scene.viewer.add_points(name="made"), Mock(), get_basis(source)
    turn(scene, source, 10)
    scene.dependents.track(made, source, basis, remake)
    assert (made.name, remake.call_count) == ("made (out of date)", 1)
    scene.dependents.track(made, source, get_basis(source), remake)
    assert (made.name, remake.call_count) == ("made", 1)


def test_only_what_was_deleted_is_let_go(scene, source):
    things = [scene.viewer.add_points(), scene.viewer.add_points(), "table"]
    for thing in things:
        scene.dependents.track(thing, source, get_basis(source), mark=Mock())
    turn(scene, source, 10)
    scene.viewer.layers.remove(things[0])
    assert [*map(scene.dependents.is_out_of_date, things)] == [False, True, True]
    scene.viewer.layers.remove(source)
    assert not any(map(scene.dependents.is_out_of_date, things))


def test_a_result_of_several_layers_is_old_while_any_of_them_differs(display, qtbot, scene, source):
    other, mark = scene.viewer.add_image(PIXELS, metadata={"camera": CAMERA.limited(170)}), Mock()
    inputs = InputLayers(scene, [source, other])
    other.metadata["camera"] = CAMERA  # while the work is under way
    inputs.follow(mark, None)
    mark.assert_called_with(True)
    turn(scene, source, 10)
    turn(scene, source, 0)
    mark.assert_called_with(True)
    other.metadata["camera"] = CAMERA.limited(170)
    scene.dependents.follow(other, is_settled=True)
    mark.assert_called_with(False)
    turn(scene, source, 10)
    mark.assert_called_with(True)
    inputs.stop()
    mark.reset_mock()
    turn(scene, source, 20)
    source.data = PIXELS + 1
    mark.assert_not_called()
    scene.viewer.layers.remove(other)
    assert inputs.layers == []


@pytest.mark.parametrize("is_under_way", [False, True])
def test_other_pixels_make_a_result_old_for_good(display, qtbot, scene, source, is_under_way):
    inputs, mark, remake = InputLayers(scene, [source]), Mock(), Mock()
    if is_under_way:
        source.data = PIXELS + 1
    inputs.follow(mark, remake)
    if not is_under_way:
        source.data = PIXELS + 1
    mark.assert_called_with(True)
    qtbot.waitUntil(lambda: remake.called)
    turn(scene, source, 0)
    mark.assert_called_with(True)


def test_the_widgets_results_are_all_registered(user, converter, compare, pair):
    source, panorama = pair
    user.viewer.add_points([panorama.data_to_world((44.5, 89.5))], name="stars")
    user.press(compare, "carry")
    carried = user.viewer.layers[-1]
    user.set(compare, mask=True)
    user.set(compare, threshold=0)
    user.set(compare, image=panorama)
    user.press(compare, "per_ring")
    dock = measured(user)
    control(compare, "rings").value = 3
    assert dock.is_outdated
    assert control(dock, "title").value.startswith("Out of date")
    user.wait()
    assert (len(dock.frame), dock.is_outdated) == (3, False)

    user.set(compare, image=source)
    were_previews = []

    def remake():
        were_previews.append(get_info(panorama).complete is not None)

    get_scene(user.viewer).dependents.track("any", source, get_basis(source), remake, Mock())
    user.set(converter, radius=45)
    assert were_previews == [False]
    assert carried.name == "stars on sky (out of date)"
    assert user.viewer.layers["sky mask"].data.sum() == pytest.approx(np.pi * 45**2, rel=0.02)
    user.press(converter, "undo")
    assert carried.name == "stars on sky"
