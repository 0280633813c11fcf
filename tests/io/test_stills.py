"""JPEG, PNG, TIFF and PGM."""

import json
import subprocess

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_fisheye import Equirect, io
from napari_fisheye.io import Axis, Capture, pillow
from napari_fisheye.io.formats import tiff
from tests.io.pictures import SKY, noise, panorama, pixels_of

CAPTURE = Capture("2026-01-03T22:15:07+01:00", 69.5861, -19.2272, 86.5)


@pytest.fixture
def exiftool(tool):
    def tags(path):
        output = subprocess.run(
            [tool("exiftool"), "-j", "-n", path], capture_output=True, check=True
        )
        return json.loads(output.stdout)[0]

    return tags


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_exiftool_reads_a_sky_as_a_crop_of_the_sphere(exiftool, tmp_path, suffix):
    grid = Equirect(4096, lon=(0, 360), lat=(0, 90))
    io.write(
        path := tmp_path / f"sky{suffix}",
        panorama(np.zeros(grid.shape, np.uint8), grid, capture=CAPTURE),
    )
    tags = exiftool(path)
    expected = {
        "ProjectionType": "equirectangular",
        "FullPanoWidthPixels": 4096, "FullPanoHeightPixels": 2048,
        "CroppedAreaImageWidthPixels": 4096, "CroppedAreaImageHeightPixels": 1024,
        "CroppedAreaLeftPixels": 0, "CroppedAreaTopPixels": 0,
        "PoseHeadingDegrees": 180,
    }  # fmt: skip
    assert {name: tags[name] for name in expected} == expected
    assert tags["DateTimeOriginal"].startswith("2026:01:03 22:15:07")
    place = [tags[name] for name in ("GPSLatitude", "GPSLongitude", "GPSAltitude")]
    assert place == pytest.approx([69.5861, -19.2272, 86.5])
    assert "Warning" not in tags


@pytest.mark.parametrize("lon", [(-90, 30), (150, 210), (300, 400)])
def test_gpano_tags_alone_give_the_grid_back(tool, tmp_path, lon):
    grid = Equirect(lon[1] - lon[0], lon=lon, lat=(-20, 50))
    io.write(ours := tmp_path / "ours.jpg", panorama(np.zeros(grid.shape, np.uint8), grid))
    Image.new("L", grid.shape[::-1]).save(bare := tmp_path / "bare.jpg")
    subprocess.run(
        [tool("exiftool"), "-q", "-TagsFromFile", ours, "-XMP-GPano:all", bare], check=True
    )
    picture = io.read(bare)
    assert picture.camera is None
    assert (picture.grid.lon[0] % 360, *picture.grid.lat) == pytest.approx((lon[0] % 360, -20, 50))


def test_a_resized_panorama_keeps_its_directions(data):
    grid = io.read(data / "equirect/theta_half_dome_gpano.jpg").view.grid
    assert (grid.shape, grid.lat, grid.wraps) == ((400, 800), (-90, 90), True)


def test_a_photographs_time_place_and_orientation_are_read(tool, tmp_path):
    Image.new("RGB", (8, 8)).save(path := tmp_path / "photo.jpg")
    tags = ["-DateTimeOriginal=2025:06:01 12:00:30", "-GPSLatitude=33.5", "-GPSLatitudeRef=S"]
    tags += ["-GPSLongitude=70.25", "-GPSLongitudeRef=W", "-Orientation#=6"]
    subprocess.run([tool("exiftool"), "-q", *tags, path], check=True)
    picture = io.read(path)
    assert (picture.capture, picture.orientation) == (
        Capture("2025-06-01T12:00:30", -33.5, -70.25),
        6,
    )


@pytest.mark.parametrize(
    ("name", "channels"),
    [
        ("a.png", ()),
        ("a.png", (3,)),
        ("a.png", (4,)),
        ("a.pgm", ()),
        ("a.ppm", (3,)),
        ("a.tif", (3,)),
    ],
)
def test_sixteen_bits_are_read_whole(tmp_path, name, channels):
    image = noise((9, 11, *channels), np.uint16)
    cv2.imwrite(
        str(tmp_path / name), image[..., [2, 1, 0, 3][: channels[0]]] if channels else image
    )
    np.testing.assert_array_equal(pixels_of(tmp_path / name), image, strict=True)


def test_twelve_bits_are_not_stretched(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P2\r\n# camera\r\n2 1\r\n4095\r\n7 4095\r\n")
    assert pixels_of(tmp_path / "a.pgm").tolist() == [[7, 4095]]


def test_a_wrong_suffix_is_seen_through(tmp_path):
    Image.fromarray(image := noise((5, 6), np.uint8)).save(tmp_path / "a.jpg", "PNG")
    np.testing.assert_array_equal(pixels_of(tmp_path / "a.jpg"), image)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "zlib", "tile": (16, 16)},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"ome": True},
        {"imagej": True},
    ],
)
def test_a_tiff_stack_is_lazy_however_it_is_stored(tmp_path, options):
    stack = noise((5, 2, 20, 30), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="minisblack", **options)
    array = io.read(tmp_path / "a.tif").stack.array()
    assert array.chunksize == (1, 1, 20, 30)
    np.testing.assert_array_equal(array, stack)


def test_ome_tiffs_time_step_and_levels_are_read(tmp_path):
    stack = noise((3, 64, 64), np.uint8)
    with tifffile.TiffWriter(tmp_path / "a.ome.tif", ome=True) as file:
        about = {"axes": "TYX", "TimeIncrement": 12.5, "TimeIncrementUnit": "s"}
        file.write(stack, subifds=1, metadata=about)
        file.write(stack[:, ::2, ::2], subfiletype=1)
    picture = io.read(tmp_path / "a.ome.tif")
    assert picture.axes == (Axis("t", 12.5, "s"),)
    np.testing.assert_array_equal(picture.levels[0].array(), stack[:, ::2, ::2])


def test_a_large_stack_becomes_a_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "BIGTIFF_BYTES", 1000)
    io.write(tmp_path / "a.tif", panorama(stack := noise((5, *SKY.shape), np.float32)))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.is_bigtiff
        np.testing.assert_array_equal(file.asarray(), stack)


@pytest.mark.parametrize("count", [3, 100])
def test_a_frame_of_another_size_is_told_by_name(tmp_path, count):
    paths = [tmp_path / f"{number}.png" for number in range(count)]
    for path in paths:
        Image.new("L", (5, 4) if path == paths[-2] else (4, 4)).save(path)
    with pytest.raises(ValueError, match=rf"{count - 2}\.png: holds \(4, 5\)"):
        np.asarray(io.read(paths).stack.array())


def test_a_frame_past_the_limit_is_refused_from_its_header(tmp_path):
    (tmp_path / "huge.pgm").write_bytes(b"P5 100000 100000 255\n")
    with pytest.raises(ValueError, match=r"huge\.pgm: .*limit"):
        io.read(tmp_path / "huge.pgm")


@pytest.mark.parametrize("mode", ["1", "L", "RGB", "RGBA", "I;16", "F"])
def test_reading_in_bands_gives_pillow_s_own_array(monkeypatch, mode):
    monkeypatch.setattr(pillow, "_PIXELS_AT_ONCE", 100)
    image = Image.fromarray(np.random.default_rng(0).integers(0, 256, (23, 31), "u1")).convert(mode)
    np.testing.assert_array_equal(pillow.as_array(image), np.array(image), strict=True)
