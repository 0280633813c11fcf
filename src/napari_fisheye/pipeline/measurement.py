"""Where the pipeline hands a picture to the measurement."""

from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.io import Picture
from napari_fisheye.pipeline.conversion import Conversion


def prepare_subject(picture: Picture, conversion: Conversion) -> Subject:
    """A picture with the camera and the corrections that were resolved for it."""
    return Subject(
        picture,
        conversion.correct(picture),
        conversion.source,
        conversion.origin,
        conversion.corrections_for(picture).record_for(picture),
        conversion.doubts,
    )
