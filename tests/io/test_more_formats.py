"""BMP, WebP, AVIF, HEIC and .npy, the tags that they share with JPEG and PNG, and folders."""

import pickle
import shutil
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import yaml
from PIL import Image, ImageCms

import napari_fisheye
from napari_fisheye import Equirect, io, read, write
from napari_fisheye.io import ReadOptions, formats, listing
from tests.io.pictures import SKY, noise, only_note, panorama, pixels_of

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def test_all_five_pictures_of_the_folder_are_the_same_picture(data):
    picture = read(data / "faults/folder")
    frames = picture.data.compute().astype(float)
    assert (frames.shape, picture.notes) == ((5, 96, 128, 3), ())
    assert (
        np.abs(frames - pixels_of(data / "faults/right_colour.png")).mean(axis=(1, 2, 3)).max() < 3
    )


@pytest.mark.parametrize("name", ["x_bmp.bmp", "x_heic.heic", "x_webp.webp"])
def test_a_wrong_suffix_is_seen_through(data, tmp_path, name):
    shutil.copy(source := data / "faults/folder" / name, tmp_path / "a.JPG")
    np.testing.assert_array_equal(pixels_of(tmp_path / "a.JPG"), pixels_of(source))


@pytest.mark.parametrize(
    ("suffix", "shape", "dtype"),
    [(".bmp", (), bool), (".bmp", (), "u1"), (".bmp", (3,), "u1"), (".webp", (4,), "u1")],
)
def test_lossless_files_come_back_exactly(tmp_path, suffix, shape, dtype):
    pixels = noise((9, 11, *shape), dtype)
    Image.fromarray(pixels).save(path := tmp_path / f"a{suffix}", lossless=True, exact=True)
    np.testing.assert_array_equal(pixels_of(path), pixels, strict=True)


@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("channels", [(), (3,), (4,)])
def test_avif_keeps_its_depth(tmp_path, bits, channels):
    full = noise((16, 18, *channels), "u1" if bits == 8 else "u2")
    stored = full >> (shift := 8 * full.itemsize - bits)
    encoded = imagecodecs.avif_encode(stored, level=100, bitspersample=bits, speed=10)
    (tmp_path / "a.avif").write_bytes(encoded)
    pixels = pixels_of(tmp_path / "a.avif")
    grey_as_colour = pixels.ndim > full.ndim
    np.testing.assert_array_equal(pixels[..., 0] if grey_as_colour else pixels, stored << shift)


@pytest.mark.parametrize("suffix", [".webp", ".avif"])
def test_orientation_and_panorama_tags_are_read(data, tmp_path, suffix):
    (tags := Image.Exif())[274] = 6
    with Image.open(data / "faults/gpano_pose.jpg") as image:
        image.save(path := tmp_path / f"a{suffix}", exif=tags, xmp=image.info["xmp"])
    picture = read(path)
    assert (picture.data.shape[:2], picture.orientation, picture.view.pitch) == ((64, 128), 6, 30)


@pytest.mark.parametrize("suffix", [".png", ".bmp"])
def test_a_palette_gives_colours_or_its_indices_as_labels(tmp_path, suffix):
    image = Image.fromarray(np.uint8([[0, 2, 1]]))
    image.putpalette([0, 0, 0, 255, 0, 0, 0, 9, 0])
    image.save(path := tmp_path / f"a{suffix}")
    assert pixels_of(path).tolist() == [[[0, 0, 0], [0, 9, 0], [255, 0, 0]]]
    labels = pickle.loads(pickle.dumps(io.read([path, path], ReadOptions(as_labels=True)).stack))
    assert labels.read(1).tolist() == [[0, 2, 1]]


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".bmp"])
def test_unequal_density_gives_the_pixels_shape(tmp_path, suffix):
    Image.new("L", (8, 8)).save(path := tmp_path / f"a{suffix}", dpi=(100, 200))
    assert read(path).pixel_aspect == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("suffix", [".png", ".webp", ".avif"])
def test_an_animation_says_that_frames_are_left(tmp_path, suffix):
    first, *rest = (Image.new("RGB", (8, 8), colour) for colour in ("red", "green", "blue"))
    first.save(path := tmp_path / f"a{suffix}", save_all=True, append_images=rest)
    assert "first of its 3 frames" in only_note(path)


@pytest.mark.parametrize(
    ("extra", "words"),
    [(chunk(b"gAMA", struct.pack(">I", 55555)), "gamma of 0.55"), (chunk(b"tRNS", b"\0\7"), "7")],
)
def test_png_tags_that_are_not_applied_are_noted(tmp_path, extra, words):
    plain = imagecodecs.png_encode(noise((4, 4), "u1"))
    (tmp_path / "a.png").write_bytes(plain[:33] + extra + plain[33:])
    assert words in only_note(tmp_path / "a.png")


def test_png_tags_may_follow_the_pixels(tmp_path):
    (tags := Image.Exif())[274] = 3
    plain = imagecodecs.png_encode(noise((4, 4), "u1"))
    (tmp_path / "a.png").write_bytes(plain[:-12] + chunk(b"eXIf", tags.tobytes()[6:]) + plain[-12:])
    assert read(tmp_path / "a.png").orientation == 3


@pytest.mark.parametrize("source", [".jpg", ".tif", ".webp"])
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_a_colour_profile_is_kept_while_it_is_true(tmp_path, source, suffix):
    Image.new("RGB", (8, 4)).save(tmp_path / f"in{source}", icc_profile=PROFILE)
    picture, path = read(tmp_path / f"in{source}"), tmp_path / f"out{suffix}"
    for pixels, right in (picture.data, PROFILE), (picture.data[..., 2], None):
        write(path, pixels, Equirect(8), like=picture)
        with Image.open(path) as image:
            assert image.info.get("icc_profile") == right


@pytest.mark.parametrize("channels", [(), (3,)])
def test_linear_light_stays_marked_in_a_png(tmp_path, channels):
    io.write(tmp_path / "a.png", panorama(noise((*SKY.shape, *channels), "u2"), is_linear=True))
    with Image.open(tmp_path / "a.png") as image:
        assert (image.info["gamma"], read(tmp_path / "a.png").is_linear) == (1, True)


@pytest.mark.parametrize("shape", [(6, 7), (6, 7, 3), (5, 6, 7), (2, 5, 6, 7, 4)])
@pytest.mark.parametrize(("dtype", "order"), [("f4", "C"), (">u2", "F")])
def test_npy_is_read_as_saved(tmp_path, shape, dtype, order):
    np.save(tmp_path / "a.npy", pixels := np.asarray(noise(shape, dtype), order=order))
    np.testing.assert_array_equal(pixels_of(tmp_path / "a.npy"), pixels)


def test_npy_is_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.full((2, 2), None))
    with pytest.raises(io.FileError, match="pickled Python objects"):
        read(tmp_path / "a.npy")


def test_pictures_that_are_left_out_are_counted_in_one_line(tmp_path):
    others = ["b2.gif", "b10.JXL", "c.tif.gz", "d.wmv"]
    for name in [*others, "notes.txt", "a.xmp", "camera.fisheye.json", "._a.gif", "Thumbs.db"]:
        (tmp_path / name).write_text("x")
    (tmp_path / "folder.gif").mkdir()
    np.save(tmp_path / "K.npy", np.eye(3))
    np.save(tmp_path / "a.npy", np.ones((20, 20)))
    assert listing.survey(tmp_path).notes[0].endswith(": .gif, .gz, .jxl, .wmv")
    assert listing.survey(tmp_path / "b*").notes[0].endswith(": .gif, .jxl")
    assert listing.survey(tmp_path / "b2.gif").notes == ()
    picture = read(tmp_path)
    assert (picture.data.shape, len(picture.notes)) == ((20, 20), 1)
    assert "4 pictures are left out" in picture.notes[0]
    with pytest.raises(ValueError, match="2 pictures are left out"):
        read(tmp_path / "b*")


def test_the_manifest_lists_every_format():
    with open(f"{napari_fisheye.__path__[0]}/napari.yaml", encoding="utf-8") as file:  # noqa: PTH123
        hooks = yaml.safe_load(file)["contributions"]
    patterns = {f"*{suffix}" for suffix in formats.READ} | {*formats.STORE_FILES}
    assert {*hooks["readers"][0]["filename_patterns"]} == patterns
    assert {*hooks["writers"][0]["filename_extensions"]} == {*formats.WRITTEN}
