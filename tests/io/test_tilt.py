"""The tilt that cameras write. ExifTool says what each made-up maker's note means."""

import json
import math
import struct
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from napari_fisheye import Camera, Equirect, find_zenith, io, read
from napari_fisheye.io.metadata import tilt
from tests.io.pictures import SKY, noise, panorama

BACK = "iPhone 12 back camera 4.2mm f/1.6"


def directory(order, *entries):
    """Each entry is a tag, a TIFF type, a count, a layout for struct, and the values."""
    packed = (
        struct.pack(f"{order}HHI{layout}", tag, kind, count, *values)
        for tag, kind, count, layout, *values in entries
    )
    return struct.pack(f"{order}H", len(entries)) + b"".join(packed) + bytes(4)


def olympus(roll, pitch, is_on=1, head=b"OLYMPUS\0II\3\0"):
    main = directory("<", (0x2020, 13, 1, "I", len(head) + 18))
    angles = (0x903, 8, 2, "2h", roll, is_on), (0x904, 8, 2, "2h", pitch, is_on)
    return head + main + directory("<", *angles)


def panasonic(roll, pitch, order="<"):
    angles = (0x90, 3, 1, "h2x", roll), (0x91, 3, 1, "h2x", pitch)
    return b"Panasonic\0\0\0" + directory(order, *angles)


def apple(*vector):
    terms = (term for part in vector for term in (round(part * 10_000), 10_000))
    return b"Apple iOS\0\0\1MM" + directory(">", (8, 10, 3, "I", 32)) + struct.pack(">6i", *terms)


def photograph(folder, note, orientation=1, lens=BACK, size=(16, 12)):
    exif = Image.Exif()
    exif[274], exif[0x8769] = orientation, {37500: note, 42036: lens}
    Image.new("L", size).save(path := folder / "a.jpg", exif=exif)
    return path


def tags(tool, path):
    command = [tool("exiftool"), "-j", "-n", "-MakerNotes:all", path]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)[0]


@pytest.mark.parametrize(
    "note",
    [
        olympus(53, 212),
        olympus(-120, -84, head=b"OM SYSTEM\0\0\0II\4\0"),
        panasonic(53, 212),
        panasonic(-120, -84, ">"),
    ],
    ids=["Olympus", "OM System", "Panasonic", "Panasonic, big-endian"],
)
def test_a_camera_with_the_gauge_s_angles_sees_the_zenith_there(tool, tmp_path, note):
    path = photograph(tmp_path, note)
    said, up = tags(tool, path), read(path).up
    # ExifTool gives the tilt upward and the roll clockwise, as our pitch and roll are.
    level = Camera.from_circle((100, 100), fov=300)
    tilted = level.oriented(0, said["PitchAngle"], said["RollAngle"])
    assert level.to_pixel(up.lon, up.lat) == pytest.approx(tilted.to_pixel(0, 90))
    assert abs(said["RollAngle"]) > 5


@pytest.mark.parametrize("mirror", [False, True])
def test_find_zenith_takes_the_gauge_s_reading_into_any_view(tmp_path, mirror):
    picture = read(photograph(tmp_path, panasonic(53, -212)))
    truth = Camera.from_circle((12, 16), fov=300, pitch=21.2, roll=5.3)
    view = Camera.from_circle((12, 16), fov=300, yaw=70, pitch=-40, roll=10, mirror=mirror)
    zenith = find_zenith(picture, view)
    assert view.to_pixel(zenith.lon, zenith.lat) == pytest.approx(truth.to_pixel(0, 90))
    assert (zenith.status, "level gauge" in zenith.basis) == ("stated", True)


@pytest.mark.parametrize(
    ("vector", "orientation", "expected"),
    [
        # On its side and tilted up by 30 degrees: up is 60 degrees above the lens's axis.
        ((-math.sqrt(0.75), 0, 0.5), 1, (0, 60)),
        # Upright and tilted down by 30: the frame is stored with its top to the left.
        ((0, -math.sqrt(0.75), -0.5), 6, (-120, 0)),
        # On its face, so that the back camera looks at the zenith.
        ((0, 0, 1), 6, (0, 0)),
    ],
)
def test_an_iphone_s_acceleration(tool, tmp_path, vector, orientation, expected):
    path = photograph(tmp_path, apple(*vector), orientation)
    said = [*map(float, tags(tool, path)["AccelerationVector"].split())]
    assert said == pytest.approx(vector, abs=1e-4)
    up = read(path).up
    assert (up.lon, up.lat) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("note", "more"),
    [
        (olympus(53, 212, is_on=0), {}),
        (olympus(53, 212), {"orientation": 6}),
        (olympus(53, 880), {}),
        (panasonic(0, 0), {}),
        (panasonic(900, 10), {}),
        (apple(-1.2, 0, 0), {}),
        (apple(-1, 0, 0), {"lens": "iPhone 12 front camera"}),
        (apple(0, -1, 0), {}),
        (apple(0, 0, 1), {"size": (12, 16)}),
    ],
    ids=range(9),
)
def test_a_reading_that_is_in_doubt_is_not_used(tmp_path, note, more):
    assert read(photograph(tmp_path, note, **more)).up is None


@given(st.sampled_from([olympus(1, 2), panasonic(1, 2), apple(-1, 0, 0)]), st.data())
def test_a_damaged_note_gives_a_direction_or_none(note, data):
    at = data.draw(st.integers(10, len(note)))
    damaged = note[:at] + data.draw(st.binary(max_size=30))
    up = tilt.find_up(damaged, panorama(noise(SKY.shape, "u1")))
    assert up is None or abs(up.lat) <= 90


def test_a_panorama_s_tags_level_it_unless_they_are_all_zero(data, tmp_path):
    (path,) = data.rglob("theta_half_dome_gpano.jpg")
    sphere = read(path)
    assert find_zenith(sphere, sphere.view).lat == pytest.approx(90)
    grid = Equirect(sphere.view.width)
    zenith = find_zenith(sphere, grid)
    assert grid.to_pixel(zenith.lon, zenith.lat) == pytest.approx(sphere.view.to_pixel(0, 90))
    io.write(path := tmp_path / "a.jpg", panorama(noise(SKY.shape, "u1")))
    assert read(path).up is None
