"""The next step that a picture calls for. The viewer offers it, and nothing changes by itself."""

from napari_fisheye.calibration.presets import suggest_preset
from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.io import Picture
from napari_fisheye.pipeline.camera.evidence import sample_picture
from napari_fisheye.pipeline.camera.result import Calibration
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.pipeline.hints import seems_panorama
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.report import Remark

_LEVEL, _LOOKING_UP = ("level", True), ("mount", "up")


def suggest_step(conversion: Conversion) -> Remark | None:
    """The step that what is known of a camera calls for, in the words of a button."""
    calibration, origin = conversion.calibration, conversion.origin
    assert calibration is not None
    is_up_open = origin is not None and "up" in (origin.assumed or ())
    if isinstance(conversion.source, Rig):
        is_on_side = calibration.lies_on_side and is_up_open
        return Remark("It lies on its side: stand it up", remedy=_LEVEL) if is_on_side else None
    if calibration.has_twin:
        return Remark("Two lenses found: join them", remedy=("dual", True))
    if calibration.method == "edges" and is_up_open and calibration.up is None:
        return Remark("Stand it upright", remedy=_LEVEL)
    if is_up_open and calibration.up is not None and conversion.mount == "forward":
        return Remark("If the camera looks up, press here. If down, set Mount", remedy=_LOOKING_UP)
    return None


def is_worth_a_look(conversion: Conversion) -> bool:
    """Whether `find_step` may know a way to a better camera."""
    known = conversion.calibration
    is_calibrated = known is not None and known.origin is not None and known.scale_known
    return isinstance(conversion.source, Camera) and not is_calibrated


def find_step(picture: Picture, camera: Camera) -> Remark | None:
    """Like `suggest_step`, by a look at the pixels, which takes a moment."""
    from napari_fisheye.calibration.fit.edges import has_straight_edges
    from napari_fisheye.calibration.sky.peaks import looks_starry

    frame = picture.stack.read(len(picture.stack) // 2)
    if seems_panorama(picture, frame, Options()):
        return Remark("It is a panorama: use it as one", remedy=("from_", "equirect"))
    if looks_starry(frame):
        return Remark("Stars found: calibrate from them", remedy=("calibrate", "stars"))
    if has_straight_edges(frame, camera):
        return Remark("Straight edges found: calibrate from them", remedy=("calibrate", "edges"))
    return None


def suggest_lens(picture: Picture, conversion: Conversion) -> Remark | None:
    """The published lens that a file names, while nothing else tells the lens."""
    request, preset = conversion.options.camera, suggest_preset(picture.capture.lens_name)
    is_open = conversion.calibration is not None and conversion.calibration.origin is None
    if preset and is_open and (request.fov, request.lens) == (None, None):
        return Remark(f"Use the lens {preset.title}", remedy=("lens", preset.name))
    return None


def is_plain_pair(picture: Picture, pair: Calibration) -> bool:
    """Whether two lenses are joined without a question: their seam fits, or both rims are clear."""
    from napari_fisheye.calibration.detect.pair import find_two_circles

    if pair.circle == "found":
        return True
    circles = find_two_circles(sample_picture(picture), picture.pixel_aspect, picture.parts)[2]
    return all(circle.confident for circle in circles)
