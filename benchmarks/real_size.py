"""Whole processes on files of a real camera's size, with default flags, against ffmpeg."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import COMMAND, DATA, ENCODER, call, ffmpeg, race_programs, table

FRAMES, FIELD = 60, 194  # the field is that of a GoPro Fusion's lenses
_REPEATS = 10
_PAIR = DATA / "sphere/fusion/front/GF075169.JPG", DATA / "sphere/fusion/back/GB075169.JPG"
_BOTH = "-i", _PAIR[0], "-i", _PAIR[1]
_DUAL = f"v360=dfisheye:{{}}:ih_fov={FIELD}:iv_fov={FIELD}:w={{}}:h={{}}:interp=linear"
_BEST_JPEG = "-qmin", 1, "-q:v", 1


class Job(NamedTuple):
    name: str
    source: Path
    flags: Sequence[object]
    effect: str
    """The filters with which ffmpeg does the same."""


def real_video(folder: Path) -> None:
    _race(f"{FRAMES} frames of 5760x2880, two lenses", video_jobs(folder), ENCODER)


def real_photos(folder: Path) -> None:
    _race("JPEG to JPEG", photo_jobs(folder), _BEST_JPEG)


def video_jobs(folder: Path) -> list[Job]:
    """The camera rolls slowly, so that the codecs have their usual work."""
    lens = "[{0}]crop=3000:3000,scale=2880:2880,loop=-1:1,rotate={1}n/1000[lens{0}];"
    graph = lens.format(0, "") + lens.format(1, "-") + "[lens0][lens1]hstack,format=yuv420p"
    clip, rig = folder / "dual.mp4", folder / "rig.fisheye.json"
    ffmpeg(*_BOTH, "-filter_complex", graph, "-frames:v", FRAMES, "-preset", "veryfast", clip)
    long = clip.with_stem("long")
    ffmpeg("-stream_loop", _REPEATS - 1, "-i", clip, "-c", "copy", long)
    call(COMMAND, "detect", clip, "--dual", "-o", rig)
    small = "scale=1920:960:flags=area," + _DUAL.format("e", 1920, 960)
    full, cube = _DUAL.format("e", 5760, 2880), _DUAL.format("c3x2", 4320, 2880)
    return [
        Job(f"{name}, {how}", source, (*camera, *flags), effect)
        for name, source, flags, effect in (
            ("To 1920 wide", clip, ("--width", 1920), small),
            (f"To 1920 wide, {_REPEATS * FRAMES} frames", long, ("--width", 1920), small),
            ("To 5760 wide", clip, ("--width", 5760), full),
            ("To a cube map of 4320x2880", clip, ("--to", "cubemap", "--width", 4320), cube),
        )
        for how, camera in (("with the rig's fit", ["--dual"]), ("rig given", ["--camera", rig]))
    ]


def photo_jobs(folder: Path) -> list[Job]:
    dual, single = folder / "dual.jpg", folder / "single.jpg"
    graph = "[0]crop=3000:3000[a];[1]crop=3000:3000[b];[a][b]hstack"
    ffmpeg(*_BOTH, "-filter_complex", graph, "-q:v", 2, dual)
    ffmpeg(
        "-i", _PAIR[0], "-vf", "crop=3000:3000,scale=3744:3744,pad=5616:3744:936", "-q:v", 2, single
    )
    one = "crop=3744:3744,v360=fisheye:e:ih_fov=180:iv_fov=180:w={}:h={}:interp=linear"
    return [
        Job(
            "Two lenses, 18 megapixels",
            dual,
            ("--dual", "--width", 6000),
            _DUAL.format("e", 6000, 3000),
        ),
        *(
            Job(
                f"21 megapixels to {width} wide",
                single,
                ("--width", width),
                one.format(width, width // 2),
            )
            for width in (2048, 8192)
        ),
    ]


def _race(title: str, jobs: list[Job], encoder: Sequence[object]) -> None:
    def row(job: Job) -> list[object]:
        result = job.source.with_stem("result")
        ours = COMMAND, "convert", job.source, "-o", result, "--overwrite", *job.flags
        theirs = (
            "ffmpeg",
            "-v",
            "error",
            "-y",
            "-i",
            job.source,
            "-vf",
            job.effect,
            *encoder,
            result,
        )
        (clock, cpu), (their_clock, their_cpu) = race_programs(ours, theirs)
        return [job.name, clock, their_clock, their_clock / clock, their_cpu / cpu]

    table(f"{title} | Ours, s | ffmpeg, s | Times ours | The same by CPU time", map(row, jobs))
