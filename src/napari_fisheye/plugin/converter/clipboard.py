"""Copying what Export would write as a command, or as Python."""

from napari.layers import Labels, Layer
from qtpy.QtWidgets import QApplication

from napari_fisheye.pipeline import recipes, snippets
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.layers.live_result import LiveResult
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.qt import messages
from napari_fisheye.plugin.views.look_around import get_views


def copy(scene: Scene, subject: Session | Layer, as_python: bool) -> None:
    """`subject` is a source, for its panorama, or else the layer of another view."""
    if isinstance(subject, Session):
        subject.once_settled(lambda: _copy(subject.live, subject.conversion, as_python))
        return
    view = get_views(scene).behind(subject)
    if view is None or view.conversion is None or scene.parent_of(view.source) is not None:
        raise ValueError(f"{subject.name} is not made straight from a source; select one that is.")
    _copy(view, view.conversion, as_python)


def _copy(live: LiveResult, conversion: Conversion, as_python: bool) -> None:
    source, picture = live.source, live.picture()
    is_labels = isinstance(source, Labels)
    options = (conversion.for_labels() if is_labels else conversion).options
    flags = recipes.derive_flags(options, conversion.camera, picture)
    if is_labels:
        flags = {name: x for name, x in flags.items() if name != "vignetting"} | {"as_labels": True}
    if as_python:
        array = "" if picture.paths else f"viewer.layers[{source.name!r}].data"
        text = snippets.format_python(picture.paths, flags, array)
    else:
        text = snippets.format_command(picture, live.role, flags)
    QApplication.clipboard().setText(text)  # type: ignore[union-attr]
    messages.inform(f"The {'program' if as_python else 'command'} is on the clipboard.")
