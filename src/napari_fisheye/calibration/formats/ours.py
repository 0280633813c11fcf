"""Our own `.fisheye.json`."""

from napari_fisheye.calibration.formats.common import Entry
from napari_fisheye.calibration.tree import Section
from napari_fisheye.geometry import Rig, stored

NAME = "napari-fisheye"


def read(tree: Section) -> list[Entry] | None:
    if tree.word("format", default="").lower() != stored.FORMAT:
        return None
    view, _ = stored.from_document(tree.values)
    if view is None:
        raise ValueError("the field camera is missing")
    is_rig = isinstance(view, Rig)
    return [Entry("rig" if is_rig else "camera", lambda: view, is_rig)]
