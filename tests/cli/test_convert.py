"""The command, in this process where that is enough."""

import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_fisheye import Camera, Equirect, Rig, io, load_camera, to_equirect
from tests.commands import run, write_discs
from tests.helpers import psnr, read_image


@pytest.fixture
def disc(tmp_path):
    return write_discs(tmp_path, 1)[0]


def test_every_flag_reaches_the_result(disc, tmp_path):
    flags = (
        "--fov 170 --projection equisolid --center-x 70 --center-y 45 --radius 35 --mirror "
        "--yaw 10 --pitch 20 --roll -30 --width 90 --height 40 --lon -100 80 --lat -50 60 "
        "--interpolation cubic --fill 7 --engine skimage"
    )
    assert run("convert", disc, "-o", tmp_path / "out.tif", *flags.split()) == (0, "", [])
    camera = Camera.from_circle(
        (100, 130), center=(45, 70), radius=35, fov=170, projection="equisolid",
        yaw=10, pitch=20, roll=-30, mirror=True,
    )  # fmt: skip
    expected = to_equirect(
        tifffile.imread(disc),
        camera,
        Equirect(90, 40, (-100, 80), (-50, 60)),
        "cubic",
        7,
        engine="skimage",
    )
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), expected, strict=True)


@pytest.mark.parametrize(
    ("flags", "top", "lat"),
    [
        ("--mount up", (0, 0), (0, 90)),
        ("--mount up --north 90", (90, 0), (0, 90)),  # north is on the right, so east is on top
        ("--mount down --north 90", (-90, 0), (-90, 0)),
        ("", (0, 90), (-90, 90)),
    ],
)
def test_a_mount_points_the_top_of_the_image(disc, tmp_path, flags, top, lat):
    run("convert", disc, "-o", tmp_path / "out.tif", *flags.split())
    picture = io.read(tmp_path / "out.tif")
    assert picture.camera.to_pixel(*top) == pytest.approx((8, 70), abs=0.5)
    assert picture.grid.lat == lat


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_stands_a_forward_view_upright(disc, tmp_path, orientation):
    from PIL import ImageOps

    image, exif = Image.fromarray(tifffile.imread(disc)), Image.Exif()
    exif[0x0112] = orientation
    image.save(tmp_path / "tagged.png", exif=exif)
    with Image.open(tmp_path / "tagged.png") as tagged:
        upright = np.array(ImageOps.exif_transpose(tagged))
    run("convert", tmp_path / "tagged.png", "-o", tmp_path / "out.png", "--radius", 50)
    np.testing.assert_allclose(read_image(tmp_path / "out.png"), to_equirect(upright), atol=1)
    run("convert", tmp_path / "tagged.png", "-o", tmp_path / "sky.png", "--mount", "up")
    assert io.read(tmp_path / "sky.png").camera.roll == 0


def test_a_render_is_converted_with_nothing_but_its_field(data, tmp_path):
    truth = read_image(data / "rendered/truth_equirect.png")
    run(
        "convert",
        data / "rendered/fov250.png",
        "-o",
        tmp_path / "a.png",
        "--fov",
        250,
        "--width",
        truth.shape[1],
    )
    middle = np.s_[:, truth.shape[1] // 4 : -truth.shape[1] // 4]
    assert psnr(read_image(tmp_path / "a.png")[middle], truth[middle]) > 34


def test_detect_saves_a_camera_that_convert_then_uses(disc, tmp_path):
    saved = tmp_path / "camera.fisheye.json"
    status, out, _ = run("detect", disc, "-o", saved, "--fov", 150, "--mount", "up")
    assert (status, out.split()[-1]) == (0, "confident")
    camera = load_camera(saved)
    assert (*camera.center, camera.radius) == pytest.approx((48, 70, 40), abs=0.5)
    run("convert", disc, "-o", tmp_path / "out.tif")
    assert io.read(tmp_path / "out.tif").camera == camera
    assert run("detect", disc, "-o", saved)[::2] == (1, [f"{saved}: it exists; use --overwrite"])


def test_an_assumed_circle_is_told(tmp_path):
    Image.new("L", (60, 40), 9).save(tmp_path / "flat.png")
    assert "not confident" in run("detect", tmp_path / "flat.png")[1]
    status, _, (line,) = run("convert", tmp_path / "flat.png", "-o", tmp_path / "out.png")
    assert (status, "assumed" in line) == (0, True)


def test_a_calibration_takes_a_limit_an_orientation_and_a_choice(data, tmp_path):
    path = data / "calib/kalibr/tumvi_equi.yaml"
    Image.new("L", (256, 256)).save(tmp_path / "a.png")
    convert = (
        "convert",
        tmp_path / "a.png",
        "-o",
        tmp_path / "b.png",
        "--overwrite",
        "--camera",
        path,
    )
    assert "1 for cam1" in run(*convert)[2][0]
    assert run(*convert, "--camera-index", 1, "--fov", 150, "--pitch", 20) == (0, "", [])
    expected = load_camera(path, 1).resized((256, 256)).limited(150).oriented(0, 20, 0)
    assert io.read(tmp_path / "b.png").camera == expected


@pytest.mark.slow
def test_dual_takes_one_frame_or_two_files_and_a_saved_rig(data, tmp_path):
    frame, truth = (
        data / "rendered/dual_fov195.png",
        read_image(data / "rendered/truth_equirect.png"),
    )
    halves = [tmp_path / "front.png", tmp_path / "back.png"]
    for path, half in zip(halves, np.hsplit(read_image(frame), 2), strict=True):
        Image.fromarray(half).save(path)
    output = "-o", tmp_path / "out.png", "--overwrite", "--width", truth.shape[1]
    assert run("convert", *halves, "--dual", *output)[0] == 0
    assert psnr(read_image(tmp_path / "out.png"), truth) > 35
    run("detect", frame, "--dual", "-o", saved := tmp_path / "rig.fisheye.json")
    run("convert", frame, "--camera", saved, "--swap", "--no-blend", "--no-match-gains", *output)
    rig = io.read(tmp_path / "out.png").camera
    assert (type(rig), rig.blend, rig.gains) == (Rig, False, (1, 1))
    assert psnr(read_image(tmp_path / "out.png"), np.roll(truth, truth.shape[1] // 2, axis=1)) > 34


def test_north_keeps_a_fitted_tilt_and_a_field_is_never_widened(disc, tmp_path):
    tilted = Camera.from_circle((100, 130), fov=150, yaw=200, pitch=85, roll=5)
    tilted.save(disc.with_suffix(".fisheye.json"))
    status, _, (line,) = run("convert", disc, "-o", tmp_path / "a.tif", "--north", 30, "--fov", 170)
    assert (status, "cannot widen" in line) == (0, True)
    # It had north at 200 - 180 - 5 = 15 degrees, so it turns by 15 about the vertical.
    assert io.read(tmp_path / "a.tif").camera == tilted.oriented(215, 85, 5)
    assert str(io.read(tmp_path / "a.tif").origin).startswith(f"From {disc.stem}.fisheye.json")


def test_a_calibration_that_names_no_model_is_said_to_be_taken_as_a_fisheye(data, tmp_path):
    folder = data / "calib/opencv"
    flags = "--camera", folder / "front.yaml", "--width", 64
    status, _, (line,) = run("convert", folder / "front.png", "-o", tmp_path / "a.png", *flags)
    assert (status, "front.yaml" in line, "fisheye" in line) == (0, True, True)


def test_a_mask_whose_tags_invert_it_is_pointed_out(disc, tmp_path):
    tifffile.imwrite(mask := tmp_path / "mask.tif", np.indices((100, 130))[0] > 50)
    status, _, (line,) = run(
        "convert", disc, "-o", tmp_path / "a.tif", "--fov", 180, "--mask", mask
    )
    assert (status, line.startswith(f"{mask}: "), "white" in line) == (0, True, True)


def test_a_named_lens_gives_its_published_law(data, tmp_path):
    path = data / "canopy/hemispher_chestnut_fce8.jpg"
    circle = "--center-x", 1136, "--center-y", 852, "--radius", 754, "--width", 64
    assert run("convert", path, "-o", tmp_path / "a.jpg", "--lens", "FC-E8", *circle) == (0, "", [])
    _, col = io.read(tmp_path / "a.jpg").camera.to_pixel(45, 0)
    assert col - 1136 == pytest.approx(754 * (1.06 / 2 + 0.00498 / 4 - 0.0639 / 8), abs=0.6)


def test_a_panorama_is_not_warped_again(disc, tmp_path):
    run("convert", disc, "-o", tmp_path / "once.tif")
    assert (
        "panorama already"
        in run("convert", tmp_path / "once.tif", "-o", tmp_path / "twice.fits")[2][0]
    )
    first, second = (io.read(tmp_path / name).stack.array() for name in ("once.tif", "twice.fits"))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--fov 0", "fov"), ("--fov nan", "fov"), ("--fov wide", "--fov"),
        ("--radius -1", "radius"),
        ("--center-x inf", "center_x"), ("--projection orthographic --fov 200", "at most 180"),
        ("--mount left", "mount"), ("--lat 50 10", "lat"), ("--width 0", "width"),
        ("--width 200000", "limit"), ("--interpolation best", "interpolation"),
        ("--overwrite --skip-existing", "exclude"), ("--camera a --radius 3", "excludes"),
        ("--nonsense", "--nonsense"), ("--lens none", "nikon-fc-e8"), ("--time noon", "time"),
        ("--calibrate --radius 9", "--calibrate"), ("--site 95 0", "latitude"),
    ],
)  # fmt: skip
def test_wrong_usage_is_one_line_and_status_2(disc, tmp_path, flags, words):
    status, _, (line,) = run("convert", disc, "-o", tmp_path / "out.tif", *flags.split())
    assert (status, words in line) == (2, True)
    assert list(tmp_path.iterdir()) == [disc]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing.tif -o out.tif", "missing.tif: No such file"),
        ("*.jpg -o out", "no image"),
        ("frame0.tif -o out.gif", "must end in"),
        ("frame0.tif -o out.jpg", "save as .tif"),
        ("frame0.tif -o frame0.tif/out.tif", "cannot be written"),
        ("frame0.tif -o frame0.tif --overwrite", "never replaced"),
        ("frame0.tif -o . --overwrite", "never replaced"),
        ("frame0.tif -o out.tif --fill -1", "fill must be"),
        ("frame0.tif -o out.tif --center-x 9000", "must overlap"),
        ("frame0.tif -o out.tif --camera none.yaml", "none.yaml: No such file"),
    ],
)
def test_a_failure_is_one_line_and_status_1(disc, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    before = disc.read_bytes()
    status, _, (line,) = run("convert", *arguments.split())
    assert (status, words in line) == (1, True), line
    assert (list(tmp_path.iterdir()), disc.read_bytes()) == ([disc], before)


def test_a_result_is_replaced_only_on_request(disc, tmp_path):
    (output := tmp_path / "out.tif").write_text("mine")
    assert run("convert", disc, "-o", output)[0] == 1
    assert output.read_text() == "mine"
    assert run("convert", disc, "-o", output, "--overwrite")[0] == 0
    assert io.read(output).grid is not None


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.slow
def test_the_library_and_the_help_load_nothing_heavy():
    code = (
        "import sys, napari_fisheye.cli; print('numpy' in sys.modules)\n"
        "from napari_fisheye import *\n"
        "print({'napari', 'qtpy', 'PyQt6', 'numba'} & set(sys.modules))"
    )
    assert python(code).stdout.split() == ["False", "set()"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "flags", "extra"),
    [
        ("astropy", ["-o", "a.fits"], "fits"),
        ("av", ["-o", "a.mp4"], "video"),
        ("zarr", ["-o", "a.zarr"], "zarr"),
        ("numba", ["-o", "a.tif", "--engine", "numba"], "fast"),
    ],
)
def test_a_missing_extra_gives_its_install_command(disc, monkeypatch, module, flags, extra):
    monkeypatch.chdir(disc.parent)
    done = python(
        f"import sys; sys.modules[{module!r}] = None\n"
        f"from napari_fisheye.cli import main; main({['convert', disc.name, *flags]})"
    )
    (line,) = done.stderr.splitlines()
    assert (done.returncode, f"[{extra}]" in line, "pip install" in line) == (1, True, True)
