"""Calibrations, fits and rigs in the converter."""

import numpy as np
import pytest
import tifffile

from napari_fisheye import Camera, Rig, load_camera
from napari_fisheye.plugin.names import PLUGIN
from tests.calibration import test_lines
from tests.helpers import degrees_apart, read_image
from tests.plugin.driving import control, lines_in, take

STARS = np.array([(15, 20), (80, 55), (140, 30), (200, 70), (250, 15), (300, 45), (350, 75)], float)


@pytest.fixture
def truth(disc):
    return Camera.from_circle(
        disc.shape, center=(97, 128), radius=84, yaw=205, pitch=86, roll=10, mirror=True
    )


def test_detect_finds_the_circle_again_and_keeps_the_rest(user, converter, disc):
    _, result = user.converted(converter, disc)
    user.set(converter, fov=170, mount="up", center_x=100, radius=50)
    user.press(converter, "detect")
    camera = result.metadata["camera"]
    assert (*camera.center, camera.radius) == pytest.approx((95, 130, 80), abs=0.5)
    assert (camera.fov, camera.pitch) == (170, 90)


def test_a_dropped_calibration_takes_a_limit_and_a_mount(user, converter, data, tmp_path):
    _, result = user.viewer.open(data / "calib/basalt/dscamera_sample.jpg", plugin=PLUGIN)
    user.wait()
    user.set(converter, mount="up")
    user.drop(converter, path := data / "calib/basalt/dscamera_calibration.json")
    user.set(converter, fov=170)
    assert control(converter, "projection").value == "calibrated"
    assert result.metadata["camera"] == load_camera(path).limited(170).oriented(180, 90, 0)
    converter.calibration.save(tmp_path / "lens.fisheye.json")
    assert load_camera(tmp_path / "lens.fisheye.json") == result.metadata["camera"]


def test_a_file_with_several_cameras_offers_them(user, converter, data, notices):
    path = data / "calib/kalibr/tumvi_equi.yaml"
    _, result = user.converted(converter, np.ones((256, 256)))
    user.drop(converter, path)
    assert result.metadata["camera"] == load_camera(path).resized((256, 256))
    user.set(converter, camera=1)
    assert result.metadata["camera"] == load_camera(path, 1).resized((256, 256))
    user.drop(converter, data / "calib/ros/rovio_equidistant.yaml")
    (error,) = take(notices, "error")
    assert "752x480" in error
    assert "256x256" in error


def test_a_points_layer_is_fitted_and_its_residuals_drawn(user, converter, disc, truth, notices):
    source, result = user.converted(converter, disc, scale=(2, 2), translate=(50, 0))
    pixels = np.column_stack(truth.to_pixel(*STARS.T))
    pixels[2] += 12
    features = {"Azimuth": STARS[:, 0], "Elevation (deg)": STARS[:, 1]}
    user.viewer.add_points(2 * pixels + (50, 0), features=features)
    user.wait()
    user.press(converter, "fit")
    fitted = result.metadata["camera"]
    assert degrees_apart(fitted.to_lonlat(60, 100), truth.to_lonlat(60, 100)) < 0.01
    assert control(converter, "mount").value == "up"
    assert "point 2" in take(notices, "warning")[0]
    line = lines_in(user.viewer, "#ff4d6d")[2]
    np.testing.assert_allclose(
        [source.world_to_data(end) for end in line], [pixels[2], pixels[2] - 12], atol=0.05
    )


def test_a_spreadsheets_points_are_fitted(user, converter, disc, truth, tmp_path):
    _, result = user.converted(converter, disc)
    rows = np.column_stack([*truth.to_pixel(*STARS.T), STARS])
    lines = ["Y;X;Az;El", *(";".join(f"{x:.4f}".replace(".", ",") for x in row) for row in rows)]
    (tmp_path / "stars.CSV").write_text("\r\n".join(lines), encoding="utf-16")
    user.drop(converter, tmp_path / "stars.CSV")
    assert result.metadata["camera"].center == pytest.approx(truth.center, abs=0.01)
    assert len(user.viewer.layers["stars"].data) == len(STARS)


def test_new_points_without_angles_are_refused_by_number(user, converter, disc, notices):
    source, _ = user.converted(converter, disc)
    user.press(converter, "new_points")
    user.click(source, (60, 100))
    user.press(converter, "fit")
    assert "azimuth of point 0" in take(notices, "error")[0]


def test_an_observatorys_maps_are_fitted(user, converter, data):
    _, result = user.viewer.open(
        data / "fits/PKR_DASC_0558_20151007_082351.743.FITS", plugin=PLUGIN
    )
    user.wait()
    converter.calibration.fit_to_maps(
        *(data / f"fits/PKR_DASC_0558_20150213_{n}.FIT" for n in ("Az", "El"))
    )
    user.wait()
    assert result.metadata["camera"].center == pytest.approx((248.5, 243), abs=0.05)
    assert control(converter, "mirror").value


def test_two_lenses_in_one_frame_and_their_controls(user, converter, data):
    _, result = user.converted(converter, read_image(data / "rendered/dual_fov195.png"))
    user.press(converter, "undo")
    user.set(converter, lenses="two", width=400)
    assert isinstance(result.metadata["camera"], Rig)
    assert control(converter, "fov").value == pytest.approx(195, abs=0.3)
    for changes in ({"blend": False}, {"swap": True}, {"selected": 2, "radius": 240}):
        before = result.data
        user.set(converter, **changes)
        assert not np.array_equal(result.data, before), changes
    assert result.metadata["camera"].cameras[1].radius == 240
    user.set(converter, lenses="one")
    assert isinstance(result.metadata["camera"], Camera)


def test_two_layers_are_joined_and_their_gains_can_be_left_alone(user, converter, data):
    front, back = np.hsplit(read_image(data / "rendered/dual_fov195.png"), 2)
    back = user.viewer.add_image((0.8 * back).astype(np.uint8), name="back")
    user.viewer.add_image(front, name="front")
    user.wait()
    user.set(converter, lenses=back)
    result = user.viewer.layers["front + back panorama"]
    assert result.metadata["camera"].gains == pytest.approx((1, 1.25), abs=0.02)
    matched = result.data
    user.set(converter, match_gains=False)
    assert result.data[:, :100].mean() == pytest.approx(0.8 * matched[:, :100].mean(), rel=0.02)


def test_corrections_reach_the_panorama_and_the_export(user, converter, disc, tmp_path, notices):
    tifffile.imwrite(tmp_path / "dark.tif", np.full(disc.shape, 2500, np.uint16))
    tifffile.imwrite(tmp_path / "small.tif", np.zeros((9, 9), np.uint16))
    _, result = user.converted(converter, disc)
    before = result.data
    user.set(converter, dark=tmp_path / "small.tif")
    assert "small.tif" in take(notices, "error")[0]
    assert "is 9 x 9 pixels" in control(converter, "dark_reason").value
    np.testing.assert_array_equal(result.data, before)
    user.set(converter, dark=tmp_path / "dark.tif")
    seen = before > 0
    np.testing.assert_allclose(result.data[seen], before[seen] - 2500.0, atol=0.51)
    assert result.contrast_limits[0] < 500
    converter.export(tmp_path / "out.png")
    user.wait()
    assert "clipped" in take(notices, "warning")[-1]


def test_traced_edges_calibrate_a_photograph(user, converter, data, notices):
    image, truth, paths, upright = test_lines.real(data, "facade")
    source, result = user.converted(converter, image)
    guess = result.metadata["camera"]
    for name, chosen in (("trace_upright", paths[:upright]), ("trace", paths[upright:])):
        user.press(converter, name)
        user.viewer.layers.selection.active.add_paths([np.reshape(x, (-1, 2)) for x in chosen])
    user.press(converter, "calibrate")
    assert "straight edges" in control(converter, "origin").value
    assert test_lines.error(source.metadata["camera"], truth) < test_lines.error(guess, truth) / 2
