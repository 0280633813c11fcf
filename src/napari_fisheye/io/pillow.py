"""What the formats that Pillow decodes have in common."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from napari_fisheye.io.metadata import exif, gopro, profile, units, xmp
from napari_fisheye.io.options import ReadOptions
from napari_fisheye.io.picture import Picture
from napari_fisheye.io.stack import Stack

ImageOpener = Callable[[Path], Image.Image]
"""A format's own class, since `Image.open` has a size limit of its own below ours."""

_PIXELS_AT_ONCE = 2**17


def read(opener: ImageOpener, path: Path, options: ReadOptions) -> Picture:
    """The first frame of a file of up to 8 bits, with its tags."""
    with exif.silence_warnings(), opener(path) as image:
        mode = choose_mode(image, options)
        stack = Stack(
            partial(_pixels, opener, path, mode),
            (),
            get_frame_shape(image, mode),
            np.dtype(bool if mode == "1" else np.uint8),
        )
        # An MPO's further frames are previews, depth maps and the like.
        frames = 1 if image.format == "JPEG" else getattr(image, "n_frames", 1)
        lenses = gopro.read_lenses(getattr(image, "applist", ()), (image.height, image.width))
        picture = Picture(stack, palette=read_palette(image, mode), factory_lenses=lenses)
        return with_tags(picture, image.info, options, frames)


def choose_mode(image: Image.Image, options: ReadOptions) -> str:
    """The mode in which we give an image's pixels."""
    if image.mode == "P" and not options.as_labels:
        return "RGBA" if "transparency" in image.info else "RGB"
    if image.mode in ("LA", "PA", "RGBA"):
        return "RGBA"
    return image.mode if image.mode in ("1", "L", "P", "I", "I;16") else "RGB"


def read_palette(image: Image.Image, mode: str) -> bytes:
    """As `Picture.palette`. Pillow's `getpalette` would decode the pixels."""
    if mode != "P" or image.palette is None:
        return b""
    swatch = Image.new("P", (1, 1))
    swatch.putpalette(image.palette.palette, image.palette.rawmode or image.palette.mode)
    swatch.info = image.info.copy()
    swatch.apply_transparency()
    return bytes(swatch.getpalette("RGBA") or ())


def put_palette(image: Image.Image, palette: bytes, fewest: int) -> None:
    """Make indices of a grey image. Those that the palette lacks become black."""
    palette = palette[: 4 * 256] + b"\0\0\0\xff" * (fewest - len(palette) // 4)
    image.putpalette(palette, "RGBA" if min(palette[3::4]) < 255 else "RGBX")


def get_frame_shape(image: Image.Image, mode: str) -> tuple[int, ...]:
    return (image.height, image.width) + ((len(mode),) if mode.startswith("RGB") else ())


def with_tags(picture: Picture, info: dict[Any, Any], options: ReadOptions, frames: int) -> Picture:
    """The picture with what an image's `info` says of it."""
    across, down = info.get("jfif_density") or info.get("aspect") or info.get("dpi") or (1, 1)
    picture = replace(picture, pixel_aspect=units.compute_pixel_aspect(down, across))
    if frames > 1:
        picture = picture.with_notes(f"only the first of its {frames} frames is read")
    picture = exif.apply_tags(
        profile.attach_profile(picture, info.get("icc_profile")), info.get("exif")
    )
    picture = xmp.apply_packet(picture, info.get("xmp"), options)
    # A density without a unit is there only to give the shape, and so is meant.
    return note_resolution(picture) if "dpi" in info else picture


def note_resolution(picture: Picture) -> Picture:
    """Name the tag that makes pixels oblong. Programs also write it without meaning to."""
    if picture.pixel_aspect == 1:
        return picture
    return picture.with_notes(
        f"its resolution tag (dpi) says that a pixel is {picture.pixel_aspect:.4g} times as wide "
        "as it is high; if the image circle is round, that tag is wrong"
    )


def _pixels(opener: ImageOpener, path: Path, mode: str, index: int) -> np.ndarray:
    with exif.silence_warnings(), opener(path) as image:
        return as_array(image if image.mode == mode else image.convert(mode))


def as_array(image: Image.Image) -> np.ndarray:
    """Like `np.array`, which would copy the whole image three times, each into fresh memory."""
    rows = max(_PIXELS_AT_ONCE // image.width, 1)
    first = np.asarray(image.crop((0, 0, image.width, 1)))
    pixels = np.empty((image.height, *first.shape[1:]), first.dtype)
    for top in range(0, image.height, rows):
        pixels[top : top + rows] = image.crop((0, top, image.width, min(top + rows, image.height)))
    return pixels
