"""The views other than the panorama, which the converter makes."""

import numpy as np
import pytest

from napari_fisheye import Camera, Equirect, read, write
from napari_fisheye.pipeline.options.output import TARGETS
from napari_fisheye.plugin.names import PLUGIN
from tests.plugin.driving import control, overlap
from tests.plugin.test_compare import ELEVATION, SKY

pytestmark = pytest.mark.slow


@pytest.fixture
def pair(user, converter):
    keywords = {"name": "sky", "scale": (3, 3), "translate": (100, -50)}
    return user.converted(converter, ELEVATION, metadata={"camera": SKY}, **keywords)


def test_a_click_aims_a_rectilinear_view(user, converter, pair):
    source, panorama = pair
    user.set(converter, click=True)
    user.click(source, (90, 45))
    look = user.viewer.layers["sky rectilinear view"]
    assert look.metadata["camera"].to_lonlat(*look.metadata["camera"].center) == pytest.approx(
        (90, 45), abs=2
    )
    user.click(panorama, (29.5, 269.5))
    height, width = look.data.shape
    assert look.data[height // 2, width // 2] == pytest.approx(60, abs=2)
    assert not overlap(look, source)
    assert not overlap(look, panorama)
    before = look.metadata["camera"].steps[0] * width
    user.set(converter, field=30)
    assert look.metadata["camera"].steps[0] * look.data.shape[1] < before / 2


def test_a_panorama_goes_back_to_its_fisheye(user, converter, pair):
    user.set(converter, kind="fisheye")
    user.press(converter, "make")
    back = user.viewer.layers["sky panorama fisheye"]
    inside = (ELEVATION > 2) & (ELEVATION < 88)
    np.testing.assert_allclose(back.data[inside], ELEVATION[inside], atol=0.05)


def test_a_real_lens_is_made_true_theta(user, converter):
    lens = Camera.from_circle((181, 181), radius=90, projection="orthographic", yaw=180, pitch=90)
    user.converted(
        converter, lens.to_lonlat(*np.indices(lens.shape))[1], name="a", metadata={"camera": lens}
    )
    user.set(converter, kind="true-theta fisheye")
    user.press(converter, "make")
    ideal = user.viewer.layers["a true-theta fisheye"].data
    distances = np.hypot(*(np.indices(ideal.shape) - (len(ideal) - 1) / 2)) / (len(ideal) / 2)
    inside = (distances > 0.05) & (distances < 0.75)
    np.testing.assert_allclose(ideal[inside], 90 - 90 * distances[inside], atol=0.1)


def test_a_cube_map_and_a_map_are_made_saved_and_reopened(user, converter, pair, tmp_path):
    user.set(converter, site="65, -147")
    for name in ("cubemap", "map"):
        title = TARGETS[name].title
        user.set(converter, kind=title)
        user.press(converter, "make")
        layer = user.viewer.layers[f"sky {title}"]
        layer.save(str(tmp_path / f"{name}.tif"), plugin=PLUGIN)
        saved = read(tmp_path / f"{name}.tif")
        assert saved.view == layer.metadata["grid"]
        elevation = saved.view.to_lonlat(*np.indices(saved.view.shape))[1]
        inside = (elevation > 15) & (elevation < 85)
        np.testing.assert_allclose(saved.data[inside], elevation[inside], atol=0.2)


def test_views_are_made_of_a_finished_panorama(user, converter, tmp_path):
    grid = Equirect(360)
    write(tmp_path / "sphere.tif", grid.to_lonlat(*np.indices(grid.shape))[1], grid)
    user.drop(converter, tmp_path / "sphere.tif")
    for kind in ("cube map", "cylinder"):
        user.set(converter, kind=kind)
        user.press(converter, "make")
        layer = user.viewer.layers[f"sphere {kind}"]
        latitude = layer.metadata["grid"].to_lonlat(*np.indices(layer.data.shape))[1]
        inside = np.abs(latitude) < 85
        np.testing.assert_allclose(layer.data[inside], latitude[inside], atol=0.2)
        assert control(converter, "export").text == f"Export {kind}…"
