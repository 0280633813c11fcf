"""A result's record says what made it, and `--like` does that again."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_fisheye import Camera, Equirect, convert, io, read, write
from napari_fisheye.io.metadata.recipe import Recipe
from tests.commands import run, write_discs

FIXTURES = Path(__file__).parents[1] / "fixtures"
CAMERA = Camera.from_circle((100, 130), center=(48, 70), radius=40, fov=190, yaw=170, pitch=85)


@pytest.fixture(autouse=True)
def frames(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_discs(Path("private folder"), 2)
    tifffile.imwrite("private folder/.dark.tif", np.full((100, 130), 100, "u2"))
    CAMERA.save("private folder/lens.json")


def convert_first(name, flags):
    words = [word.replace("~", str(Path("private folder").absolute())) for word in flags.split()]
    assert run("convert", Path("private folder/frame0.tif").absolute(), "-o", name, *words)[0] == 0


def convert_second(name, flags):
    status, _, lines = run("convert", "private folder/frame1.tif", "-o", name, *flags.split())
    assert status == 0, lines
    return read(name)


@pytest.mark.parametrize("suffix", ["tif", "fits", "png", "exr", "zarr"])
def test_a_record_names_its_source_and_its_settings_but_no_folder(suffix):
    convert_first(f"a.{suffix}", "--camera ~/lens.json --dark ~/.dark.tif --width 64 --overwrite")
    recipe = read(f"a.{suffix}").recipe
    assert (recipe.sources, recipe.count) == (("frame0.tif",), 1)
    assert {**recipe.flags, "camera": 0} == {"camera": 0, "dark": ".dark.tif", "width": 64}
    stored = [
        path for path in (Path(f"a.{suffix}"), *Path(f"a.{suffix}").rglob("*")) if path.is_file()
    ]
    assert not any(b"private" in path.read_bytes() for path in stored)


@pytest.mark.parametrize(
    "flags",
    [
        "--camera ~/lens.json --north 20 --dark ~/.dark.tif --width 64",
        "--lens nikon-fc-e8 --mount up --lat 10 80 --fill 9 --interpolation cubic",
        "--radius 35 --fov 170 --mirror --to rectilinear --look 10 20 --view-fov 60",
        "--vignetting -0.1 --mount up --to map --altitude 100 --site 60 20 300 --width 30",
    ],
)
def test_like_gives_what_the_same_flags_give(flags):
    convert_first("first.tif", flags)
    words = [word.replace("~", "private folder") for word in flags.split()]
    assert run("convert", "private folder/frame1.tif", "-o", "typed.tif", *words)[0] == 0
    Path("private folder/lens.json").unlink()
    repeated, typed = convert_second("like.tif", "--like first.tif"), read("typed.tif")
    assert (repeated.camera, repeated.view, repeated.origin) == (
        typed.camera,
        typed.view,
        typed.origin,
    )
    assert repeated.recipe.flags == typed.recipe.flags
    np.testing.assert_array_equal(repeated.data, typed.data)


@pytest.mark.parametrize(
    ("recorded", "typed", "same_as"),
    [
        ("--fov 170 --width 64 --height 16", "--width 32", "--fov 170 --width 32"),
        ("--camera ~/lens.json --width 64", "--lens nikon-fc-e8", "--lens nikon-fc-e8 --width 64"),
        ("--fov 170 --to rectilinear --look 9 9", "--to cubemap", "--fov 170 --to cubemap"),
        ("--fov 170 --pitch 30 --lat 0 50", "--mount down", "--fov 170 --mount down"),
        ("--fov 170 --linearize --mirror", "--no-linearize --no-mirror", "--fov 170"),
    ],
)
def test_a_typed_flag_wins_also_over_those_that_would_hide_it(recorded, typed, same_as):
    convert_first("first.tif", recorded)
    repeated, expected = (
        convert_second("a.tif", f"--like first.tif {typed}"),
        convert_second("b.tif", same_as),
    )
    assert (repeated.camera, repeated.view) == (expected.camera, expected.view)
    np.testing.assert_array_equal(repeated.data, expected.data)


def test_a_time_is_repeated_only_for_its_own_file():
    convert_first("first.tif", "--fov 180 --time 2026-01-03T22:00")
    other = convert("private folder/frame1.tif", like="first.tif")
    assert (other.times, "--time is not repeated" in other.notes[0]) == (None, True)
    assert convert("private folder/frame0.tif", like="first.tif").times == read("first.tif").times


def test_a_missing_dark_and_a_result_without_settings_are_refused_by_name():
    convert_first("first.tif", "--fov 180 --dark ~/.dark.tif")
    Path("private folder/.dark.tif").rename("moved.tif")
    status, _, (line,) = run("convert", "private folder", "-o", "out", "--like", "first.tif")
    assert (status, ".dark.tif, is not beside it or the inputs; give --dark" in line) == (1, True)
    assert (
        convert_second("a.tif", "--like first.tif --dark moved.tif").corrections[0].dark
        == "moved.tif"
    )
    with pytest.raises(ValueError, match="records no settings"):
        convert("private folder", like=FIXTURES / "released3/panorama.tif")


def test_a_record_cannot_choose_outputs_or_reach_other_folders():
    convert_first("first.tif", "--fov 180")
    flags = {"fov": 180, "output": "elsewhere.tif", "overwrite": True, "later_flag": 1}
    io.write("odd.tif", replace(read("first.tif"), recipe=Recipe(("a",), 1, flags)))
    with pytest.warns(UserWarning, match="cannot repeat its --output, --overwrite, --later-flag"):
        convert("private folder/frame1.tif", like="odd.tif")
    assert not Path("elsewhere.tif").exists()
    for flags in ({"camera": ["private folder/lens.json"]}, {"dark": "../"}, {"fov": "wide"}):
        io.write("odd.tif", replace(read("first.tif"), recipe=Recipe(("a",), 1, flags)))
        with pytest.raises(ValueError, match=r"odd\.tif: its settings cannot be used"):
            convert("private folder/frame1.tif", like="odd.tif")


@pytest.mark.parametrize("plain", [None, 7, {"version": 2}, {"version": 1, "source": 3}])
def test_a_recipe_that_cannot_be_read_is_passed_over(plain):
    assert Recipe.from_plain(json.loads(json.dumps(plain))).flags is None


def test_pixels_that_a_program_saves_do_not_inherit_a_recipe():
    convert_first("first.tif", "--fov 180")
    write("own.tif", np.zeros((8, 16)), Equirect(16), like=read("first.tif"))
    assert read("own.tif").recipe.flags is None


def test_a_stored_recipe_of_version_1_is_repeated():
    result = convert("private folder/frame1.tif", like=FIXTURES / "recipe1/panorama.tif")
    assert (result.camera, result.view) == (CAMERA, Equirect(16, lon=(0, 360), lat=(0, 90)))
