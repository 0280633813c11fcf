"""Make the pictures of the README and the manual, from scenes that our own code draws.

Usage: scripts/headless scripts/pictures.py [NAME...]
"""

import os
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

import example_data
import numpy as np
import screenshots
from matplotlib.figure import Figure
from PIL import Image

from napari_fisheye import (
    Camera,
    Equirect,
    Rig,
    Warp,
    cli,
    detect_circle,
    fit_camera_to_edges,
    fit_camera_to_stars,
    fit_rig,
    read,
    to_equirect,
)
from napari_fisheye.analysis.graticule import make_graticule
from napari_fisheye.plugin.samples import make_night_picture, scenery

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
MARK, STAR = "#ff2d6d", "#ffd98a"


def run(command: str) -> None:
    try:
        cli.main([*command.split(), "--overwrite"])
    except SystemExit as stop:
        if stop.code:
            raise


def convert(arguments: str, output: str = "result.png") -> Any:
    run(f"convert {arguments} -o {output}")
    return read(output)


def new_figure(width: float, height: float) -> Figure:
    """The sizes are in hundreds of pixels. Text is large, since a page shrinks the picture."""
    return Figure(figsize=(width / 1.3, height / 1.3), dpi=130, layout="constrained")


def show(axes: Any, image: Any, title: str, **style: Any) -> None:
    axes.imshow(image, **style)
    axes.set(title=title, xticks=[], yticks=[])


def show_panorama(axes: Any, image: Any, grid: Equirect, title: str = "") -> None:
    axes.imshow(image, extent=(*grid.lon, *grid.lat))
    for set_ticks, (low, high) in ((axes.set_xticks, grid.lon), (axes.set_yticks, grid.lat)):
        ticks = range(30 * int(np.ceil(low / 30)), int(high) + 1, 30)
        set_ticks(ticks, [f"{tick}°" for tick in ticks], size=8)
    axes.grid(color="white", lw=0.4)
    axes.set_title(title)


def draw_overview() -> Figure:
    figure = new_figure(13, 4.3)
    photo, panorama, sky = figure.subplots(1, 3, width_ratios=(1, 1.43, 1))
    show(photo, read("photo.jpg").data[:, 58:958], "A tilted photograph")
    level = convert("photo.jpg --calibrate --level --lon -93 93 --lat -60 70")
    show_panorama(panorama, level.data, level.view, "Its level panorama, with nothing typed")
    night = make_night_picture()
    show(sky, (night.data / 255) ** 0.7, "A night sky, calibrated")
    for star in fit_camera_to_stars(night).stars.nsmallest(7, "magnitude").itertuples():
        sky.plot(star.col, star.row, "o", color=STAR, fillstyle="none", markeredgewidth=0.6)
        sky.text(star.col, star.row - 22, star.name, color=STAR, size=7, ha="center")
    sky.set_xlim(40, 1140)
    return figure


def draw_mounts() -> Figure:
    mounts = {
        "forward": (0, 0, Equirect(1000, lat=(-60, 60)), (60, 30)),
        "up": (180, 90, Equirect(1000, lon=(0, 360), lat=(0, 90)), (60, 30)),
        "down": (0, -90, Equirect(1000, lon=(0, 360), lat=(-90, 0)), (60, -30)),
    }
    figure = new_figure(10, 7.6)
    rows = figure.subplots(3, 2, width_ratios=(1, 3.2))
    for (left, right), (mount, (yaw, pitch, grid, dot)) in zip(rows, mounts.items(), strict=True):
        camera = Camera.from_circle((600, 600), radius=295, yaw=yaw, pitch=pitch)
        image = (
            scenery.draw_aurora(camera, 3)[1] if mount == "up" else scenery.draw_courtyard(camera)
        )
        show(left, image, f"--mount {mount}")
        left.plot(*make_graticule(camera, 30, mount).segments.T[::-1], color="white", lw=0.4)
        angles = "longitude and latitude" if mount == "forward" else "azimuth and elevation"
        show_panorama(right, to_equirect(image, camera, grid), grid, f"Its {angles}")
        for axes, place in ((left, camera.to_pixel(*dot)[::-1]), (right, dot)):
            axes.plot(*place, "o", color=MARK, markeredgecolor="white")
    return figure


def draw_views() -> Figure:
    lenses = [Camera.from_circle((800, 800), fov=195, yaw=yaw) for yaw in (0, 180)]
    Image.fromarray(np.hstack([scenery.draw_courtyard(lens) for lens in lenses])).save("both.png")
    Rig.side_by_side(lenses).save("both.fisheye.json")
    views = {
        "equirect": "",
        "rectilinear": "--look 25 0 --view-fov 100",
        "fisheye": "--look 180 90 --view-fov 200",
        "cylinder": "--lon -110 110 --lat -44 44",
        "cubemap": "",
    }
    figure = new_figure(12, 6.2)
    panels = figure.subplots(2, 3, width_ratios=(2, 1.42, 1.05)).ravel()
    for axes, (name, flags) in zip(panels, views.items(), strict=False):
        show(axes, convert(f"both.png --to {name} {flags} --width 720").data, f"--to {name}")
    aurora = convert(
        "night/sky_2212.fits --calibrate --dark dark.fits --to map --altitude 110", "map.tif"
    )
    panels[-1].imshow(
        aurora.data, extent=(*aurora.view.longitude, *aurora.view.latitude), aspect=2.9, vmax=1800
    )
    panels[-1].set(title="--to map (an aurora)", xlabel="degrees east", ylabel="degrees north")
    return figure


def draw_edges() -> Figure:
    photo = read("photo.jpg").data
    fit, circle = fit_camera_to_edges(photo), detect_circle(photo)
    assumed = Camera.from_circle(photo.shape[:2], center=circle.center, radius=circle.radius)
    level = convert("photo.jpg --calibrate --level").camera
    flat = Camera.from_circle((540, 720), radius=360, fov=140, projection="rectilinear")
    flat = Camera(flat.shape, flat.center, flat.focal, flat.lens)  # out to its corners
    figure = new_figure(13, 3.9)
    found, before, after = figure.subplots(1, 3, width_ratios=(1.11, 1.33, 1.33))
    show(found, photo, "The edges that were used")
    for edge in fit.edges:
        found.plot(*edge.T[::-1], color=MARK, lw=1)
    show(before, Warp(assumed, flat)(photo), "Before: the assumed camera")
    show(after, Warp(level, flat)(photo), "After --calibrate --level")
    return figure


def draw_seam() -> Figure:
    frame = read("dual.jpg").data
    lenses = [Camera.from_circle((700, 700), radius=345, fov=195, yaw=yaw) for yaw in (0, 180)]
    rigs = {"The nominal lenses": Rig.side_by_side(lenses), "The fitted lenses": fit_rig(frame)}
    figure = new_figure(13, 3.9)
    whole, *seams = figure.subplots(1, 3, width_ratios=(2, 1, 1))
    show(whole, frame, "One frame with two lenses")
    grid = Equirect(500, lon=(50, 130), lat=(-38, 42))
    for axes, (title, rig) in zip(seams, rigs.items(), strict=True):
        unblended = Rig(rig.cameras, blend=False)
        show(axes, Warp(unblended, grid)(frame), title, extent=(*grid.lon, *grid.lat))
        axes.set_xticks([90], ["the seam, not blended"])
    return figure


def draw_laws() -> Figure:
    figure = new_figure(7, 3.6)
    axes, angles = figure.subplots(), np.linspace(0, 89.9, 200)
    for law in ("orthographic", "equisolid", "equidistant", "stereographic"):
        camera = Camera.from_circle((201, 201), radius=100, projection=law)
        axes.plot(angles, camera.to_pixel(angles, 0)[1] / 100 - 1, label=law)
    axes.set(xlabel="degrees off axis", ylabel="radii from the centre")
    axes.set(xlim=(0, 90), ylim=(0, 1.02))
    axes.grid(lw=0.3)
    axes.legend()
    return figure


def draw_sun() -> np.ndarray:
    camera = "--mount up --north 0 --projection equisolid --fov 180"
    run(f"sunlight canopy.png -o sun.csv {camera} --site 50 8 --linearize --plot sun.png")
    return np.asarray(Image.open("sun.png").resize((1170, 675), Image.Resampling.LANCZOS))


PICTURES = {
    "overview": draw_overview,
    "mounts": draw_mounts,
    "views": draw_views,
    "edges": draw_edges,
    "seam": draw_seam,
    "laws": draw_laws,
    "sun": draw_sun,
    "viewer": screenshots.take_viewer,
    "all-sky": screenshots.take_all_sky,
    "canopy": screenshots.take_canopy,
    "compare": screenshots.take_compare,
    "robot": screenshots.take_robot,
}


def save(picture: Figure | np.ndarray, path: Path) -> None:
    """JPEG takes a third of PNG's room. With full colour resolution, text stays sharp."""
    quality = {"quality": 82, "subsampling": 0, "optimize": True}
    if isinstance(picture, Figure):
        picture.savefig(path, pil_kwargs=quality)
    else:
        Image.fromarray(picture[..., :3]).save(path, **quality)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PICTURES):
        sys.exit(f"There is no picture {min(unknown)}. The names are {', '.join(PICTURES)}.")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        os.environ["XDG_CONFIG_HOME"] = scratch  # so that no saved window layout shows
        example_data.draw_all(Path(scratch))
        for name in sys.argv[1:] or PICTURES:
            save(PICTURES[name](), IMAGES / f"{name}.jpg")
