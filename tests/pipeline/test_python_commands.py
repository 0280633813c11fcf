"""`convert` and its kin give what the command gives."""

import warnings
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_fisheye import (
    Camera,
    Corrections,
    Equirect,
    Warp,
    calibrate,
    convert,
    detect_circle,
    fit_vignetting,
    load_camera,
    make_keogram,
    measure_frames,
    measure_rings,
    measure_sunlight,
    read,
    to_equirect,
    write,
)  # fmt: skip
from napari_fisheye.geometry.origin import Origin
from tests.commands import discs, run, write_discs

UP = Camera.from_circle((100, 130), center=(48, 70), radius=40, yaw=180, pitch=90)
SKY = {"fov": 180, "mount": "up", "north": 0}
SKY_FLAGS = "--fov", 180, "--mount", "up", "--north", 0


@pytest.fixture(autouse=True)
def frames(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_discs(Path("in"), 3)


@pytest.mark.parametrize("kind", ["path", "text", "picture", "array", "dask"])
def test_every_kind_of_source_gives_the_pixels_of_the_command(frames, kind):
    assert run("convert", frames[0], "-o", "a.tif", *SKY_FLAGS, "--lon", 0, 90)[0] == 0
    source = {
        "path": frames[0], "text": str(frames[0]), "picture": read(frames[0]),
        "array": discs(1)[0], "dask": da.from_array(discs(1)[0]),
    }[kind]  # fmt: skip
    result, expected = convert(source, lon=(0, 90), **SKY), read("a.tif")
    assert (result.camera, result.view, result.origin) == (
        expected.camera,
        expected.view,
        expected.origin,
    )
    assert isinstance(result.data, np.ndarray)
    np.testing.assert_array_equal(result.data, expected.data)
    assert sorted(path.name for path in Path().iterdir()) == ["a.tif", "in"]


@pytest.mark.parametrize(
    "source", ["in", "in/*.tif", ["in/frame2.tif", "in/frame0.tif", "in/frame1.tif"]]
)
def test_several_files_give_a_lazy_stack(source):
    result = convert(
        source, camera=UP, width=64, time=datetime(2026, 1, 3, tzinfo=UTC), site=(69.7, 18.9)
    )
    assert (isinstance(result.data, da.Array), result.site) == (True, (69.7, 18.9))
    np.testing.assert_array_equal(result.data, to_equirect(discs(3), UP, result.view))


def test_a_file_is_written_and_read_and_a_folder_gives_its_paths():
    shares = []
    assert convert("in", "all.fits", **SKY).data.shape == read("all.fits").data.shape
    paths = convert("in", "out", format="png", progress=shares.append, **SKY)
    assert (paths, paths.notes) == ([Path(f"out/frame{n}.png") for n in range(3)], ())
    assert (shares, shares[-1]) == (sorted(shares), 1)
    assert convert("in", "out", format="png", skip_existing=True, **SKY) == []


def test_a_bad_file_is_an_error_after_the_others_are_converted(frames):
    frames[0].write_bytes(b"no picture")
    with pytest.raises(ValueError, match=r"frame0\.tif: "):
        convert("in", "out", **SKY)
    assert sorted(path.name for path in Path("out").iterdir()) == ["frame1.tif", "frame2.tif"]
    with pytest.raises(ValueError, match=r"frame0\.tif: "):
        measure_frames("in", output="table.csv", **SKY)
    assert not Path("table.csv").exists()


def test_what_the_command_says_is_kept_and_a_doubt_is_a_warning_at_the_callers_line(frames):
    lines = run("convert", frames[0], "-o", "a.tif", "--swap")[2]
    with pytest.warns(UserWarning, match="only assumed|--swap") as caught:
        result = convert(frames[0], swap=True)
    assert list(result.notes) == [str(warning.message) for warning in caught] == lines
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize(
    ("flags", "error", "words"),
    [
        ({"centre_x": 3}, TypeError, "did you mean center_x"),
        ({"level": "no"}, TypeError, "level must be True or False"),
        ({"width": 2.5}, ValueError, "width must be a whole number"),
        ({"lon": 5}, TypeError, "lon must be a sequence"),
        ({"camera": 7}, TypeError, "camera must be"),
        ({"camera": "{broken"}, ValueError, "not that of a .fisheye.json"),
        ({"camera": UP, "radius": 3}, ValueError, "excludes"),
        ({"site": (1,)}, ValueError, "site must be"),
        ({"ring": 4}, ValueError, "need a folder"),
        ({"mount": "left"}, ValueError, "mount must be one of"),
    ],
)
def test_wrong_flags_are_named(flags, error, words):
    with pytest.raises(error, match=words):
        convert("in", **flags)


def test_a_dark_may_be_an_array():
    result = convert(np.full((100, 130), 500, "u2"), camera=UP, dark=np.full((100, 130), 120))
    assert np.nanmin(result.data) == np.nanmax(result.data) == 380


def test_tables_and_keograms_are_those_of_the_command(frames):
    tifffile.imwrite("dark.tif", np.full((100, 130), 100, "u2"))
    flags, keywords = (*SKY_FLAGS, "--dark", "dark.tif"), SKY | {"dark": "dark.tif"}
    assert run("measure", "in", "-o", "rings.csv", "--rings", "0,30,60", *flags)[0] == 0
    assert run("keogram", "in", "-o", "keogram.tif", "--azimuth", 40, *flags)[0] == 0
    assert (
        run("sunlight", "in", "-o", "sun.csv", "--site", 50, 8, "--threshold", 3500, *flags)[0] == 0
    )
    with warnings.catch_warnings(action="ignore"):
        sun = measure_sunlight("in", site=(50, 8), threshold=3500, **keywords)
    for table, name in (
        (measure_frames(source="in", rings=[0, 30, 60], **keywords), "rings"),
        (sun, "sun"),
    ):
        written = pd.read_csv(f"{name}.csv")
        assert (list(table), list(table["file"])) == (list(written), list(written["file"]))
        numbers = table.select_dtypes("number")
        np.testing.assert_allclose(numbers, written[list(numbers)], rtol=1e-9)
    np.testing.assert_array_equal(
        make_keogram("in", azimuth=40, **keywords).data, read("keogram.tif").data
    )


def test_a_given_view_goes_with_corrections_and_names_the_flags_that_it_makes_idle():
    flat, dark = np.full((100, 130), 500, "u2"), np.full((100, 130), 120)
    assert measure_frames(flat, UP, rings=1, dark=dark)["mean"][0] == pytest.approx(380)
    with pytest.warns(UserWarning, match="its view is given; --fov is not used"):
        measure_frames(flat, UP, fov=100)


def test_calibrate_gives_the_camera_that_fit_saves():
    truth = Camera.from_circle((100, 130), center=(48, 70), radius=40, fov=170, yaw=200, pitch=88)
    directions = [(20, 35), (75, 60), (140, 25), (200, 50), (265, 30), (320, 70)]
    rows = ["{:.3f},{:.3f},{},{}".format(*truth.to_pixel(*one), *one) for one in directions]
    Path("points.csv").write_text("\n".join(["y,x,azimuth,elevation", *rows]))
    assert run("fit", "in/frame0.tif", "--points", "points.csv", "-o", "a.json")[0] == 0
    with warnings.catch_warnings(action="ignore"):
        fit = calibrate("in/frame0.tif", points="points.csv")
    assert fit.camera == load_camera("a.json")
    assert fit.camera.to_pixel(100, 45) == pytest.approx(truth.to_pixel(100, 45), abs=0.1)


@pytest.mark.parametrize("open_it", [str, read])
def test_every_function_that_takes_an_image_takes_its_file(frames, open_it):
    pixels, image, grid = discs(1)[0], open_it(frames[0]), Equirect(32)
    tifffile.imwrite("field.tif", field := (900 * np.cos(UP.solid_angle() * 0 + 0.1)).astype("f4"))
    assert detect_circle(image) == detect_circle(pixels)
    np.testing.assert_array_equal(to_equirect(image), to_equirect(pixels))
    np.testing.assert_array_equal(Warp(UP, grid)(image), Warp(UP, grid)(pixels))
    np.testing.assert_array_equal(Corrections(dark=9)(image, UP), Corrections(dark=9)(pixels, UP))
    pd.testing.assert_frame_equal(measure_rings(image, UP), measure_rings(pixels, UP))
    assert fit_vignetting(open_it("field.tif"), UP) == fit_vignetting(field, UP)


@pytest.mark.parametrize("lazy", [np.asarray, da.from_array])
@pytest.mark.parametrize("channels", [1, 2])
def test_one_or_two_channels_stay_on_the_last_axis(channels, lazy):
    planes = discs(channels)
    image, expected = lazy(np.moveaxis(planes, 0, -1)), np.moveaxis(to_equirect(planes, UP), 0, -1)
    np.testing.assert_array_equal(to_equirect(image, UP), expected)
    assert to_equirect(image).shape == (100, 200, channels)
    result = convert(image, camera=UP, lon=(-180, 180), lat=(-90, 90))
    np.testing.assert_array_equal(result.data, expected)
    assert Corrections(dark=1)(image, UP).shape == image.shape
    assert detect_circle(image).center == pytest.approx((48, 70), abs=0.5)
    write("saved.tif", result.data, result.view)
    np.testing.assert_array_equal(read("saved.tif").data, to_equirect(planes, UP).squeeze())


def test_a_keogram_of_two_cameras_claims_no_more_than_each_of_them(frames):
    def merge(*origins):
        for path, origin in zip(frames, origins, strict=False):
            replace(UP, origin=origin).save(path.with_suffix(".fisheye.json"))
        with warnings.catch_warnings(action="ignore"):
            return make_keogram(frames[:2]).origin

    told = Origin("fit", "edges", assumed=(), stated=("north",))
    assert merge(told, Origin("fit", "stars", assumed=())).measured == ("lens", "up")
    assert merge(Origin("fit", "edges", assumed=("north",)), Origin("file", "old")).measured == ()


def test_an_input_that_every_leaves_out_is_never_replaced(frames):
    before = frames[1].read_bytes()
    status, _, lines = run("convert", *frames, "-o", frames[1], "--every", 2, "--overwrite")
    assert (status, lines) == (1, [f"{frames[1]}: this is an input, which is never replaced"])
    assert frames[1].read_bytes() == before


def test_an_empty_output_name_does_not_succeed_with_nothing_written(frames):
    assert run("convert", frames[0], "-o", "", "--format", "png", *SKY_FLAGS)[0] == 0
    assert Path("frame0.png").exists()
    assert run("keogram", *frames, "-o", "", "--overwrite")[0] == 2


def test_a_pattern_that_matches_no_map_is_named(frames):
    status, _, lines = run("fit", "--maps", "no*.tif")
    assert (status, lines) == (1, ["no*.tif: no image or video that we read is there"])


def test_a_plot_never_replaces_the_saved_mask(frames):
    with pytest.raises(ValueError, match="must name different files"):
        measure_frames(frames[0], threshold=9, save_mask="x.png", plot="x.png", **SKY)


def test_a_keogram_records_only_the_files_that_it_holds(frames):
    assert run("keogram", frames[0], "gone.tif", frames[1], "-o", "k.tif", *SKY_FLAGS)[0] == 1
    assert read("k.tif").recipe.sources == ("frame0.tif", "frame1.tif")


@pytest.mark.parametrize("call", [partial(convert, output="out/"), measure_frames, make_keogram])
def test_an_error_of_the_progress_function_stops_the_job_and_stays_what_it_is(frames, call):
    with pytest.raises(ZeroDivisionError):
        call(frames[:1], progress=lambda share: share / 0, **SKY)


def test_a_numbered_still_and_another_result_never_replace_each_other():
    tifffile.imwrite("s.tif", discs(2))
    tifffile.imwrite("s_000001.tif", discs(1)[0])
    flags = "-o", "out/", "--format", "png", "--overwrite", *SKY_FLAGS
    status, out, lines = run("convert", "s.tif", "s_000001.tif", *flags)
    assert (status, out) == (1, "1 converted, 0 skipped, 1 failed\n")
    assert lines[-1].endswith("s_000001.png, would have the same name as s.tif's")


@pytest.mark.parametrize("off", [False, None])
def test_a_negated_switch_that_is_off_changes_nothing(off):
    frame = discs(1)[0]
    assert not convert(frame, camera=UP, no_mirror=off).camera.mirror


@pytest.mark.parametrize("role", ["dark", "mask"])
def test_a_reference_that_was_read_from_a_file_is_not_replaced(tmp_path, role):
    tifffile.imwrite(path := tmp_path / "reference.tif", np.ones((100, 130), np.uint8))
    before, frame = path.read_bytes(), np.full((100, 130), 9, np.uint8)
    with pytest.raises(ValueError, match="input"):
        convert(frame, camera=UP, output=path, overwrite=True, **{role: read(path)})
    assert path.read_bytes() == before


def test_a_rim_does_not_overrule_pixels_that_are_nearly_square(data):
    # The imager's sky map has focal lengths of 85.48 and 82.50.
    camera = convert(data / "themis/themis_gill.pgm.gz", fov=180, width=64).camera
    assert camera.focal[0] / camera.focal[1] == pytest.approx(85.48 / 82.50, abs=0.005)
