"""Thresholds, tables and plots in the second widget."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QDoubleSpinBox

from napari_fisheye import Camera, Equirect, read, write
from napari_fisheye.analysis.sun_plot import DAY_COLOR
from napari_fisheye.plugin.compare.results_dock import NAME
from napari_fisheye.plugin.compare.table import TableModel
from napari_fisheye.plugin.names import PLUGIN
from tests.plugin.driving import control, labels_in, lines_in, take

SKY = Camera.from_circle((181, 181), radius=90, yaw=180, pitch=90)
ZENITH_ANGLE = np.hypot(*(np.indices(SKY.shape) - 90))


def results(user):
    return user.viewer.window.dock_widgets[NAME]


def test_cover_starts_from_auto_and_follows_the_threshold(user, converter, compare):
    blue = np.select([ZENITH_ANGLE < 30, ZENITH_ANGLE < 60], [240, 180], 20)
    image = np.dstack([255 - blue, blue * 0, blue]).astype(np.uint8)
    user.converted(converter, image, name="canopy", metadata={"camera": SKY})
    user.set(compare, rings=3)
    user.press(compare, "cover")
    assert results(user).frame["mean"].tolist() == pytest.approx([1, 1, 0], abs=0.01)
    title = control(results(user), "title").value
    assert title.startswith("canopy: gap fraction from blue above half of the sky's level")
    # The rings end at 30, 60 and 90 degrees from the zenith.
    canopy = user.viewer.layers["canopy"]
    ends = [canopy.world_to_data(end) for end in lines_in(user.viewer, "#ffe14d")[::20, 0]]
    assert set(np.round(90 - SKY.to_lonlat(*np.transpose(ends))[1])) == {0, 30, 60, 90}
    assert "gap fraction" in results(user).table.model()._heads
    user.set(compare, threshold=200)
    np.testing.assert_array_equal(user.viewer.layers["canopy mask"].data, ZENITH_ANGLE < 30)
    assert results(user).frame["mean"].tolist() == pytest.approx([1, 0, 0], abs=0.01)
    assert "Openness 13." in control(results(user), "title").value  # 1 - cos(30 degrees)
    user.set(compare, channel="red")
    user.press(compare, "otsu")
    assert results(user).frame["mean"].tolist() == pytest.approx([0, 0, 1], abs=0.01)


def test_each_photograph_of_a_survey_may_have_its_own_threshold(user, converter, compare):
    image = np.select([ZENITH_ANGLE < 30, ZENITH_ANGLE < 60], [240, 180], 20).astype(np.uint8)
    for number, name in enumerate("ab"):
        keywords = {"name": name, "translate": (900 * number, 0), "metadata": {"camera": SKY}}
        user.converted(converter, image.copy(), **keywords)
    user.set(compare, all_images=True, mask=True, threshold=100)
    user.set(compare, own_threshold=True, threshold=200)
    user.press(compare, "cover")
    table = results(user).frame
    assert table[["file", "threshold"]].to_numpy().tolist() == [["a", 100], ["b", 200]]
    assert table["openness"].tolist() == pytest.approx([0.5, 0.134], abs=0.01)  # 1 - cos
    user.set(compare, own_threshold=False)
    assert results(user).frame["threshold"].tolist() == [100, 100]


def test_the_image_follows_the_active_source(user, converter, compare, notices):
    night, _ = user.converted(converter, ZENITH_ANGLE, name="night", metadata={"camera": SKY})
    keywords = {"name": "canopy", "translate": (900, 0), "metadata": {"camera": SKY.limited(170)}}
    canopy, _ = user.converted(converter, ZENITH_ANGLE, **keywords)
    user.viewer.add_labels(ZENITH_ANGLE < 30, name="gaps", translate=(900, 0))
    user.press(compare, "per_label")
    assert control(results(user), "title").value.startswith("canopy: ")
    user.viewer.layers.selection.active = night
    user.press(compare, "per_label")
    assert control(compare, "image").value is night
    assert take(notices, "error")[0].startswith(f"gaps lies on {canopy.name}, not on night.")


def test_a_click_in_a_plot_against_time_goes_to_its_frame(user, converter, compare, data, tmp_path):
    source, _ = user.viewer.open(data / "themis/themis_gill.pgm.gz", plugin=PLUGIN)
    user.wait()
    user.set(converter, mount="up")
    for name, frame, seconds in (("per_ring", 3, 9), ("keogram", 15, 45)):
        user.press(compare, name)
        plot = results(user).plot
        plot.native.draw()
        (axes, *_), time = plot.figure.axes, datetime(2014, 3, 10, 6, tzinfo=UTC)
        place = (
            axes.xaxis.convert_units(time + timedelta(seconds=seconds)),
            np.mean(axes.get_ylim()),
        )
        x, y = axes.transData.transform(place)
        point = QPoint(round(x), round(plot.native.height() - y))
        user.qtbot.mouseClick(plot.native, Qt.MouseButton.LeftButton, pos=point)
        assert round(source.world_to_data(user.viewer.dims.point)[0]) == frame
        assert f"2014-03-10 06:00:{seconds:02}" in control(compare, "frame_time").value
    results(user).save(tmp_path / "keogram.tif")
    assert read(tmp_path / "keogram.tif").data.shape[1] == 20


def test_a_short_stack_is_shown_after_a_long_one(user, converter, data):
    long, _ = user.viewer.open(data / "themis/themis_gill.pgm.gz", plugin=PLUGIN)
    user.wait()
    user.viewer.dims.set_point(0, long.extent.world[1, 0])
    short, _ = user.viewer.open(data / "faults/three_frames.pgm", plugin=PLUGIN)
    user.wait()
    assert control(converter, "source").value is short
    assert round(short.world_to_data(user.viewer.dims.point)[0]) == 0
    user.viewer.dims.set_point(0, long.extent.world[1, 0])
    assert not control(converter, "frame_time").visible


def test_the_moon_is_marked_on_a_camera_that_is_said_to_be_a_guess(
    user, converter, compare, data, notices
):
    user.viewer.open(data / "themis/themis_gill.pgm.gz", plugin=PLUGIN)
    user.wait()
    user.set(converter, mount="up")
    user.set(compare, sky=True, step=5)
    assert "only as right as Mount and North" in take(notices, "warning")[0]
    assert len(labels_in(user.viewer, "Moon")) == 2  # however crowded the graticule is


def test_the_sky_is_marked_for_a_time_and_a_site(user, converter, compare, notices):
    source, _ = user.converted(converter, ZENITH_ANGLE, metadata={"camera": SKY})
    user.set(compare, graticule=False, sky=True)
    assert "needs a time and a site" in take(notices, "warning")[0]
    # At noon of an equinox, the sun is due south, as far from the zenith as the latitude says.
    user.set(converter, time="2024-03-20T12:07", site="52, 0")
    row, col = source.world_to_data(labels_in(user.viewer, "Sun")[0])
    assert row == pytest.approx(90 + 52, abs=0.5)
    assert 90 < col < 125  # the name stands to the right of its ring


def test_a_table_has_all_its_rows_and_one_format_in_a_column():
    rows = pd.DataFrame({"ring_to": np.arange(5000.0), "mean": np.linspace(0, 0.5, 5000)})
    rows.loc[1, "mean"] = np.nan
    model = TableModel(rows, "cloud cover")
    texts = [[model.data(model.index(row, col)) for col in (0, 1)] for row in (0, 1, 4999)]
    assert texts == [["0", "0.0000"], ["1", ""], ["4999", "0.5000"]]
    assert (model.rowCount(), model.headerData(1, Qt.Orientation.Horizontal)) == (
        5000,
        "cloud cover",
    )


def test_the_sky_is_marked_on_a_saved_panorama(user, converter, compare, data, tmp_path, notices):
    night, grid = read(data / "themis/themis_gill.pgm.gz"), Equirect(90, lon=(0, 360), lat=(0, 90))
    write(tmp_path / "night.tif", np.ones((20, *grid.shape), np.uint16), grid, like=night)
    user.viewer.open(tmp_path / "night.tif", plugin=PLUGIN)
    user.wait()
    user.set(compare, sky=True)
    assert labels_in(user.viewer, "Moon").size
    assert take(notices, "error") == []


def test_a_table_follows_the_camera_and_is_not_saved_while_it_is_old(
    user, converter, compare, tmp_path
):
    user.converted(converter, np.uint8(200) * (ZENITH_ANGLE < 45), metadata={"camera": SKY})
    user.press(compare, "cover")
    dock = results(user)
    assert dock.frame["openness"][0] == pytest.approx(1 - np.cos(np.pi / 4), abs=0.005)
    control(converter, "projection").value = "orthographic"
    user.qtbot.waitUntil(lambda: dock.is_outdated)
    assert not control(dock, "save").native.isEnabled()
    with pytest.raises(ValueError, match="Out of date"):
        dock.save(tmp_path / "old.csv")
    user.wait()
    # Half of an orthographic circle's radius is 30 degrees.
    dock.save(tmp_path / "new.csv")
    saved = pd.read_csv(tmp_path / "new.csv").iloc[0]
    assert saved["openness"] == pytest.approx(1 - np.cos(np.pi / 6), abs=0.005)
    assert saved["camera"].startswith("orthographic")


def test_a_long_keogram_is_marked_as_old_until_it_is_updated(user, converter, compare):
    rows = np.indices((40, *SKY.shape), np.uint8)[1]
    user.converted(converter, rows, metadata={"camera": SKY})
    user.press(compare, "keogram")
    user.set(converter, north=180)
    dock = results(user)
    assert control(dock, "title").value.startswith("Out of date")
    user.press(dock, "update")
    assert not dock.is_outdated
    assert dock._measurement.keogram.data[[1, -2], 0].tolist() == [179, 1]


def test_a_painted_mask_is_followed_and_hidden_pixels_count_nowhere(
    user, converter, compare, tmp_path
):
    user.converted(converter, ZENITH_ANGLE, metadata={"camera": SKY})
    rows, cols = np.indices(SKY.shape)
    tifffile.imwrite(tmp_path / "mask.tif", np.uint8((rows < 90) | (cols < 90)))
    user.set(converter, mask=str(tmp_path / "mask.tif"))
    sky = user.viewer.add_labels(np.uint8(rows < 90), name="sky")
    user.press(compare, "cover")
    assert results(user).frame["openness"][0] == pytest.approx(2 / 3, abs=0.01)
    sky.fill((150, 90), 1)
    assert results(user).is_outdated
    user.wait()
    assert results(user).frame["openness"][0] == pytest.approx(1)


def test_a_survey_has_a_row_for_each_photograph_with_its_own_camera(
    user, converter, compare, tmp_path
):
    for name, camera in ("a", SKY), ("b", SKY.limited(120)):
        Image.fromarray(np.uint8(200) * (ZENITH_ANGLE < 30)).save(tmp_path / f"{name}.png")
        camera.save(tmp_path / f"{name}.fisheye.json")
        user.viewer.open(tmp_path / f"{name}.png", plugin=PLUGIN)
        user.wait()
    user.set(compare, all_images=True, rings=1)
    user.press(compare, "cover")
    results(user).save(tmp_path / "survey.csv")
    saved = pd.read_csv(tmp_path / "survey.csv")
    assert saved["file"].tolist() == [str(tmp_path / "a.png"), str(tmp_path / "b.png")]
    assert saved["openness"].tolist() == pytest.approx([0.134, 0.268], abs=0.003)


def test_cloud_cover_takes_the_ratio_of_red_to_blue(user, converter, compare):
    # The cloud is darker than the blue sky.
    sky = np.where(ZENITH_ANGLE[..., None] < 60, (120, 120, 125), (110, 150, 230)).astype(np.uint8)
    user.converted(converter, sky, metadata={"camera": SKY})
    user.set(compare, answer="cloud cover")
    user.press(compare, "cover")
    assert results(user).frame["total_cover"][0] == pytest.approx(0.5, abs=0.005)
    assert control(compare, "threshold").value == pytest.approx(0.77)


def test_the_suns_tracks_and_hours(user, converter, compare, notices):
    east = np.uint8(200) * (np.indices(SKY.shape)[1] < 90)
    source, _ = user.converted(converter, east, metadata={"camera": SKY})
    user.press(compare, "sunlight")
    assert "needs the site" in take(notices, "error")[0]
    user.set(converter, site="50, 8")
    user.press(compare, "sunlight")
    months = results(user).frame
    np.testing.assert_allclose(months["sun_hours"], months["possible_hours"] / 2, rtol=0.02)
    # At noon, the sun is 50 - 23.44 degrees from the zenith in June, and 50 + 23.44 in December.
    places = np.array([source.world_to_data(x) for x in lines_in(user.viewer, DAY_COLOR)[:, 0]])
    at_noon = places[np.abs(places[:, 1] - 90) < 0.01, 0] - 90
    assert (at_noon.min(), at_noon.max()) == pytest.approx((26.56, 73.44), abs=0.05)


def test_shapes_are_measured_like_labels(user, converter, compare, notices, tmp_path):
    keywords = {"metadata": {"camera": SKY}, "scale": (2, 2), "translate": (50, -30)}
    source, panorama = user.converted(converter, ZENITH_ANGLE, **keywords)
    shapes = user.viewer.add_shapes(name="areas")

    def add(image, kind, *pixels):
        shapes.add(np.array([image.data_to_world(x) for x in pixels]), shape_type=kind)

    add(source, "line", (90, 90), (90, 120))
    user.press(compare, "per_label")
    assert "no closed shape" in take(notices, "error")[0]
    add(source, "ellipse", (90, 47.6), (47.6, 90), (90, 132.4), (132.4, 90))  # of radius 30
    user.press(compare, "per_label")
    (row,) = results(user).frame.itertuples()
    assert (row.label, row.mean) == (2, pytest.approx(20, abs=0.2))
    assert row.solid_angle == pytest.approx(2 * np.pi * (1 - np.cos(np.pi / 6)), rel=0.01)
    assert ("a line" in row.doubts, "overlap" in row.doubts) == (True, False)
    add(source, "polygon", (90.5, 90.5), (90.5, 400), (400, 90.5))
    user.wait()
    results(user).save(tmp_path / "shapes.csv")
    saved = pd.read_csv(tmp_path / "shapes.csv").set_index("label")
    assert saved["solid_angle"][3] == pytest.approx(np.pi / 2, rel=0.02)
    assert "overlap" in saved["doubts"][2]

    shapes.data = []
    add(panorama, "rectangle", (29.5, 9.5), (59.5, 99.5))
    user.press(compare, "per_label")
    (row,) = results(user).frame.itertuples()
    assert row.solid_angle == pytest.approx(np.pi / 2 * (np.sin(np.pi / 3) - 0.5), rel=0.02)
    assert row.longitude == pytest.approx(55, abs=0.5)


def test_a_shape_on_one_frame_is_measured_there_and_a_flat_one_on_all(user, converter, compare):
    stack = np.ones((3, *SKY.shape)) * [[[10]], [[20]], [[30]]]
    user.converted(converter, stack, metadata={"camera": SKY}, scale=(5, 1, 1))
    square = np.array([(60, 60), (60, 80), (80, 80), (80, 60)])
    for vertices, means in (square, [10, 20, 30]), (np.insert(square, 0, 5, axis=1), [20]):
        user.viewer.add_shapes([vertices], shape_type="polygon")
        user.press(compare, "per_label")
        assert results(user).frame["mean"].tolist() == pytest.approx(means)


def test_the_threshold_shows_no_number_but_the_one_in_use(user, converter, compare):
    def shown():
        return number.text()

    number = control(compare, "threshold").native.findChild(QDoubleSpinBox)
    dim = np.where(ZENITH_ANGLE < 30, 0.0042, 0.001) + ZENITH_ANGLE * 1e-5
    user.converted(converter, dim, metadata={"camera": SKY})
    assert shown() == "auto"
    user.press(compare, "cover")
    user.set(compare, threshold=0.004)
    assert float(shown()) == 0.004
    user.press(compare, "otsu")
    assert float(shown()) == pytest.approx(results(user).frame["threshold"][0], abs=1e-5)
    number.editingFinished.emit()  # as when it loses the focus
    assert control(compare, "otsu").native.isChecked()
    user.converted(converter, ZENITH_ANGLE, metadata={"camera": SKY}, translate=(900, 0))
    assert shown() == "auto"
    user.set(compare, mask=True)
    user.set(compare, threshold=20)
    user.set(compare, mask=False)
    assert float(shown()) == 20
    user.set(compare, channel="grey", mask=False)
    assert shown() == "auto"


def test_north_is_doubted_only_beside_what_depends_on_it(user, converter, compare):
    user.converted(converter, np.uint8(200) * (ZENITH_ANGLE < 45))
    user.set(converter, mount="up", site="50, 8")

    def find_north():
        dock = results(user)
        texts = [control(dock, name).value for name in ("title", "cell_doubt")]
        return ["north" in text.lower() for text in (*texts, dock.doubts.toPlainText())]

    user.press(compare, "cover")
    assert "leaf area" in control(results(user), "title").value
    assert find_north() == [False, False, False]
    user.set(compare, sectors=8)
    assert find_north() == [False, True, False]
    assert "north" in results(user).frame["assumed"][0]
    user.set(results(user), per_frame=True)
    assert find_north() == [False, False, False]
    user.press(compare, "sunlight")
    assert find_north() == [True, False, True]
