"""What was made from a source must follow its camera and its corrections, or say that it is old.

A view, a keogram and a table all register here, with the basis on which their work began.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

from napari.components import LayerList
from napari.layers import Layer

from napari_fisheye.plugin.layers.info import get_info, read_camera
from napari_fisheye.plugin.qt import messages

OUT_OF_DATE = " (out of date)"


def get_basis(source: Layer) -> Hashable:
    """All the settings of a source that change a direction, a value or a time."""
    conversion = get_info(source).conversion
    if conversion is None:
        return read_camera(source.metadata)
    options = conversion.options
    return conversion.source, conversion.origin, options.corrections, options.camera.observation


@dataclass
class _Dependent:
    source: Layer
    basis: Hashable
    remake: Callable[[], object] | None
    mark: Callable[[bool], object]
    asked_for: Hashable = None
    """The basis for which `remake` was last called. A failure is not tried again."""


class Dependents:
    def __init__(self, layers: LayerList) -> None:
        self._layers = layers
        self._tracked: dict[Hashable, _Dependent] = {}
        layers.events.removed.connect(self._on_removed)

    def track(
        self,
        thing: Hashable,
        source: Layer,
        basis: Hashable,
        remake: Callable[[], object] | None = None,
        mark: Callable[[bool], object] | None = None,
    ) -> None:
        """Keep `thing` true to `source`, the image at the root of its family.

        `remake` starts the work again, and ends in another call of `track`. `mark` is told whether
        the thing is out of date. A layer needs none, since its name says so.
        """
        mark = mark or partial(mark_layer, thing)
        self._tracked[thing] = _Dependent(source, basis, remake, mark, basis)
        self._check(self._tracked[thing], may_remake=True)

    def forget(self, thing: Hashable) -> None:
        self._tracked.pop(thing, None)

    def stop_remaking(self, thing: Hashable) -> None:
        """Its maker has gone, so from now on it is only marked."""
        if thing in self._tracked:
            self._tracked[thing].remake = None

    def is_out_of_date(self, thing: Hashable) -> bool:
        dependent = self._tracked.get(thing)
        return dependent is not None and dependent.basis != get_basis(dependent.source)

    def follow(self, source: Layer, is_settled: bool) -> None:
        """A source has new settings. While they are still changing, things are only marked."""
        for dependent in [x for x in self._tracked.values() if x.source is source]:
            self._check(dependent, may_remake=is_settled)

    def _check(self, dependent: _Dependent, may_remake: bool) -> None:
        basis = get_basis(dependent.source)
        dependent.mark(basis != dependent.basis)
        is_due = basis not in (dependent.basis, dependent.asked_for)
        if is_due and may_remake and dependent.remake:
            dependent.asked_for = basis
            messages.guard_slot(dependent.remake)()

    def _on_removed(self) -> None:
        self._tracked = {
            thing: dependent
            for thing, dependent in self._tracked.items()
            if dependent.source in self._layers
            and (not isinstance(thing, Layer) or thing in self._layers)
        }


def mark_layer(layer: Layer, is_out_of_date: bool) -> None:
    name = layer.name.replace(OUT_OF_DATE, "") + OUT_OF_DATE * is_out_of_date
    if name != layer.name:
        layer.name = name
