"""The picture of a comparison."""

from typing import Any

import numpy as np

from napari_fisheye.analysis import figures
from napari_fisheye.analysis.comparison import Comparison, find_limits
from napari_fisheye.analysis.measure.channels import extract_channel


def plot_comparison(both: Comparison) -> Any:
    """The first frames of A and B with one grey scale, and their difference."""
    grid = both.choose_grid(1200)
    a, b = (extract_channel(frame, "grey")[0] for frame in both.resample(0, grid))
    shared, reach = find_limits(a, b), find_limits(np.abs(b - a))[1]
    panels = {"A": (a, "gray", *shared), "B": (b, "gray", *shared)}
    panels["B less A"] = b - a, "RdBu_r", -reach, reach
    figure = figures.make_figure(9, min(1.2 + 21 * grid.height / grid.width, 14))
    for axes, (title, (values, colours, low, high)) in zip(
        figure.subplots(3, sharex=True), panels.items(), strict=True
    ):
        image = axes.imshow(values, colours, vmin=low, vmax=high, extent=(*grid.lon, *grid.lat))
        axes.set(title=title, xlabel="longitude (°)", ylabel="latitude (°)", facecolor="tan")
        axes.label_outer()
        figure.colorbar(image)
    return figure
