import shutil

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from npe2 import PluginManager
from PIL import Image

from napari_fisheye import Camera, Equirect, Rig, io, to_equirect
from napari_fisheye.plugin import app
from napari_fisheye.plugin.names import PLUGIN
from napari_fisheye.plugin.reader import make_openable
from tests.helpers import read_image
from tests.plugin.driving import control, overlap, take


@pytest.fixture
def model(notices):
    PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture
def sky(disc, tmp_path):
    tifffile.imwrite(path := tmp_path / "sky.tif", disc)
    return path


@pytest.mark.parametrize("name", ["a.JPG", "a.jpeg", "a.Png", "a.b.TIFF", "a.PGM"])
def test_a_file_gives_its_source_and_its_panorama(model, disc, tmp_path, name):
    pixels = (disc // 20).astype(np.uint8) if "j" in name.lower() else disc
    Image.fromarray(pixels).save(tmp_path / name)
    source, panorama = model.open(tmp_path / name, plugin=PLUGIN)
    np.testing.assert_array_equal(source.data, read_image(tmp_path / name))
    assert source.data.dtype == panorama.data.dtype == pixels.dtype
    camera = source.metadata["camera"]
    assert (*camera.center, camera.radius) == pytest.approx((95, 130, 80), abs=0.6)
    np.testing.assert_allclose(panorama.data, to_equirect(source.data, camera), atol=1)
    assert panorama.contrast_limits == source.contrast_limits
    assert not overlap(source, panorama)


def test_the_files_own_camera_file_comes_before_the_folders(model, sky, disc):
    general, own = (
        Camera.from_circle(disc.shape, fov=fov, yaw=180, pitch=90) for fov in (150, 170)
    )
    general.save(sky.with_name("camera.fisheye.json"))
    assert model.open(sky, plugin=PLUGIN)[1].metadata["camera"] == general
    own.save(sky.with_name("sky.fisheye.json"))
    panorama = model.open(sky, plugin=PLUGIN)[1]
    assert panorama.metadata["camera"] == own
    assert (panorama.metadata["grid"].lon, panorama.metadata["grid"].lat) == ((0, 360), (5, 90))


@pytest.mark.parametrize("suffix", [".tif", ".png", ".fits", ".zarr"])
@pytest.mark.parametrize("saved", [0, 1], ids=["source", "panorama"])
def test_what_is_saved_reopens_as_the_same_panorama(model, sky, suffix, saved):
    layers = model.open(sky, plugin=PLUGIN)
    path = sky.with_name("out" + suffix)
    assert layers[saved].save(str(path), plugin=PLUGIN) == [str(path)]
    (again,) = model.open(make_openable(path), plugin=PLUGIN)
    np.testing.assert_array_equal(again.data, layers[1].data)
    for key in ("camera", "grid"):
        assert again.metadata[key] == layers[1].metadata[key]


def test_a_labels_layer_with_a_camera_is_saved_without_new_ids(model, tmp_path):
    ids = np.repeat([[1] * 20 + [200] * 20], 40, axis=0).astype(np.uint8)
    layer = model.add_labels(ids, metadata={"camera": Camera.from_circle((40, 40))})
    layer.save(str(tmp_path / "ids.tif"), plugin=PLUGIN)
    assert set(np.unique(tifffile.imread(tmp_path / "ids.tif"))) == {0, 1, 200}


@pytest.mark.parametrize("suffix", [".tif", ".png", ".fits", ".zarr"])
def test_a_rectilinear_layer_is_saved_as_it_is(model, disc, tmp_path, suffix):
    Camera.from_circle((48, 64)).save(tmp_path / "camera.fisheye.json")
    flat = Camera.from_circle((48, 64), radius=40, fov=80, projection="rectilinear", yaw=30)
    layer = model.add_image(disc[70:118, 100:164], metadata={"camera": flat})
    layer.save(str(path := tmp_path / f"flat{suffix}"), plugin=PLUGIN)
    (again,) = model.open(make_openable(path), plugin=PLUGIN)
    np.testing.assert_array_equal(again.data, layer.data)
    assert again.metadata["camera"] == flat


def test_a_format_that_is_too_shallow_and_the_input_itself_are_refused(model, sky):
    _, panorama = model.open(sky, plugin=PLUGIN)
    before = sky.read_bytes()
    with pytest.raises(OSError, match=r"JPEG cannot hold uint16.*\.tif"):
        panorama.save(str(sky.with_suffix(".jpg")), plugin=PLUGIN)
    with pytest.raises(OSError, match="never replaced"):
        panorama.save(str(sky), plugin=PLUGIN)
    assert list(sky.parent.iterdir()) == [sky]
    assert sky.read_bytes() == before


def test_other_data_is_saved_and_opened_as_without_us(model, disc, tmp_path):
    layer = model.add_image((disc // 20).astype(np.uint8))
    for name in ("a.tif", "a.png", "a.jpg"):
        layer.save(str(tmp_path / name))
        assert b"fisheye" not in (tmp_path / name).read_bytes()
        (opened,) = model.open(tmp_path / name)
        assert opened.source.reader_plugin == "napari"
    with pytest.warns(UserWarning, match="A plugin could not be found"):
        assert layer.save(str(tmp_path / "a.fits")) == []
    (tmp_path / "folder").mkdir()
    shutil.copy(tmp_path / "a.tif", tmp_path / "folder")
    assert len(model.open(tmp_path / "folder", plugin=None)) == 1
    with pytest.raises(OSError, match="has no camera"):
        layer.save(str(tmp_path / "b.tif"), plugin=PLUGIN)


def test_a_sequence_is_one_lazy_stack_in_natural_order(model, disc, tmp_path):
    paths = [tmp_path / f"frame{number}.tif" for number in (10, 2, 1)]
    for path, number in zip(paths, (10, 2, 1), strict=True):
        tifffile.imwrite(path, disc // number)
    source, panorama = model.open(paths, stack=True, plugin=PLUGIN)
    assert not isinstance(panorama.data, np.ndarray)
    assert model.dims.axis_labels == ("frame", "-2", "-1")
    expected = to_equirect(np.stack([disc, disc // 2, disc // 10]), source.metadata["camera"])
    np.testing.assert_allclose(panorama.data, expected, atol=1)


def test_a_palette_image_gives_colours_or_as_labels_its_indices(model, data, notices):
    path = data / "faults/palette.tif"
    image, _ = model.open(path, plugin=PLUGIN)
    with Image.open(path) as peer:
        np.testing.assert_array_equal(image.data, peer.convert("RGB"))
    labels, panorama = model.open(path, plugin=PLUGIN, layer_type="labels")
    np.testing.assert_array_equal(labels.data, tifffile.imread(path))
    assert set(np.unique(panorama.data)) <= {0, *np.unique(labels.data)}


def test_a_damaged_file_adds_no_layer(model, tmp_path):
    (tmp_path / "bad.jpg").write_bytes(b"\xff\xd8\xff\xe0 cut short")
    with pytest.raises(ValueError, match=r"bad\.jpg: "):
        model.open(tmp_path / "bad.jpg", plugin=PLUGIN)
    assert not model.layers


def test_another_tools_panorama_is_not_warped_again(model, data):
    (layer,) = model.open(data / "equirect/theta_half_dome_gpano.jpg", plugin=PLUGIN)
    assert layer.metadata["grid"].shape == (400, 800)


@pytest.mark.slow
def test_an_insta360_video_opens_as_a_rig(model, data, notices):
    source, panorama = model.open(data / "video/insta360_oner_sample.insv", plugin=PLUGIN)
    assert isinstance(source.metadata["camera"], Rig)
    assert (panorama.data.shape[0], model.dims.axis_labels[0]) == (30, "time")
    assert panorama.scale[0] == source.scale[0] == pytest.approx(1 / 30, rel=0.01)
    assert "nominal" in take(notices, "warning")[0]


@pytest.mark.slow
def test_the_samples_are_plainly_oriented(model):
    _, court = model.open_sample(PLUGIN, "courtyard")
    sky, ground = (
        court.data[*map(int, court.metadata["grid"].to_pixel(5, lat))] for lat in (70, -60)
    )
    assert sky[2] > sky[0]
    assert ground[0] > ground[2]
    _, night = model.open_sample(PLUGIN, "aurora")
    assert night.metadata["grid"] == Equirect(1000, lon=(0, 360), lat=(0, 90))
    green = np.asarray(night.data[0, :180, :, 1]).mean(axis=0)
    assert green[:100].mean() > 2 * green[450:550].mean()  # the arc starts in the north


def test_view_shows_each_file_beside_its_panorama(display, qtbot, notices, data):
    viewer = app.open_viewer([data / "allsky/fish2pano_night.jpg", data / "rendered/fov180.png"])
    try:
        (converter,) = viewer.window.dock_widgets.values()
        qtbot.waitUntil(lambda: not converter.is_busy, timeout=120_000)
        images = [layer for layer in viewer.layers if "camera" in layer.metadata]
        assert len(images) == 4
        assert not any(overlap(a, b) for a in images for b in images if a is not b)
        assert control(converter, "source").value is images[0]
        drawn = viewer.screenshot(flash=False)[..., :3].any(axis=2)
        for layer in (images[0], viewer.layers["fish2pano_night panorama"]):
            middle = layer.data_to_world(np.divide(layer.data.shape[:2], (1.5, 2)))
            offset = (middle - np.array(viewer.scene.camera.center[-2:])) * viewer.scene.camera.zoom
            assert drawn[*(offset + np.divide(drawn.shape, 2)).astype(int)]
    finally:
        viewer.close()


def test_the_widget_knows_files_that_napari_opened_itself(user, converter, sky, disc):
    camera = Camera.from_circle(disc.shape, fov=150)
    camera.save(sky.with_name("camera.fisheye.json"))
    user.viewer.open(sky)
    user.wait()
    converter.export(sky.with_name("out.tif"))
    user.wait()
    assert io.read(sky.with_name("out.tif")).camera == camera
    (panorama,) = user.viewer.open(sky.with_name("out.tif"))
    user.wait()
    assert panorama not in control(converter, "source").choices
    assert panorama.metadata["camera"] == camera
