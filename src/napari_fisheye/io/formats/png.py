"""PNG at its full depth."""

import zlib
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngImageFile, PngInfo, PngStream, putchunk

from napari_fisheye._utils.extras import require
from napari_fisheye.io import pillow
from napari_fisheye.io.metadata import exif, profile, xmp
from napari_fisheye.io.options import DEFAULT_OPTIONS, ReadOptions
from napari_fisheye.io.picture import Picture
from napari_fisheye.io.runner import Runner
from napari_fisheye.io.stack import Stack

_USUAL_GAMMA = 1 / 2.2
_XMP_KEY = "XML:com.adobe.xmp"
_HEADER_BYTES = 33  # the signature and the IHDR chunk
_COMPRESSION = 3


def read(path: Path, options: ReadOptions = DEFAULT_OPTIONS) -> Picture:
    with PngImageFile(path) as image:
        mode, layout = pillow.choose_mode(image, options), str(image.tile[0].args)
        frame, frames = pillow.get_frame_shape(image, mode), image.n_frames
        info, palette = _late_tags(path) | image.info, pillow.read_palette(image, mode)
        has_key_colour = "transparency" in info and image.mode != "P"
    dtype = np.dtype(bool if mode == "1" else np.uint16 if ";16" in layout else np.uint8)
    picture = Picture(
        Stack(partial(_pixels, path, layout, mode), (), frame, dtype), palette=palette
    )
    if has_key_colour:
        picture = picture.with_notes(f"the value {info['transparency']} is not made transparent")
    gamma = _USUAL_GAMMA if {"srgb", "icc_profile"} & {*info} else info.get("gamma", _USUAL_GAMMA)
    if gamma == 1:
        picture = replace(picture, is_linear=True)
    elif abs(gamma - _USUAL_GAMMA) > 0.01:
        picture = picture.with_notes(f"its gamma of {gamma:g} is not applied to the values")
    return pillow.with_tags(picture, info | {"xmp": info.get(_XMP_KEY)}, options, frames)


def find_objection(picture: Picture) -> str | None:
    stack = picture.stack
    if len(stack) > 1:
        return f"{len(stack)} frames"
    fits = stack.dtype.name in ("uint8", "uint16") or (stack.dtype == bool and not stack.rgb)
    return None if fits else f"{stack.dtype.name} values"


def write(path: Path, picture: Picture, runner: Runner) -> None:
    tags = PngInfo()
    tags.add_itxt(_XMP_KEY, xmp.build_packet(picture).decode())
    colours = profile.select_for_writing(picture)
    # Linear light that someone has cut down to 8 bits has most likely been given a gamma too.
    if picture.is_linear and picture.stack.dtype.itemsize == 2 and not colours:
        tags.add(b"gAMA", (100_000).to_bytes(4, "big"))
    exif_block = exif.build_block(picture)
    if not (picture.stack.rgb and picture.stack.dtype.itemsize == 2):
        image = Image.fromarray(frame := runner.only_frame(picture.stack))
        if picture.palette and image.mode == "L":
            pillow.put_palette(image, picture.palette, int(frame.max()) + 1)
        more = {"pnginfo": tags, "exif": exif_block, "icc_profile": colours}
        image.save(path, "PNG", compress_level=_COMPRESSION, **more)
        return
    codecs = require("imagecodecs", "codecs", "writing 16-bit colour PNG")
    frame = runner.only_frame(picture.stack)
    frame = frame.ravel().reshape(frame.shape)  # the encoder takes only the plainest strides
    encoded = memoryview(codecs.png_encode(frame, level=_COMPRESSION))
    with path.open("wb") as file:
        file.write(encoded[:_HEADER_BYTES])
        if colours:
            putchunk(file, b"iCCP", b"ICC profile\0\0" + zlib.compress(colours))
        for chunk in tags.chunks:
            putchunk(file, *chunk[:2])
        putchunk(file, b"eXIf", exif_block.removeprefix(b"Exif\0\0"))
        file.write(encoded[_HEADER_BYTES:])


def _late_tags(path: Path) -> dict[Any, Any]:
    """Tags may follow the pixels, where Pillow finds them only once it has decoded those."""
    with path.open("rb") as file, suppress(Exception):  # the decoder will tell of any damage
        file.seek(_HEADER_BYTES)
        stream = PngStream(file)
        while (chunk := stream.read())[0] != b"IEND":
            if chunk[0] in (b"eXIf", b"iTXt"):
                stream.call(*chunk)
            file.seek(chunk[1] + chunk[2] + 4)
        return dict(stream.im_info)
    return {}


def _pixels(path: Path, layout: str, mode: str, index: int) -> np.ndarray:
    decoded = partial(_decoded, path, mode)
    # Pillow keeps only the high byte of 16-bit colour. Told the other byte order, it keeps the low.
    if layout in ("RGB;16B", "RGBA;16B"):
        return decoded(layout).astype(np.uint16) << 8 | decoded(layout[:-1] + "L")
    if layout == "LA;16B":
        return decoded("RGBA").view(">u2")[..., [0, 0, 0, 1]]
    return decoded(layout)


def _decoded(path: Path, mode: str, layout: str) -> np.ndarray:
    with PngImageFile(path) as image:
        image.tile = [image.tile[0]._replace(args=layout)]
        return pillow.as_array(image if image.mode == mode else image.convert(mode))
