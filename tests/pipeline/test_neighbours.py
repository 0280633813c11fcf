"""What else lies in a folder of pictures: our own results, and a camera file."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_fisheye import Camera, read, write
from napari_fisheye.io import own_results
from tests.commands import discs, run, write_discs

CAMERA = Camera.from_circle((100, 130), center=(48, 70), radius=40, yaw=180, pitch=90)
SKY = "--fov", 180, "--mount", "up", "--north", 0


@pytest.fixture(autouse=True)
def night(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_discs(Path("night"), 3)


@pytest.mark.parametrize("is_large", [False, True])
def test_results_that_were_saved_into_a_folder_are_no_inputs(monkeypatch, is_large):
    monkeypatch.setattr(own_results, "_OPENED_SINGLY", 0 if is_large else 64)
    tifffile.imwrite("bytes.tif", (discs(2) // 30).astype("u1"))
    for job in (
        "keogram night -o night/a.fits --plot night/a.png",
        "keogram night -o night/k.tif --plot night/b.jpg",
        "convert night/frame0.tif -o night/frame7.tif",
        "convert night -o night/all.zarr",
        "convert night/frame0.tif -o night/ideal.png --to fisheye",
        "convert bytes.tif -o night/clip.mp4",
    ):
        assert run(*job.split(), *SKY)[0] == 0
    picture = read("night")
    np.testing.assert_array_equal(picture.data, discs(3))
    assert "8 pictures are left out, because this program made them" in picture.notes[0]
    status, out, (line,) = run("measure", "night", "-o", "table.csv", *SKY)
    assert (status, out, line[:10]) == (0, "3 measured, 0 failed\n", "8 pictures")
    assert read("night/k.tif").data.shape[1] == 3


def test_a_folder_that_holds_only_results_opens_as_its_panoramas():
    assert run("convert", "night", "-o", "out", *SKY)[0] == 0
    assert run("keogram", "out", "-o", "out/a.tif", "--plot", "out/a.png")[0] == 0
    assert run("convert", "out/frame0.tif", "-o", "out/flat.tif", "--to", "rectilinear")[0] == 0
    assert [path.name for path in read("out").paths] == [f"frame{n}.tif" for n in range(3)]


def test_a_fisheye_that_was_saved_with_its_camera_is_still_a_source():
    write("night/frame3.tif", discs(1)[0], CAMERA)
    assert len(read("night").data) == 4


def test_a_folders_camera_is_named_and_doubted_for_a_picture_with_another_circle():
    CAMERA.save("night/camera.fisheye.json")
    tifffile.imwrite("night/stranger.tif", np.roll(discs(1)[0], -20, axis=1))
    status, _, (named, doubt) = run("convert", "night", "-o", "out")
    assert (status, named) == (
        0,
        f"{Path('night/frame0.tif')}: its camera is that of camera.fisheye.json, which lies "
        "beside it",
    )
    assert doubt.startswith(f"{Path('night/stranger.tif')}: camera.fisheye.json lies beside it")
    assert "x 70, y 48 with radius 40, but the picture at x 50, y 48" in doubt
    assert (read("out/frame1.tif").origin.doubts, len(read("out/stranger.tif").origin.doubts)) == (
        (),
        1,
    )


def test_a_folders_camera_is_doubted_for_another_model():
    for name, model in ("own", "Coolpix 950"), ("stranger", "EOS R5"):
        (tags := Image.Exif())[0x0110] = model
        Image.fromarray((discs(1)[0] // 30).astype("u1")).save(f"{name}.jpg", exif=tags, quality=98)
    assert run("detect", "own.jpg", "-o", "camera.fisheye.json", *SKY)[0] == 0
    assert run("convert", "own.jpg", "stranger.jpg", "-o", "out")[0] == 0
    (doubt,) = read("out/stranger.jpg").origin.doubts
    assert "made for a Coolpix 950, but a EOS R5 took this picture" in doubt
    assert read("out/own.jpg").origin.doubts == ()
