"""A video's frames, timing and sound."""

import gc
import pickle
import threading
from datetime import UTC, datetime, timedelta

import numpy as np
import psutil
import pytest

from napari_fisheye import Equirect, io
from napari_fisheye.io.video import frames, timeline, track
from tests.helpers import psnr
from tests.io.pictures import pixels_of
from tests.io.videos import H264, PICTURES, SHORT, SOUND, converted, distance

MPEG2 = ["-c:v", "mpeg2video", "-bf", "2", "-q:v", "2"]
OPEN_GOP = [*H264, "-x264-params", "open-gop=1:b-adapt=0:scenecut=0", "-g", "18"]
UNEVEN = ["-vf", "select='lt(mod(n,10),7)'", "-vsync", "vfr"]


@pytest.fixture
def nothing_kept(monkeypatch):
    """Small frames would all stay in memory, and no seek would be tested."""
    monkeypatch.setattr(frames, "_KEPT_BYTES", 0)


def assert_same_frames(path, expected):
    stack = io.read(path).stack
    assert len(stack) == len(expected)
    last = len(stack) - 1
    for index in (last, 0, 41, 40, 39, 19, 20, 21, last - 12, 3, 35, 17, *range(len(stack))):
        near = max(index - 2, 0)
        errors = distance(expected[near : index + 3], stack.read(index))
        assert errors[index - near] == errors.min() < 1, index


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.mp4", "a.MKV", "a.avi", "a.mts"])
@pytest.mark.parametrize("codec", [H264, MPEG2, OPEN_GOP], ids=["h264", "mpeg2", "open"])
def test_seeking_lands_on_the_very_frame(ffmpeg, tmp_path, nothing_kept, name, codec):
    ffmpeg(*PICTURES, *codec, path := tmp_path / name)
    expected = ffmpeg.frames(path)
    assert len(expected) == 90
    assert_same_frames(path, expected)


@pytest.mark.parametrize("name", ["open_gop.mts", "open_gop.mkv"])
def test_an_open_group_gives_the_frames_that_ffmpeg_decodes(ffmpeg, data, nothing_kept, name):
    expected = ffmpeg.frames(data / "faults" / name, (128, 128))
    assert len(expected) == 45
    assert_same_frames(data / "faults" / name, expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cut.mp4", "cut.mkv", "cut.mts"])
@pytest.mark.parametrize("codec", [MPEG2, OPEN_GOP], ids=["mpeg2", "open"])
def test_a_cut_without_encoding(ffmpeg, tmp_path, nothing_kept, name, codec):
    ffmpeg(*PICTURES, *codec, whole := tmp_path / "whole.mp4")
    # A broadcast stream repeats its settings at each key frame.
    repeated = ["-bsf:v", "h264_mp4toannexb,dump_extra"] if "mts" in name and codec != MPEG2 else []
    ffmpeg("-ss", "0.9", "-i", whole, "-c", "copy", *repeated, path := tmp_path / name)
    assert_same_frames(path, ffmpeg.frames(path))


@pytest.mark.slow
def test_a_stream_that_was_joined_in_the_middle(ffmpeg, tmp_path, nothing_kept):
    ffmpeg(*PICTURES, *SOUND, *H264, "-c:a", "mp2", path := tmp_path / "a.mts")
    path.write_bytes(path.read_bytes()[192 * 70 :])
    assert_same_frames(path, expected := ffmpeg.frames(path))
    converted(path, output := tmp_path / "out.mp4")
    video, sound = ffmpeg.streams(output)
    assert 45 < int(video["nb_frames"]) == len(expected) < 90
    assert float(sound["duration"]) == pytest.approx(float(video["duration"]), abs=0.1)


def test_a_packet_for_each_field_is_not_a_frame(ffmpeg, tmp_path):
    # No free encoder writes such packets, so their times are made up.
    ffmpeg(*PICTURES, *H264, path := tmp_path / "a.mts")
    times = track.read_first_track(path).timeline.times
    for packets in (np.union1d(times, times + 1501), np.union1d(times, times[:1] + 9)):
        assert timeline._decodable(path, 0, packets).tolist() == times.tolist()


ORDERS = {
    "forward": lambda count: range(count),
    "backward": lambda count: reversed(range(count)),
    "in long strides": lambda count: range(0, count, 40),
    "shuffled": lambda count: np.random.default_rng(0).permutation(count).tolist(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.mp4", "a.mts"])
@pytest.mark.parametrize(
    ("order", "group", "kept", "most"),
    [
        ("forward", 600, 0, 1),
        ("in long strides", 600, 0, 1),
        ("backward", 600, 2**27, 1),
        ("backward", 20, 2**20, 3),
        ("shuffled", 10, 0, 20),
    ],
)
def test_the_decoding_grows_in_step_with_the_frames(
    ffmpeg, tmp_path, monkeypatch, name, order, group, kept, most
):
    source = ["-f", "lavfi", "-i", "testsrc2=size=32x32:duration=24"]
    ffmpeg(*source, *H264, "-g", str(group), "-sc_threshold", "0", path := tmp_path / name)
    stack, decoded = io.read(path).stack, []
    monkeypatch.setattr(frames, "_KEPT_BYTES", kept)
    monkeypatch.setattr(frames, "IDLE_SECONDS", 600)
    monkeypatch.setattr(frames, "get_timestamp", lambda frame: decoded.append(1) or frame.pts)
    monkeypatch.setattr(frames.pixels, "as_array", lambda frame: np.zeros((32, 32, 3)))
    for index in ORDERS[order](600):
        stack.read(index)
    assert 500 < len(decoded) <= most * 600


def test_large_frames_are_not_decoded_on_the_way_to_a_key_frame(ffmpeg, tmp_path, monkeypatch):
    ffmpeg(*PICTURES, *H264, "-sc_threshold", "0", path := tmp_path / "a.mp4")
    stack, decoded = io.read(path).stack, []
    monkeypatch.setattr(frames, "_NEAR_PIXELS", 4 * 96 * 64)
    monkeypatch.setattr(frames.threads, "count_cores", lambda: 2)
    monkeypatch.setattr(frames, "get_timestamp", lambda frame: decoded.append(1) or frame.pts)
    found = [stack.read(index) for index in (0, 20, 40, 60)]
    assert len(decoded) == 4
    assert distance(found, ffmpeg.frames(path)[:61:20]).max() < 1


def is_open(path):
    return str(path) in [file.path for file in psutil.Process().open_files()]


@pytest.mark.slow
def test_the_file_is_open_only_while_it_is_read(ffmpeg, tmp_path, monkeypatch):
    ffmpeg(*PICTURES, *SOUND, *H264, path := tmp_path / "a.mp4")
    monkeypatch.setattr(frames, "IDLE_SECONDS", 600)
    stack = io.read(path).stack
    assert not is_open(path)
    stack.read(0)
    assert is_open(path)
    stack.read(89)
    assert not is_open(path)
    converted(path, tmp_path / "out.mp4")
    assert not is_open(path)
    stack.read(0)
    del stack
    gc.collect()
    assert not is_open(path)


def test_a_file_that_is_left_alone_is_closed_and_can_be_read_on(ffmpeg, tmp_path, monkeypatch):
    ffmpeg(*PICTURES, *H264, path := tmp_path / "a.mp4")
    monkeypatch.setattr(frames, "IDLE_SECONDS", 0.05)
    stack, closed, close = io.read(path).stack, threading.Event(), frames.Frames.close_if_idle
    monkeypatch.setattr(
        frames.Frames, "close_if_idle", lambda self: (close(self), is_open(path) or closed.set())
    )
    stack.read(5)
    assert closed.wait(30)
    assert distance(stack.read(6), ffmpeg.frames(path)[6]) < 1


@pytest.mark.slow
@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "aac"), ("a.mov", "pcm_s16le")])
def test_mp4_keeps_uneven_timing_and_sound(ffmpeg, tmp_path, name, codec):
    ffmpeg(*PICTURES, *SOUND, *UNEVEN, *H264, "-c:a", codec, path := tmp_path / name)
    panorama = converted(path, output := tmp_path / "out.mp4", Equirect(256))
    assert ffmpeg.times(output) == pytest.approx(ffmpeg.times(path), abs=1e-4)
    assert float(ffmpeg.streams(output)[1]["duration"]) == pytest.approx(3, abs=0.06)
    assert psnr(pixels_of(output), np.asarray(panorama.stack.array())) > 28


def test_each_frame_has_its_own_time(ffmpeg, tmp_path):
    dated = ["-metadata", "creation_time=2024-03-01T22:00:00Z"]
    ffmpeg(*PICTURES, *UNEVEN, *H264, *dated, path := tmp_path / "a.mp4")
    start = datetime(2024, 3, 1, 22, tzinfo=UTC)
    converted(path, output := tmp_path / "out.mp4")
    for picture in (io.read(path), io.read(output), pickle.loads(pickle.dumps(io.read(path)))):
        seconds = [(time - start) / timedelta(seconds=1) for time in picture.times]
        assert seconds == pytest.approx(ffmpeg.times(path), abs=1e-5)


def test_a_video_without_a_date_has_no_times(ffmpeg, tmp_path):
    ffmpeg(*SHORT, path := tmp_path / "a.mp4")
    assert io.read(path).times is None


def test_a_late_start_is_moved_to_zero(ffmpeg, data, tmp_path):
    converted(data / "faults/late_start.mts", output := tmp_path / "out.mp4")
    whole = ffmpeg.probe(output, "-show_format")["format"]
    assert float(whole["duration"]) == pytest.approx(2, abs=0.03)
    assert [float(stream["start_time"]) for stream in ffmpeg.streams(output)] == [0, 0]


def heard(ffmpeg, path, channels):
    """The sound at 8 kHz, from the time 0."""
    timed = ["-af", "aresample=8000:async=1:first_pts=0"]
    raw = ffmpeg("-copyts", "-i", path, *timed, "-f", "f32le", "-")
    return np.frombuffer(raw, np.float32).reshape(-1, channels)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "channels", "encoding"),
    [
        ("a.mkv", 4, "-c:a libopus -mapping_family 255"),
        ("a.mkv", 1, "-c:a libmp3lame -ar 8000"),
        ("a.avi", 1, "-c:a pcm_mulaw -ar 8000"),
        ("a.mkv", 3, "-c:a pcm_s24le -ar 96000"),
        ("a.mkv", 6, "-c:a flac"),
        ("a.mov", 8, "-c:a pcm_s16le"),
        ("a.mkv", 11, "-c:a pcm_s16le"),
        ("a.mkv", 9, "-c:a libopus -mapping_family 255"),
        ("a.mts", 2, "-c:a ac3"),
        ("a.mts", 2, "-c:a mp2"),
        ("a.mkv", 2, "-c:a libvorbis -output_ts_offset 7"),
    ],
)
def test_unusual_sound_arrives_in_step_and_in_its_channel(
    ffmpeg, tmp_path, name, channels, encoding
):
    # The first channel beeps from 1 s on, and the others are silent.
    beep = "|".join(["0.5*sin(3000*t)*gte(t\\,1)"] + ["0"] * (channels - 1))
    source = ["-f", "lavfi", "-i", f"aevalsrc={beep}:d=3:s=48000"]
    ffmpeg(*PICTURES, *source, *H264, "-bf", "0", *encoding.split(), path := tmp_path / name)
    converted(path, output := tmp_path / "out.mp4")
    channels = channels if channels <= 8 else 2
    assert ffmpeg.streams(output)[1]["channels"] == channels
    loud = np.abs(heard(ffmpeg, output, channels)) > 0.2
    assert loud.any(axis=0).tolist() == [True] + [False] * (channels - 1)
    assert np.flatnonzero(loud[:, 0])[[0, -1]] / 8000 == pytest.approx((1, 3), abs=0.04)


def test_the_sample_with_four_channels(ffmpeg, data, tmp_path):
    converted(data / "faults/four_channel_sound.mkv", output := tmp_path / "out.mp4")
    sound = ffmpeg.streams(output)[1]
    assert (sound["channels"], float(sound["duration"])) == (4, pytest.approx(2, abs=0.05))


def test_sound_that_cannot_be_decoded_is_left_out_with_a_note(ffmpeg, tmp_path):
    ffmpeg(*PICTURES, *SOUND, *H264, "-c:a", "flac", path := tmp_path / "a.mkv")
    path.write_bytes(path.read_bytes().replace(b"A_FLAC", b"A_NONE"))
    assert "sound track 1" in converted(path, output := tmp_path / "out.mp4").notes[0]
    assert len(ffmpeg.streams(output)) == 1


def test_a_second_video_track_is_named(ffmpeg, tmp_path):
    ffmpeg(*SHORT, "-map", "0", "-map", "0", path := tmp_path / "a.mkv")
    assert io.read(path).notes == ("only the first of its 2 video tracks is read",)


def test_an_insta360_pair_of_files_is_one_dual_picture(ffmpeg, tmp_path):
    dated = ["-metadata", "creation_time=2024-03-01T22:00:00Z", "-s", "64x64", "-f", "mp4"]
    for lens, count in (("00", "4"), ("10", "3")):
        ffmpeg(*SHORT, "-frames:v", count, *dated, tmp_path / f"VID_{lens}_001.insv")
    picture = io.read(tmp_path / "VID_00_001.insv")
    assert (picture.dual, picture.stack.shape, len(picture.times)) == (True, (3, 64, 128, 3), 3)


def test_a_video_that_was_replaced_gives_its_result_the_new_timing(ffmpeg, tmp_path):
    path, output = tmp_path / "a.mp4", tmp_path / "out.mp4"
    for rate in (10, 50):
        ffmpeg("-f", "lavfi", "-i", f"testsrc2=size=96x64:rate={rate}", *SHORT[4:], path)
        assert track.read_first_track(path).rate == rate
        converted(path, output)
        assert ffmpeg.times(output) == pytest.approx(np.arange(3) / rate)
        output.unlink()


@pytest.mark.parametrize(
    ("layout", "frame", "dtype"),
    [
        ("yuv420p", (64, 96, 3), "u1"),
        ("yuv444p10le", (64, 96, 3), "u2"),
        ("bgra", (64, 96, 3), "u1"),
        ("gray", (64, 96), "u1"),
        ("gray16le", (64, 96), "u2"),
    ],
)
def test_a_video_s_frames_are_of_the_kind_that_it_announces(ffmpeg, tmp_path, layout, frame, dtype):
    codec = "-c:v", "ffv1", "-pix_fmt", layout
    ffmpeg(*PICTURES, *codec, "-frames:v", "2", path := tmp_path / "a.mkv")
    stack = io.read(path).stack
    assert (stack.frame, stack.dtype) == (frame, dtype)
    assert (stack.read(1).shape, stack.read(1).dtype) == (frame, dtype)
