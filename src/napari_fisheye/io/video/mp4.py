"""Writing H.264 in MP4, with the source's timing and sound."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_fisheye.io.metadata import record
from napari_fisheye.io.picture import Picture
from napari_fisheye.io.runner import Runner
from napari_fisheye.io.stack import Stack
from napari_fisheye.io.video import pixels, sound, spherical, tags
from napari_fisheye.io.video.timeline import USUAL_RATE, av, open_video
from napari_fisheye.io.video.track import read_first_track
from napari_fisheye.io.video.yuv_warp import plan_yuv_frames

ENCODER = {"crf": "18", "preset": "veryfast"}

_LONGEST_SIDE = 16_384


def find_objection(picture: Picture) -> str | None:
    stack = picture.stack
    if len(stack.leading) > 1:
        return "more than one axis before the frame"
    # Colour video of 10 bits is read as 16, and goes back to 10.
    if stack.dtype != np.uint8 and not (stack.dtype == np.uint16 and picture.video and stack.rgb):
        return f"{stack.dtype.name} values"
    if stack.frame[2:] == (4,):
        return "an alpha channel"
    return f"a side above {_LONGEST_SIDE:,} pixels" if max(stack.frame) > _LONGEST_SIDE else None


def write(path: Path, picture: Picture, runner: Runner) -> None:
    stack = picture.stack
    with ExitStack() as cleanup:
        options = {"movflags": "use_metadata_tags"}
        output = cleanup.enter_context(av.open(str(path), "w", "mp4", container_options=options))
        output.metadata.update(
            {spherical.RECORD_KEY: record.dumps(picture)} | tags.build_tags(picture.capture)
        )
        times, tick, rate = np.arange(len(stack)), Fraction(1, USUAL_RATE), Fraction(USUAL_RATE)
        colour, start = pixels.Colour(), Fraction(0)
        source = None
        if picture.video:
            source = cleanup.enter_context(open_video(picture.video, is_known=True))
            timeline, rate, colour = read_first_track(picture.video)
            # A broadcast stream or a cut file starts late, but the result starts at 0.
            times, tick = timeline.times[: len(stack)] - timeline.times[0], timeline.tick
            start = int(timeline.times[0]) * tick
        video = _video_stream(output, picture, rate, tick)
        stack, encodable, colour = _for_encoder(picture, video.codec_context.pix_fmt, colour)
        colour.tag(video)
        packets_of_sound = sound.copy_tracks(source, output, start) if source else iter(())
        usual = np.median(np.diff(times)) if len(times) > 1 else 1 / (rate * tick)
        lengths = np.diff(times, append=times[-1] + max(round(usual), 1))
        length_at = dict(zip(times.tolist(), lengths.tolist(), strict=True))
        heard = -np.inf

        def mux(packets: list[Any]) -> None:
            for packet in packets:
                packet.duration = length_at.get(packet.pts, 0)
                output.mux(packet)

        frames = cleanup.enter_context(closing(runner.in_order(stack, encodable)))
        for frame, time in zip(frames, times.tolist(), strict=True):
            frame.pts, frame.time_base = time, tick
            mux(video.encode(frame))
            while heard < time * tick:
                heard = next(packets_of_sound, np.inf)
        mux(video.encode(None))
        for _ in packets_of_sound:
            pass
    spherical.mark(path, picture.target)


def _for_encoder(
    picture: Picture, layout: str, colour: pixels.Colour
) -> tuple[Stack, Callable[[np.ndarray], Any], pixels.Colour]:
    """The frames to read, what turns each into the encoder's frame, and the tags that then hold."""
    planar = plan_yuv_frames(picture.stack, layout)
    if planar is None:
        return picture.stack, partial(pixels.as_frame, layout, colour), colour
    stack, sampling = planar
    colour = colour._replace(matrix=sampling.colour.matrix, range=sampling.colour.range)
    return stack, partial(sampling.as_frame, picture.frame_shape), colour


def _video_stream(output: Any, picture: Picture, rate: Fraction, tick: Fraction) -> Any:
    video = output.add_stream("libx264", rate=rate, options=dict(ENCODER))
    codec = video.codec_context
    codec.height, codec.width = picture.frame_shape
    # Halved colour needs even sides.
    layout = "yuv444p" if codec.height % 2 or codec.width % 2 else "yuv420p"
    codec.pix_fmt = layout + ("10le" if picture.stack.dtype == np.uint16 else "")
    video.time_base = codec.time_base = tick
    codec.thread_type = "AUTO"
    return video
