"""A button that offers the next step, when the picture itself suggests one."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from napari_fisheye.calibration.presets import suggest_preset
from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.pipeline import hints, option_edits
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.plugin.converter import sources
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.qt.background import Worker
from napari_fisheye.plugin.qt.wrapping_button import WrappingButton

_STYLE = "QPushButton { background: #1f6feb; color: white; font-weight: bold; padding: 5px; }"


class Offer(NamedTuple):
    text: str
    accept: Callable[[], object]


class Offers:
    def __init__(
        self, scene: Scene, calibrate: Callable[[str], object], level: Callable[[], object]
    ) -> None:
        self._scene, self._calibrate, self._level = scene, calibrate, level
        self._worker = Worker()
        self._session: Session | None = None
        self._offer: Offer | None = None
        self._seen: WeakKeyDictionary[Session, dict[str, Any]] = WeakKeyDictionary()
        """What was looked for in each source's pixels, and what was found."""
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
        self._offer = self._offer_for(session) if session else None
        self.widget.show_text(self._offer.text if self._offer else "")
        self.widget.visible = self._offer is not None

    def _accept(self) -> None:
        if self._offer:
            self._offer.accept()

    def _offer_for(self, session: Session) -> Offer | None:
        conversion, picture = session.conversion, session.picture
        options, source = conversion.options.camera, conversion.source
        calibration = conversion.calibration
        assert calibration is not None
        if (last := session.last_camera) and _is_better(last, session):
            edit = partial(option_edits.with_camera_of, other=last)
            return Offer("Use the last photograph's camera", partial(session.edit, edit))
        if isinstance(source, Rig):
            is_open = conversion.origin and "up" in (conversion.origin.assumed or ())
            if not (calibration.lies_on_side and is_open):
                return None
            return Offer("It lies on its side: stand it up", self._level)
        if calibration.has_twin:
            search = sources.search_pixels(picture, conversion, dual=True)
            title = "Looking for the circles"
            return Offer("Two lenses found: join them", partial(session.search, title, search))
        if calibration.origin is not None and calibration.scale_known:
            origin = conversion.origin
            is_tilted = origin and origin.kind == "fit" and "up" in (origin.assumed or ())
            is_by_edges = is_tilted and "edges" in calibration.origin.detail
            return Offer("Stand it upright", self._level) if is_by_edges else None
        if self._get_or_start(session, "panorama", partial(hints.is_untagged_panorama, picture)):
            return Offer(
                "It is a panorama: use it as one", partial(self._take_as_panorama, session)
            )
        if self._get_or_start(session, "stars", partial(hints.shows_stars, picture)):
            return Offer("Stars found: calibrate from them", partial(self._calibrate, "stars"))
        assert isinstance(source, Camera)
        if self._get_or_start(session, "edges", partial(hints.shows_edges, picture, source)):
            return Offer(
                "Straight edges found: calibrate from them", partial(self._calibrate, "edges")
            )
        preset = suggest_preset(picture.capture.lens_name)
        if preset and calibration.origin is None and (options.fov, options.lens) == (None, None):
            return Offer(f"Use the lens {preset.title}", self._make_setter("lens", preset.name))
        return None

    def _get_or_start(self, session: Session, name: str, look: Callable[[], Any]) -> Any:
        """What `look` gives. The first time, it is started in the background and gives None."""
        seen = self._seen.setdefault(session, {})

        def done(answer: Any) -> None:
            seen[name] = answer
            self.show(self._session)

        def fail(error: Exception) -> None:
            done(None)  # so that it is not tried again
            if not isinstance(error, ValueError):
                raise error

        if name not in seen and not self.is_busy:
            self._worker.submit("", lambda _: look(), done, fail)
        return seen.get(name)

    def _take_as_panorama(self, session: Session) -> None:
        session.cancel()
        sources.mark_as_panorama(self._scene, session.source)

    def _make_setter(self, name: str, value: Any) -> Callable[[], None]:
        session = self._session
        assert session is not None
        return partial(
            session.edit, lambda now: option_edits.edit_setting(now, session.picture, name, value)
        )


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
