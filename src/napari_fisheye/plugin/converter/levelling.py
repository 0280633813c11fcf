"""Standing a picture upright: by its own straight edges, or by clicks on its horizon or zenith."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_fisheye._utils.progress import Progress
from napari_fisheye.geometry import Equirect
from napari_fisheye.geometry.zenith import Zenith
from napari_fisheye.pipeline import option_edits
from napari_fisheye.pipeline.camera import levelling
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.converter.sources import Edit
from napari_fisheye.plugin.layers.info import get_picture, get_view
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.overlays.guides import Label, get_guides
from napari_fisheye.plugin.overlays.pointer import COLOR, Direction, find_under_cursor, is_click
from napari_fisheye.plugin.qt import messages
from napari_fisheye.plugin.qt.background import Worker
from napari_fisheye.plugin.qt.parts import button, row
from napari_fisheye.plugin.views.look_around import get_views

_SPHERE = Equirect(360)
_ADVICE = "To do it by hand, use Click the horizon under Orientation."


class LevelSection:
    """It works on the converter's source, unless `opened_result` gives a finished panorama."""

    TOOLTIP = "Stand the picture upright, by the camera's tilt sensor or by its straight edges"

    def __init__(
        self,
        scene: Scene,
        current: Callable[[], Session],
        opened_result: Callable[[], Layer | None],
    ) -> None:
        self._scene, self._current, self._opened_result = scene, current, opened_result
        self.worker = Worker()
        self._wanted = 0
        self._clicks: list[tuple[Direction, np.ndarray]] = []
        self._subject: Session | Layer | None = None
        far_apart, above = "Click two points on it, far apart", "Click the point straight above"
        self.by_hand = row(
            button("horizon", "Click the horizon", far_apart, partial(self._ask, 2, far_apart)),
            button("zenith", "Click the zenith", above, partial(self._ask, 1, above)),
        )

    def level(self) -> None:
        if (panorama := self._opened_result()) is not None:
            find = partial(_find_up, get_picture(panorama), get_view(panorama))
            self.worker.submit("Levelling", find, partial(self._level_panorama, panorama))
            return
        session = self._current()

        def start() -> None:
            before, picture = session.conversion, session.picture

            def search(progress: Progress) -> Edit:
                up = _find_up(picture, before.source, progress)
                return partial(option_edits.with_up, up=up, found_in=before)

            session.search("Levelling", search)
            session.convert()

        session.once_settled(start)

    def stop(self) -> None:
        """Drop the search, and any clicks so far."""
        self.worker.cancel()
        if self._wanted:
            self._wanted, self._clicks, self._subject = 0, [], None
            self._scene.viewer.mouse_drag_callbacks.remove(self._on_press)
            get_guides(self._scene).remove(self._paint)

    def _ask(self, count: int, how: str) -> None:
        self.stop()
        subject = self._opened_result()
        if subject is None:
            subject = self._current()
            subject.once_converted(bool)
        self._wanted, self._subject = count, subject
        self._scene.viewer.mouse_drag_callbacks.append(self._on_press)
        get_guides(self._scene).add(self._paint)
        messages.inform(f"{how}, on the picture or on its panorama.")

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        found, place, subject = find_under_cursor(self._scene), event.position[-2:], self._subject
        root = subject.source if isinstance(subject, Session) else subject
        if found is None or self._scene.root_of(found[0]) is not root:
            return
        if (yield from is_click(event)) and self._wanted:
            self._clicks.append((found[1], np.array(place)))
            get_guides(self._scene).refresh()
            if len(self._clicks) == self._wanted:
                messages.guard_slot(self._level_by_clicks)()

    def _level_by_clicks(self) -> None:
        from napari_fisheye.calibration.fit.level import locate_zenith

        subject, directions = self._subject, np.array([click[0] for click in self._clicks])
        self.stop()
        pixels = np.column_stack(_SPHERE.to_pixel(*directions.T))
        up = locate_zenith(_SPHERE, pixels)
        if isinstance(subject, Session):
            subject.edit(partial(option_edits.with_up, up=up, found_in=subject.conversion))
        elif subject is not None:
            self._level_panorama(subject, up)

    def _level_panorama(self, panorama: Layer, up: Zenith) -> None:
        get_views(self._scene).level(panorama, up)
        messages.inform(messages.as_sentence(levelling.describe_levelling(up)))
        for doubt in up.doubts:
            messages.warn(f"{panorama.name}: {doubt}")

    def _paint(self, scene: Scene) -> Iterator[Label]:
        for _, place in self._clicks:
            yield Label(place, "horizon", COLOR, has_ring=True, is_foremost=True)


def _find_up(picture: Any, view: Any, _: Progress) -> Zenith:
    try:
        return levelling.find_up(picture, view)
    except ValueError as error:
        raise ValueError(f"{messages.as_sentence(str(error))} {_ADVICE}") from None
