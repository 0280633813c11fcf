"""Video as it comes from a camera: under any name, without a container, or with two lenses."""

import shutil

import numpy as np
import pytest

from napari_fisheye import io, read
from napari_fisheye.io import formats, listing
from tests.io.test_video import MPEG2, OPEN_GOP, assert_same_frames
from tests.io.videos import H264, PICTURES, SHORT, SOUND, converted, distance

HEVC = ["-c:v", "libx265", "-preset", "ultrafast", "-x265-params", "keyint=20:log-level=none"]
INSTA360_MARK = b"8db42d694ccc418790edff439fe026bf"


def two_tracks(ffmpeg, path, size, *more):
    """A red track and a blue one."""
    inputs = [
        part
        for colour in ("red", "blue")
        for part in ("-f", "lavfi", "-i", f"color={colour}:size={size}:duration=0.12")
    ]
    ffmpeg(*inputs, "-map", "0", "-map", "1", *H264, *more, "-f", "mp4", path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.h264", H264), ("open.h264", OPEN_GOP), ("a.hevc", HEVC), ("a.mpg", MPEG2),
     ("a.flv", H264), ("a.mxf", MPEG2)],
)  # fmt: skip
def test_each_kind_gives_the_frames_that_ffmpeg_decodes(ffmpeg, tmp_path, monkeypatch, name, codec):
    monkeypatch.setattr("napari_fisheye.io.video.frames._KEPT_BYTES", 0)
    ffmpeg(*PICTURES, *codec, path := tmp_path / name)
    expected = ffmpeg.frames(path)
    assert len(expected) == 90
    assert_same_frames(path.rename(tmp_path / "no_suffix"), expected)


@pytest.mark.slow
def test_a_bare_stream_keeps_its_rate_and_may_start_anywhere(ffmpeg, tmp_path):
    ffmpeg(*PICTURES, *H264, path := tmp_path / "a.h264")
    whole = ffmpeg.frames(path)
    path.write_bytes(path.read_bytes()[3000:])
    result = converted(path, output := tmp_path / "out.mp4")
    assert result.notes == ("it has no time stamps, so 29.97 frames a second are assumed",)
    np.testing.assert_allclose(ffmpeg.times(output), np.arange(70) * 1001 / 30000, atol=1e-5)
    assert distance(np.asarray(read(path).data), whole[20:]).max() < 1


@pytest.mark.slow
def test_a_folder_s_videos_are_known_by_their_content(ffmpeg, tmp_path):
    for name, muxer in (("a.LRV", "mp4"), ("b.ts", "mpegts"), ("c.dat", "matroska"), ("d", "avi")):
        ffmpeg(*SHORT, "-f", muxer, tmp_path / name)
    ffmpeg(*SOUND, "-t", "0.1", tmp_path / "sound.m4a")
    shutil.copy(tmp_path / "a.LRV", tmp_path / "e.mp4.part")
    (tmp_path / "script.ts").write_text("export const GAIN = 1;\n" * 100)
    found = listing.list_files(tmp_path)
    assert [path.name for path in found] == ["a.LRV", "b.ts", "c.dat", "d"]
    assert {formats.choose_suffix(path) for path in found} == {".mp4"}
    assert read(tmp_path).data.shape == (4, 3, 64, 96, 3)


def test_a_tag_that_is_not_utf_8_does_not_stop_a_video(ffmpeg, tmp_path):
    ffmpeg(*SHORT, "-metadata", "location=abcd", path := tmp_path / "a.mkv")
    path.write_bytes(path.read_bytes().replace(b"abcd", b"\xff\xfe\xe9d"))
    (note,) = converted(path, tmp_path / "out.mp4").notes
    assert b"cannot be read" in note.encode()


@pytest.mark.parametrize("name", ["a.mp4", "a.OSV", "a.insv"])
def test_two_square_tracks_are_two_lenses(ffmpeg, tmp_path, name):
    picture = read(two_tracks(ffmpeg, tmp_path / name, "64x64"))
    assert (picture.dual, picture.parts, picture.notes) == (True, ((64, 64), (64, 64)), ())
    np.testing.assert_allclose(picture.data[2, 32, [32, 96]], [(255, 0, 0), (0, 0, 255)], atol=3)


def test_two_wide_tracks_are_lenses_only_if_the_user_says_so(ffmpeg, tmp_path):
    path = two_tracks(ffmpeg, tmp_path / "a.mp4", "96x64")
    assert not io.read(path).dual
    assert io.read(path, io.ReadOptions(join_tracks=True)).frame_shape == (64, 192)


def test_gopro_s_360_is_refused_under_any_name(ffmpeg, tmp_path):
    named = two_tracks(ffmpeg, tmp_path / "GS010001.360", "64x64")
    handler = ["-metadata:s:v", "handler_name=GoPro H.265"]
    for path in named, two_tracks(ffmpeg, tmp_path / "renamed.mp4", "196x64", *handler):
        with pytest.raises(ValueError, match=r"GoPro's \.360 holds the faces of a cube"):
            read(path)
    found = listing.survey(tmp_path)
    assert named not in found.paths
    assert found.notes == (
        "1 picture is left out, because its format cannot be read: GS010001.360",
    )


@pytest.mark.parametrize(
    ("name", "size", "end", "is_dual"),
    [("a.insv", "128x64", b"", True), ("a.insv", "128x72", b"", False),
     ("a.insv", "64x64", b"", False), ("a.mp4", "128x64", INSTA360_MARK, True),
     ("a.mp4", "128x64", b"", False)],
)  # fmt: skip
def test_an_insta360_video_is_dual_if_it_has_room_for_two_circles(
    ffmpeg, tmp_path, name, size, end, is_dual
):
    ffmpeg(*SHORT, "-s", size, "-f", "mp4", path := tmp_path / name)
    path.write_bytes(path.read_bytes() + end)
    assert read(path).dual == is_dual


def test_ignoring_the_view_passes_over_spherical_tags_and_the_record(ffmpeg, tmp_path):
    ffmpeg(*SHORT, path := tmp_path / "a.mp4")
    converted(path, output := tmp_path / "out.mp4")
    assert io.read(output).view is not None
    assert io.read(output, io.ReadOptions(ignore_view=True)).view is None
