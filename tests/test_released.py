"""Programs written for a released version keep working. The fixtures are never remade."""

import json
import pickle
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_fisheye import Camera, Cubemap, Equirect, GeoGrid, Rig, Warp, load_camera, read
from napari_fisheye.geometry.cylinder import Cylinder
from tests import released
from tests.commands import run
from tests.test_stored import CAMERA

FIXTURES = Path(__file__).parent / "fixtures" / "released"
THIRD = FIXTURES.with_name("released3")
SURFACES = {
    name: json.loads((FIXTURES.with_name(name) / "surface.json").read_text())
    for name in ("released", "released2", "released3")
}
NOW = released.surface()


def in_each_release(kind):
    return pytest.mark.parametrize(
        ("name", "then"),
        [
            pytest.param(name, then, id=f"{release}-{name}")
            for release, surface in SURFACES.items()
            for name, then in surface[kind].items()
        ],
    )


@in_each_release("signatures")
def test_a_signature_only_gains_optional_parameters(name, then):
    now = NOW["signatures"][name]
    positional = [parameter for parameter in then if "KEYWORD_ONLY" not in parameter]
    assert now[: len(positional)] == positional
    assert set(then) <= set(now)
    assert [added for added in set(now) - set(then) if added.endswith("required")] == []


@in_each_release("flags")
def test_a_command_keeps_its_flags(name, then):
    assert set(then) - set(NOW["flags"][name]) == set()


@pytest.mark.parametrize("then", SURFACES.values(), ids=SURFACES)
def test_napari_finds_what_it_found(then):
    assert set(then["contributions"]) - set(NOW["contributions"]) == set()


@pytest.mark.parametrize("then", SURFACES.values(), ids=SURFACES)
def test_every_name_is_importable_where_it_was(then):
    commands = [line.split()[2] for line in then["contributions"] if line.startswith("command")]
    names = [
        f"napari_fisheye.{package}:{name}"
        for package, names in then["subpackages"].items()
        for name in names
    ]
    tables = [f"napari_fisheye.calibration.formats:{kind}_FORMATS" for kind in ("TEXT", "TREE")]
    for name in ("napari_fisheye.cli:run", *commands, *names, *tables):
        assert resolve_name(name) is not None


def test_pickled_views_and_a_pickled_warp_load():
    found = pickle.loads((FIXTURES / "objects.pickle").read_bytes())
    grid = Equirect(16, 4, (0, 360), (0, 90))
    pair = Rig.side_by_side([Camera.from_circle((50, 50), fov=195, yaw=yaw) for yaw in (0, 180)])
    assert (found["camera"], found["grid"]) == (CAMERA, grid)
    assert found["rig"] == Rig(pair.cameras, (1, 1.125), blend=False)
    assert found["rig"].seam.correlation == 0.75
    assert (found["circle"].center, found["circle"].radius) == ((3.5, 3.5), 4)
    image = np.random.default_rng(0).random(CAMERA.shape)
    expected = Warp(CAMERA, grid, "nearest", 7, "skimage")(image)
    np.testing.assert_array_equal(found["warp"](image), expected)


def test_the_pickles_of_the_second_release_load():
    found = pickle.loads((FIXTURES.with_name("released2") / "objects.pickle").read_bytes())
    assert (found["camera"], found["camera"].origin) == (CAMERA, None)
    assert (found["rig"].gains, found["rig"].blend) == ((1, 1.125), False)
    assert found["cubemap"] == Cubemap(4)
    assert found["map"] == GeoGrid((69.5, 19.25), 110, (67, 72), (12, 26), 8)
    assert (found["fit"].origin.detail, found["fit"].origin.assumed) == ("5 points", None)
    image = np.random.default_rng(0).random(CAMERA.shape)
    expected = Warp(CAMERA, Cubemap(4), "nearest", 7, "skimage")(image)
    np.testing.assert_array_equal(found["warp"](image), expected)
    # The dark is 3, and the flat has a quarter of its corner's value in the first row.
    corrected = found["corrections"](np.full((2, 2), 11.0), Camera.from_circle((2, 2), radius=9))
    np.testing.assert_allclose(corrected / corrected[1, 1], [[4, 4], [2, 1]])


def test_the_pickles_of_the_third_release_load():
    found = pickle.loads((THIRD / "objects.pickle").read_bytes())
    for name, stem in {"camera": "fitted", "cropped": "cropped", "rig": "shaded"}.items():
        stored = load_camera(FIXTURES.with_name("version3") / f"{stem}.fisheye.json")
        assert (found[name], found[name].origin) == (stored, stored.origin)
    image = np.random.default_rng(0).random(CAMERA.shape)
    expected = Warp(CAMERA, Cylinder(24, 16), "nearest", 7, "skimage")(image)
    np.testing.assert_array_equal(found["warp"](image), expected)
    assert (found["cylinder"], found["fit"].origin.detail) == (Cylinder(24, 16), "5 points")
    zenith = found["zenith"]
    assert (round(zenith.lon), round(zenith.lat), round(zenith.uncertainty, 2)) == (32, 73, 0.23)
    assert (zenith.doubts, round(found["circle"].radius)) == ((), 80)
    assert found["vignetting"].vignetting == (-0.2,)
    picture, keogram = found["picture"], found["keogram"]
    assert (picture.data.shape, picture.site, picture.notes) == ((8, 32), (69.5, 19.25), ())
    assert picture.with_notes("a note").view == picture.view
    assert keogram.data[4].tolist() == [110, 120, 130]
    assert found["corrections"](np.full((2, 2), 11.0), Camera.from_circle((2, 2)))[0, 0] == 8


@pytest.mark.parametrize("suffix", ["jpg", "png", "exr", "tif", "fits", "zarr", "mp4"])
def test_a_result_of_the_third_release_opens_whole(suffix):
    picture = read(THIRD / f"panorama.{suffix}")
    camera = Camera.from_circle((32, 32), yaw=180, pitch=90)
    assert (picture.camera, picture.view) == (camera, Equirect(32, 8, (0, 360), (0, 90)))
    assert (picture.origin.stated, picture.site) == (("lens", "up", "north"), (69.5, 19.25))
    is_still = suffix in ("jpg", "png", "exr")
    assert [done.dark for done in picture.corrections] == ["dark.tif"] * is_still
    # The northern half of the sky was 110 in the first frame, and the dark was 10.
    north = picture.stack.read(0)[4, 1].mean()
    assert north == pytest.approx(100 if is_still else 110, abs=4)


def test_a_keogram_of_the_third_release_opens_whole():
    keogram = read(THIRD / "keogram.tif")
    assert (keogram.data[4].tolist(), keogram.origin.assumed) == ([110, 120, 130], ())


@pytest.mark.parametrize(("job", "then"), SURFACES["released3"]["tables"].items())
def test_a_table_keeps_its_columns_and_its_default_rows(job, then, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sky = np.repeat(np.uint8([110, 20]), 16 * 32).reshape(32, 32)
    tifffile.imwrite("sky.tif", np.stack([sky] * 3), photometric="minisblack")
    for name, pixels in {"one": sky, "rgb": np.dstack([sky] * 3), "labels": sky // 99 + 1}.items():
        tifffile.imwrite(f"{name}.tif", pixels)
    camera = "--radius 16 --fov 180 --mount up --north 0 --site 69.5 19.25"
    assert run(*job.split(), "-o", "table.csv", *camera.split())[0] == 0
    table = pd.read_csv("table.csv")
    assert [name for name in table if name in then["columns"]] == then["columns"]
    assert len(table) == then["rows"]


@pytest.mark.parametrize(
    "name", ["stack:Joined", "stack:Mapped", "stack:Blamed", "metadata.photometric:Reading"]
)
def test_the_classes_that_a_pickled_picture_names_are_importable(name):
    assert isinstance(resolve_name(f"napari_fisheye.io.{name}"), type)
