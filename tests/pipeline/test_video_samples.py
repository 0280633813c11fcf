"""The frames of a large video in which its camera is looked for."""

import numpy as np
import pytest

from napari_fisheye import io, load_camera
from napari_fisheye.pipeline.camera import evidence
from tests.commands import discs, run
from tests.io.videos import H264, PICTURES, distance


@pytest.fixture
def large(monkeypatch):
    """Every video counts as slow to decode."""
    monkeypatch.setattr(evidence, "_QUICKLY_DECODED", 0)


def sampled_indices(ffmpeg, path):
    """For each way to sample a video, the numbers that FFmpeg gives those frames."""
    expected = ffmpeg.frames(path)
    return [
        [int(distance(expected, frame).argmin()) for frame in take_sample()]
        for take_sample in evidence.list_samplers(io.read(path))
    ]


def encode(ffmpeg, path, group):
    ffmpeg(*PICTURES, *H264, "-g", str(group), "-sc_threshold", "0", path)
    return path


def test_a_small_video_is_sampled_evenly(ffmpeg, tmp_path):
    (indices,) = sampled_indices(ffmpeg, encode(ffmpeg, tmp_path / "a.mp4", 20))
    assert (indices[0], indices[-1]) == (0, 89)
    assert set(np.diff(indices)) <= {22, 23}


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.mts"])
def test_a_large_video_is_sampled_at_its_key_frames(ffmpeg, tmp_path, large, name):
    path = encode(ffmpeg, tmp_path / name, 10)
    assert sampled_indices(ffmpeg, path) == [[0, 20, 40, 60, 80]]


def test_too_few_key_frames_are_followed_by_an_even_sample(ffmpeg, tmp_path, large):
    quick, thorough = sampled_indices(ffmpeg, encode(ffmpeg, tmp_path / "a.mp4", 50))
    assert quick == [0, 50]
    assert (len(thorough), thorough[-1]) == (5, 89)


def test_a_video_that_fades_in_from_its_only_key_frame_shows_its_circle(ffmpeg, tmp_path, large):
    faded = (discs(30) / 24 * np.linspace(0, 1, 30)[:, None, None]).astype(np.uint8)
    raw = "-f", "rawvideo", "-pix_fmt", "gray", "-s", "130x100", "-i", "-"
    keys = "-g", "99", "-sc_threshold", "0"
    ffmpeg(*raw, *H264, *keys, path := tmp_path / "a.mp4", given=faded.tobytes())
    assert io.read(path).stack.key_frames.tolist() == [0]
    status, output, _ = run("detect", path, "-o", saved := tmp_path / "a.fisheye.json")
    assert (status, "not confident" in output) == (0, False)
    camera = load_camera(saved)
    assert (*camera.center, camera.radius) == pytest.approx((48, 70, 40), abs=1)
