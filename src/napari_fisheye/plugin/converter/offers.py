"""A button that offers the next step, when the picture itself suggests one."""

from collections.abc import Callable
from functools import partial
from weakref import WeakKeyDictionary

from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.pipeline import like, option_edits, suggestions
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.pipeline.report import Remark
from napari_fisheye.plugin.converter import sources
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.converter.workspace import Workspace
from napari_fisheye.plugin.layers.info import get_info, has_pixels
from napari_fisheye.plugin.qt.background import Worker
from napari_fisheye.plugin.qt.wrapping_button import WrappingButton

_STYLE = "QPushButton { background: #1f6feb; color: white; font-weight: bold; padding: 5px; }"


class Offers:
    def __init__(
        self, workspace: Workspace, calibrate: Callable[[str], object], level: Callable[[], object]
    ) -> None:
        self._workspace, self._calibrate, self._level = workspace, calibrate, level
        self._worker = Worker()
        self._session: Session | None = None
        self._offer: Remark | None = None
        self._seen: WeakKeyDictionary[Session, Remark | None] = WeakKeyDictionary()
        """What a look at each source's pixels has found."""
        self.widget = WrappingButton("offer", "The picture suggests this step", self._accept)
        self.widget.native.setStyleSheet(_STYLE)
        self.widget.hide()

    @property
    def is_busy(self) -> bool:
        return self._worker.status is not None

    def show(self, session: Session | None) -> None:
        if session is not self._session:
            self._worker.cancel()
        self._session = session
        self._offer = self._suggest_source() or (self._suggest(session) if session else None)
        self.widget.show_text(self._offer.text if self._offer else "")
        self.widget.visible = self._offer is not None

    def _suggest_source(self) -> Remark | None:
        """A saved result that is selected can bring back its source, unless that is open."""
        layers = self._workspace.scene.viewer.layers
        if (layer := layers.selection.active) is None or not has_pixels(layer):
            return None
        info = get_info(layer)
        paths = like.find_sources(info.picture) if info.picture and info.parent is None else []
        opened = (x.picture.paths for x in self._workspace.sessions.values())
        if not paths or any(path.resolve() == paths[0].resolve() for x in opened for path in x[:1]):
            return None
        text = f"Bring back {paths[0].name}, with its camera and settings"
        return Remark(text, remedy=("like", info.picture))

    def _suggest(self, session: Session) -> Remark | None:
        conversion = session.conversion
        if (last := session.last_camera) and _is_better(last, session):
            return Remark("Use the last photograph's camera", remedy=("camera", last))
        if (step := suggestions.suggest_step(conversion)) or not suggestions.is_worth_a_look(
            conversion
        ):
            return step
        if session not in self._seen and not self.is_busy:
            self._look(session)
        return self._seen.get(session) or suggestions.suggest_lens(session.picture, conversion)

    def _look(self, session: Session) -> None:
        def done(step: Remark | None) -> None:
            self._seen[session] = step
            self.show(self._session)

        def fail(error: Exception) -> None:
            done(None)  # so that it is not tried again
            if not isinstance(error, ValueError):
                raise error

        picture, camera = session.picture, session.conversion.source
        assert isinstance(camera, Camera)
        self._worker.submit("", lambda _: suggestions.find_step(picture, camera), done, fail)

    def _accept(self) -> None:
        assert self._offer and self._offer.remedy
        (name, value), session = self._offer.remedy, self._session
        if name == "like":
            self._workspace.bring_back(value)
        elif name == "level":
            self._level()
        elif name == "calibrate":
            self._calibrate(value)
        elif session and name == "camera":
            session.edit(partial(option_edits.with_camera_of, other=value))
        elif session and name == "dual":
            search = sources.search_pixels(session.picture, session.conversion, dual=True)
            session.search("Looking for the circles", search)
        elif session and name == "from_":
            session.cancel()
            sources.mark_as_panorama(self._workspace.scene, session.source)
        elif session:
            session.edit(lambda now: option_edits.edit_setting(now, session.picture, name, value))


def _is_better(last: Conversion, session: Session) -> bool:
    """Whether the last photograph's camera knows more than the one that was found by itself."""
    now = session.conversion
    assert now.calibration is not None
    if now.calibration.origin is None:
        return not session.history.can_undo
    # Two lenses were joined. That is as good as the last join, unless the user has improved it.
    is_improved = last.origin is not None and last.origin.kind in ("given", "file")
    is_joined = isinstance(now.source, Rig) and now.calibration.is_fitted
    return is_improved and is_joined and session.is_saved and now.source != last.source
