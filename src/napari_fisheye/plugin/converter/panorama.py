"""A source's live panorama. Showing it also gives the source its camera."""

from pathlib import Path

from napari.layers import Layer

from napari_fisheye.io import Picture
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.plugin.layers.info import attach_info, get_info, get_pixels
from napari_fisheye.plugin.layers.live_result import LiveResult
from napari_fisheye.plugin.layers.results import PANORAMA, Result
from napari_fisheye.plugin.layers.scene import Scene


class LivePanorama(LiveResult):
    def __init__(self, scene: Scene, source: Layer) -> None:
        super().__init__(scene, source, PANORAMA)
        self.published: Conversion | None = None
        """The last conversion that it gave to its source."""
        self._replaced: tuple[Conversion, list[Layer], list[Result]] | None = None

    @property
    def has_begun(self) -> bool:
        """Whether a panorama has been asked for, so that changes are to be followed."""
        return bool(self.conversion or get_info(self.source).conversion)

    def preview(self, conversion: Conversion) -> None:
        self._remember_results()
        super().preview(conversion)

    def undo_preview(self) -> Conversion | None:
        """Stop, and put back what a preview replaced. Returns the conversion that goes with it."""
        self.stop()
        previews = [layer for layer in self.layers if get_info(layer).complete]
        if previews and (replaced := self._replaced):
            self._show(*replaced)
            return replaced[0]
        for layer in previews:
            self._scene.viewer.layers.remove(layer)
        return None

    def results_to_export(self, conversion: Conversion, path: Path) -> dict[Path, Picture]:
        """What an export to `path` writes. The names of several channels' files are numbered."""
        made = [
            channel.conversion.to_write(channel.picture, path)
            for channel in self._channels(conversion, self._sources)
        ]
        if len(made) == 1:
            return {path: made[0]}
        return {path.with_stem(f"{path.stem}_{n}"): one for n, one in enumerate(made, start=1)}

    def _remember_results(self) -> None:
        conversion, sources, layers = get_info(self.source).conversion, self._sources, self.layers
        if (
            conversion
            and len(layers) == len(sources)
            and not any(get_info(x).complete for x in layers)
        ):
            made = [
                Result(get_pixels(layer), conversion, self.picture(source))
                for layer, source in zip(layers, sources, strict=True)
            ]
            self._replaced = conversion, sources, made

    def _show_channel(
        self, conversion: Conversion, source: Layer, result: Result, sources: list[Layer]
    ) -> None:
        # With its camera, a source can be saved as a panorama, compared and measured.
        info = attach_info(source)
        info.picture, info.data = self.picture(source), get_pixels(source)
        info.conversion = self.published = conversion
        source.metadata["camera"] = conversion.source
        self._scene.last_conversions[conversion.source.shape] = conversion, info.picture.capture
        super()._show_channel(conversion, source, result, sources)
        if not result.complete:
            self._replaced = None
        self._scene.dependents.follow(source, is_settled=not result.complete)
