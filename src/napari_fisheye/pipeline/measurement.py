"""Where the pipeline hands a picture to the measurement."""

from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.io import Picture
from napari_fisheye.pipeline.conversion import Conversion

_NORTH_UNUSED = "a panorama keeps its own longitudes, so the north that was given is not used"


def prepare_subject(picture: Picture, conversion: Conversion) -> Subject:
    """A picture with the camera and the corrections that were resolved for it."""
    is_north_unused = conversion.camera is None and bool(conversion.options.camera.north)
    return Subject(
        picture,
        conversion.correct(picture),
        conversion.source,
        conversion.origin,
        conversion.corrections_for(picture).record_for(picture),
        conversion.doubts + (_NORTH_UNUSED,) * is_north_unused,
    )
