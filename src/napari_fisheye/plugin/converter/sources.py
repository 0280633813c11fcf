"""Which layers can be converted, and how each gets its camera."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from weakref import WeakSet

from napari.layers import Image, Layer

from napari_fisheye._utils.progress import Progress
from napari_fisheye.geometry import Camera, Equirect
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.io import Picture
from napari_fisheye.pipeline import option_edits
from napari_fisheye.pipeline.camera import files
from napari_fisheye.pipeline.camera.adjustments import apply_lens
from napari_fisheye.pipeline.camera.evidence import PostponedEvidence
from napari_fisheye.pipeline.camera.request import CameraRequest
from napari_fisheye.pipeline.camera.resolution import resolve_camera
from napari_fisheye.pipeline.camera.result import Calibration
from napari_fisheye.pipeline.conversion import Conversion, is_panorama, is_result, resolve
from napari_fisheye.pipeline.options import Options
from napari_fisheye.plugin.layers import results
from napari_fisheye.plugin.layers.info import (
    INFO_KEY,
    LayerInfo,
    attach_info,
    get_frame_shape,
    get_info,
    get_picture,
    get_pixels,
    has_pixels,
    is_aligned_with,
    list_channels,
    read_calibration,
    read_camera,
    read_target,
    views_as_metadata,
)
from napari_fisheye.plugin.layers.scene import LOOKS, Scene
from napari_fisheye.plugin.qt import messages

Edit = Callable[[Conversion], Options]
Search = Callable[[Progress], Edit]
"""The slow part of getting a camera. It touches no layer.

It returns the change to make to the conversion, which the user may have edited meanwhile.
"""

_looked_at: WeakSet[Layer] = WeakSet()


def is_source(layer: Layer) -> bool:
    """Whether a layer can be converted. A result that another reader opened gets its view here."""
    if not has_pixels(layer) or read_target(layer.metadata) or get_info(layer).view:
        return False
    if get_info(layer).role:
        return False  # it follows its own source, until it is kept
    if layer not in _looked_at and layer.source.path and get_info(layer).picture is None:
        _looked_at.add(layer)
        with suppress(ValueError):
            if is_result(picture := get_picture(layer)):
                info = attach_info(layer)
                info.picture, info.data = picture, get_pixels(layer)
                layer.metadata.update(views_as_metadata(picture))
                return not is_panorama(picture)
    return True


def mark_as_panorama(scene: Scene, layer: Layer) -> None:
    """Make a source a finished panorama of the whole sphere, and drop what was made from it."""
    picture, (height, width) = get_picture(layer), get_frame_shape(layer)
    info, made = attach_info(layer), scene.children_of(layer)
    info.picture = replace(picture, target=Equirect(width, height), camera=None)
    info.data, info.conversion = get_pixels(layer), None
    layer.metadata.update(views_as_metadata(info.picture))
    for result in made:
        scene.viewer.layers.remove(result)
    scene.viewer.layers.selection.active = layer
    scene.bring_into_view(layer)
    scene.changed.emit()


def start_conversion(scene: Scene, layer: Layer) -> tuple[Conversion, Search | None]:
    """The conversion of a layer that has just been chosen, and the search that completes it."""
    picture, shape = get_picture(layer), get_frame_shape(layer)
    own, published = read_camera(layer.metadata), get_info(layer).conversion
    if own is not None and (published is None or published.source != own):
        published = None  # the user's own program has put a camera there
    known = published or (None if own else _borrow_camera(scene, layer))
    if known and known.source.shape == shape:
        return known, None
    # A camera that does not say where it looks is taken to be mounted like the last of its size.
    last = scene.last_conversions.get(shape)
    options, conversion = Options().with_settings(assumed_mount=last and last[0].mount), None
    if own is not None and known is None and own != picture.view:
        options = options.with_settings(given=read_calibration(own))
    with messages.show_errors():
        conversion = resolve(options, picture, PostponedEvidence(picture))
    if conversion is None:
        options = options.with_settings(given=None, detect=True)
        conversion = resolve(options, picture, PostponedEvidence(picture))
    assert conversion.camera is not None
    needs_search = conversion.camera.is_provisional and isinstance(layer, Image)
    return conversion, search_for(options, picture) if needs_search else None


def find_last_camera(scene: Scene, picture: Picture) -> Conversion | None:
    """The last conversion of this size from the same camera, if more than its mount was known."""
    last, capture = scene.last_conversions.get(picture.frame_shape, (None, None))
    if last is None or capture is None or last.origin is None:
        return None
    names = {(one.camera_name, one.lens_name) for one in (capture, picture.capture)}
    is_guess = {"lens", "north"} <= set(last.origin.assumed or ())
    is_edited = last.calibration is not None and last.calibration.circle == "given"
    return last if len(names) == 1 and (is_edited or not is_guess) else None


def search_for(options: Options, picture: Picture) -> Search:
    """A search for the camera that some options ask for."""

    def search(_: Progress) -> Edit:
        return take_calibration(resolve_camera(options, picture).calibration)

    return search


def search_pixels(picture: Picture, conversion: Conversion | None, dual: bool) -> Search:
    """A search of the pixels, for one circle or for two."""
    return search_for(option_edits.ask_for_detection(conversion, dual), picture)


def search_file(picture: Picture, path: Path, index: int | None, dual: bool) -> Search:
    """A search of a calibration file. With `dual`, the rotation between two cameras is fitted."""

    def search(progress: Progress) -> Edit:
        request = files.with_cameras(CameraRequest(dual=dual), [path], index)
        return search_for(Options(request), picture)(progress)

    return search


def join_layers(
    scene: Scene, halves: Sequence[Layer], conversions: Sequence[Conversion | None]
) -> tuple[Layer, Search]:
    """A new source with two layers side by side, and its fit, which keeps two calibrations."""
    picture = Picture.join([replace(get_picture(layer), camera=None) for layer in halves])
    front, data = halves[0], picture.stack.array()
    layer = Image(
        data,
        name=" + ".join(half.name for half in halves),
        rgb=picture.stack.rgb,
        multiscale=False,
        metadata={INFO_KEY: LayerInfo(picture=picture, data=data)},
        **{name: getattr(front, name) for name in LOOKS},
        **results.inherit_axes(front) | {"scale": front.scale, "translate": front.translate},
    )
    scene.viewer.add_layer(layer)
    shaped = [
        apply_lens(conversion.settled_options.camera, conversion.calibration)
        for conversion in conversions
        if conversion and conversion.calibration
    ]
    known = [one for one in shaped if one.scale_known and isinstance(one.camera, Camera)]
    if len(known) < 2:
        return layer, search_pixels(picture, conversions[0], dual=True)
    request = CameraRequest(given=known[0], given_back=list_cameras(known[1].camera)[0], dual=True)
    return layer, search_for(Options(request), picture)


def search_gains(conversion: Conversion, picture: Picture) -> Search:
    """A search for a rig's gains. They are dropped if the rig has changed meanwhile."""

    def search(_: Progress) -> Edit:
        matched = resolve_camera(conversion.settled_options, picture).calibration
        return lambda now: now.settled_options.with_settings(
            given=matched if now.calibration == conversion.calibration else now.calibration
        )

    return search


def take_calibration(calibration: Calibration) -> Edit:
    return lambda conversion: option_edits.with_calibration(conversion, calibration)


def _borrow_camera(scene: Scene, layer: Layer) -> Conversion | None:
    """Labels, and a further channel, take the camera of the image that they lie on."""
    if isinstance(layer, Image):
        others = list_channels(layer, scene.viewer.layers)
    else:
        others = [other for other in scene.viewer.layers if is_aligned_with(other, layer)]
    return next(filter(None, (get_info(other).conversion for other in reversed(others))), None)
