"""A released manual imports `night_sky` from here."""

from napari_fisheye.plugin.samples.night_sky import draw_night_sky as night_sky

__all__ = ["night_sky"]
