"""The converter's section for fitting a camera, and for loading and saving one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import Widget
from napari.layers import Points

from napari_fisheye._utils.progress import Progress
from napari_fisheye.calibration.fit import CameraFit
from napari_fisheye.calibration.formats.point_table import read_points
from napari_fisheye.calibration.sky.ephemeris import check_site, format_site
from napari_fisheye.geometry import Camera, Rig
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.io import formats
from napari_fisheye.pipeline.camera import files, fits
from napari_fisheye.pipeline.camera.result import Calibration
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.pipeline.options import Options
from napari_fisheye.plugin.converter import evidence_layers, sources
from napari_fisheye.plugin.converter.controls import Controls
from napari_fisheye.plugin.converter.session import Session
from napari_fisheye.plugin.layers.info import current_frame, get_info
from napari_fisheye.plugin.layers.scene import Scene
from napari_fisheye.plugin.overlays.guides import Label, Lines, get_guides
from napari_fisheye.plugin.overlays.matches import draw_matches
from napari_fisheye.plugin.qt import dialogs, messages
from napari_fisheye.plugin.qt.messages import guard_slot
from napari_fisheye.plugin.qt.parts import button, choice, form, offer, row, text_label

_AUTOMATIC, _TRACES = "automatic", "traced edges"


class CalibrationSection:
    TOOLTIP = "Fit the camera to stars, the sun, a chessboard, or straight edges"

    def __init__(
        self, parent: Widget, controls: Controls, scene: Scene, current: Callable[[], Session]
    ) -> None:
        self._parent, self._scene, self._current = parent, scene, current
        self._controls = controls
        self._session: Session | None = None
        self._path = Path()
        self._fits: WeakKeyDictionary[Session, CameraFit] = WeakKeyDictionary()
        self._drawn: CameraFit | None = None
        scene.viewer.dims.events.point.connect(self._on_frame)
        self.parts = self._parts()
        self.vignetting_button = button(
            "fit_vignetting",
            "Fit the vignetting",
            "This picture shows a uniform field",
            self.fit_vignetting,
        )

    def _parts(self) -> Sequence[Widget]:
        self._method = choice(
            "method",
            "Evidence",
            "What Calibrate fits the camera to",
            (_AUTOMATIC, *fits.METHODS, _TRACES),
        )
        self._points = choice("points", "Points", "A layer with the features azimuth and elevation")
        self._camera = choice("camera", "Camera", "Which of the file's cameras to use")
        self._camera.changed.connect(guard_slot(lambda: self._use(self._camera.value)))
        how = "Click along an edge, and double-click at its end"
        edges = row(
            button("trace", "Trace edges", how, partial(self.trace, evidence_layers.EDGES)),
            button(
                "trace_upright",
                "Trace upright",
                how,
                partial(self.trace, evidence_layers.UPRIGHT_EDGES),
            ),
        )
        points = row(
            button("new_points", "New", "A layer for landmarks", self.new_points),
            button("csv", "From CSV…", "Columns x, y, azimuth and elevation", self._ask_points),
            button("fit", "Fit", "Fit the camera to 4 or more points", self.fit),
        )
        storage = row(
            button("load", "Load…", "Any calibration file; or drop it here", self._ask_load),
            button("save", "Save…", "Write the camera as a .fisheye.json file", self._ask_save),
            button("maps", "Fit to maps…", "Images of azimuth and elevation", self._ask_maps),
        )
        known = form(self._method, *self._controls.lines_in("calibration"))
        self._notes = text_label("notes")
        layout = [
            self._notes,
            known,
            edges,
            form(self._points),
            points,
            storage,
            form(self._camera),
        ]
        self._camera.hide()
        return layout

    def follow_layers(self) -> None:
        layers = self._scene.viewer.layers
        offer(
            self._points,
            [x for x in layers if isinstance(x, Points) and not get_info(x).is_overlay],
        )

    def show(self, session: Session | None) -> None:
        """Draw the evidence of a fit for as long as its camera is in use."""
        if session is not self._session:
            self._session = session
            self._camera.hide()
            self._show_what_the_file_says(session)
        fit = self._fits.get(session) if session else None
        origin = session.conversion.origin if session else None
        # A stated north or a levelling changes the origin, but not what the fit has matched.
        self._drawn = fit if fit and origin and fit.origin.rms == origin.rms else None
        calibration = session.conversion.calibration if session else None
        notes = calibration.notes if calibration and calibration.is_fitted else ()
        self._notes.value = " ".join(map(messages.as_sentence, notes))
        self._notes.visible = bool(notes)
        guides = get_guides(self._scene)
        (guides.add if self._drawn else guides.remove)(self._paint)

    def calibrate(self, method: str | None = None) -> None:
        session, method = self._current(), method or self._method.value
        initial, picture = _single(session), session.picture
        traces = list(evidence_layers.read_traced_edges(self._scene, session.source))
        if method == _TRACES or (method in (_AUTOMATIC, "edges") and traces):
            index = current_frame(session.source, self._scene.viewer.dims.point)
            self._fit(
                "edges",
                lambda: fits.fit_to_traces(
                    picture.stack.read(index), traces, initial, method == _TRACES
                ),
            )
            return
        request = replace(
            session.conversion.options.camera, method=None if method == _AUTOMATIC else method
        )
        name = session.source.name

        def fit(progress: Progress) -> Calibration:
            try:
                return fits.fit_picture(picture, request, progress)
            except ValueError as error:
                where = " with Trace edges, under Calibration" * str(error).endswith("long edges")
                raise ValueError(f"{name}: {error}{where}") from None

        self._search(fit)

    def trace(self, name: str) -> None:
        evidence_layers.start_tracing(self._scene, self._current().source, name)
        messages.inform("Click along an edge, and double-click at its end. Then press Calibrate.")

    def new_points(self) -> None:
        none = np.empty((0, 2))
        self._add_points(evidence_layers.KNOWN_POINTS, none, none).mode = "add"
        messages.inform("Click each point; type its angles in Layers > Metadata > Features table.")

    def fit(self) -> None:
        """Fit the camera to the chosen layer of known points."""
        from napari_fisheye.calibration.fit.points import fit_camera

        session = self._current()
        self.follow_layers()
        if self._points.value is None:
            raise ValueError("Fit needs a Points layer with azimuth and elevation features.")
        points, initial = (
            evidence_layers.read_known_points(self._points.value, session.source),
            _single(session),
        )
        self._fit("points", lambda: fit_camera(*points, initial))

    def fit_to_maps(self, *paths: Path) -> None:
        shape = _single(self._current()).shape
        self._fit("maps", lambda: fits.fit_to_map_files(paths, shape))

    def fit_vignetting(self) -> None:
        session = self._current()
        conversion, picture = session.conversion, session.picture

        def search(_: Progress) -> sources.Edit:
            from napari_fisheye.pipeline.flat_field import fit_to_flat_field

            fit = fit_to_flat_field(conversion.settled_options, picture)[1]

            def edit(now: Conversion) -> Options:
                messages.inform(messages.as_sentence(str(fit)))
                for warning in fit.warnings:
                    messages.warn(f"{session.source.name}: {warning}")
                return now.settled_options.with_settings(vignetting=fit.vignetting)

            return edit

        session.search("Fitting the vignetting", search)

    def load(self, path: Path) -> None:
        """Take a calibration, a sky map, or a CSV file of known points."""
        if path.suffix.lower() in (".csv", ".tsv"):
            self.load_points(path)
        elif path.suffix.lower() == ".sav":
            self.fit_to_maps(path)
        else:
            choices, self._path = files.list_choices(path), path
            with self._camera.changed.blocked():
                self._camera.choices = choices
                self._camera.native.setCurrentIndex(
                    len(choices) - 1 if choices[-1][1] is None else 0
                )
            self._camera.visible = len(choices) > 1
            self._use(None)

    def load_points(self, path: Path) -> None:
        self._add_points(formats.get_stem(path), *read_points(path))
        self.fit()

    def save(self, path: Path) -> None:
        self._current().save(path)

    def _fit(self, method: str, fit_camera: Callable[[], CameraFit]) -> None:
        self._search(lambda _: fits.to_calibration(fit_camera(), method))

    def _search(self, find: Callable[[Progress], Calibration]) -> None:
        session = self._current()

        def search(progress: Progress) -> sources.Edit:
            calibration = find(progress)
            if calibration.fit and calibration.method != "maps":
                self._fits[session] = calibration.fit
            return sources.take_calibration(calibration)

        session.search("Calibrating", search)
        session.convert()

    def _use(self, index: int | None) -> None:
        session = self._current()
        # One of several cameras that is picked by hand stands alone.
        dual = isinstance(session.conversion.source, Rig) and index is None
        search = sources.search_file(session.picture, self._path, index, dual)
        session.search("Loading", search, is_from_file=True)

    def _add_points(self, name: str, pixels: Floats, lonlat: Floats) -> Points:
        layer = evidence_layers.add_points(
            self._scene, self._current().source, name, pixels, lonlat
        )
        self.follow_layers()
        self._points.value = layer
        return layer

    def _paint(self, scene: Scene) -> Iterator[Lines | Label]:
        if self._session and self._drawn:
            yield from draw_matches(scene, self._session.source, self._drawn)

    def _on_frame(self) -> None:
        if self._drawn:
            get_guides(self._scene).refresh()

    def _show_what_the_file_says(self, session: Session | None) -> None:
        time, site = (
            (session.picture.capture.time, session.picture.site) if session else (None, None)
        )
        self._controls["time"].native.setPlaceholderText(time or "not known")
        self._controls["site"].native.setPlaceholderText(
            format_site(check_site(site)) if site else "not known"
        )

    def _ask(self, title: str, kinds: str = "") -> Path | None:
        return dialogs.ask_to_open(self._parent, title, self._current().folder, kinds)

    def _ask_load(self) -> None:
        if path := self._ask("Load a calibration"):
            self.load(path)

    def _ask_save(self) -> None:
        ask_to_save_camera(self._parent, self._current())

    def _ask_points(self) -> None:
        if path := self._ask("Load known points", "Tables (*.csv *.CSV *.tsv *.txt);;All (*)"):
            self.load_points(path)

    def _ask_maps(self) -> None:
        first = self._ask("The azimuth map, or a .sav sky map")
        if first and first.suffix.lower() == ".sav":
            self.fit_to_maps(first)
        elif first and (second := self._ask("The elevation map")):
            self.fit_to_maps(first, second)


def ask_to_save_camera(parent: Any, session: Session) -> bool:
    """Whether the user has named a file, and the camera is now in it."""
    start, kinds = session.folder / f"camera{files.SUFFIX}", (files.SUFFIX, ".json")
    if path := dialogs.ask_to_save(
        parent, f"Save the camera of {session.source.name}", start, {"Camera": kinds}
    ):
        session.save(path)
    return path is not None


def _single(session: Session) -> Camera:
    if not isinstance(session.conversion.source, Camera):
        raise ValueError("A fit is for one lens; set Lenses to one.")
    return session.conversion.source
