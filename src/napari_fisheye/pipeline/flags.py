"""Every flag of every command. Python's keywords, the help and the manual are made from these.

A keyword is its flag without the dashes. Most are named after a setting of `Options`. Nothing slow
is imported here, so that `--help` is quick.
"""

from pathlib import Path
from typing import Any, NamedTuple

Pair = tuple[float, float]


class Flag(NamedTuple):
    kind: Any
    metavar: str | None
    help: str
    can_be_negated: bool = False


class Group(NamedTuple):
    title: str
    flags: dict[str, Flag]
    note: str = ""

    def select(self, *names: str) -> "Group":
        return self._replace(flags={name: self.flags[name] for name in names})

    def replace_flags(self, **flags: Flag) -> "Group":
        return self._replace(flags=self.flags | flags)


def spell(keyword: str) -> str:
    """The flag for a keyword, such as --center-x for center_x."""
    return "--" + keyword.rstrip("_").replace("_", "-")


def _switch(help: str, can_be_negated: bool = False) -> Flag:
    return Flag(bool, None, help, can_be_negated)


def _results(metavar: str, help: str, /, **more: Flag) -> Group:
    overwrite = _switch("Replace existing results, but never an input.")
    flags = {"output": Flag(str, metavar, help), **more, "overwrite": overwrite}
    return Group("Where results go", flags)


def _plot(help: str) -> Group:
    note = "It is a PNG, JPEG, PDF or SVG file, and needs the extra plots."
    return Group("The plot", {"plot": Flag(Path, "FILE", help)}, note)


CAMERA = Group("The camera", {
    "calibrate": _switch(
        "First fit the camera to the pictures, as fit does. If that fails, nothing is made.", True
    ),
    "camera": Flag(
        list[str], "FILE",
        "A calibration, or the text of a .fisheye.json. With --dual, a second is the back lens's.",
    ),
    "camera_index": Flag(int, "N", "Which of the file's cameras to use, counted from 0."),
    "lens": Flag(str, "NAME", "A published lens, such as nikon-fc-e8. A wrong name lists them."),
    "fov": Flag(
        float, "DEGREES",
        "The field across the circle: 180 by default, or 195 with --dual. "
        "With --camera, it can only narrow the field.",
    ),
    "projection": Flag(
        str, "NAME", "equidistant (default), equisolid, stereographic, orthographic or rectilinear."
    ),
}, "Without --camera, NAME.fisheye.json or camera.fisheye.json beside an input is used. "
   "If nothing tells the field of view, 180 degrees are assumed, and you are told so.")  # fmt: skip

CIRCLE = Group("The image circle", {
    "center_x": Flag(float, "COLUMN", "The column of the circle's centre."),
    "center_y": Flag(float, "ROW", "The row of the circle's centre."),
    "radius": Flag(float, "PIXELS", "The circle's radius."),
}, "If you give none of these, the circle is detected. If you give only some, "
   "the others come from the largest circle that fits in the frame.")  # fmt: skip

ORIENTATION = Group("Orientation", {
    "level": _switch(
        "Stand each picture upright, by its tilt sensor or else by its straight edges. "
        "The heading stays, and a tilt that stars gave is kept.", True,
    ),
    "mount": Flag(str, "NAME", "forward (default), up or down."),
    "north": Flag(float, "DEGREES", "Clockwise from the image's top to north."),
    "yaw": Flag(float, "DEGREES", "Turns the camera right."),
    "pitch": Flag(float, "DEGREES", "Tilts the camera up."),
    "roll": Flag(float, "DEGREES", "Turns the camera clockwise."),
    "mirror": _switch("The image is flipped left to right.", True),
}, "A camera file keeps its own orientation, except for what these change.")  # fmt: skip

OBSERVATION = Group("Time and site", {
    "time": Flag(
        str, "ISO",
        "The middle of the first exposure, in UTC unless it names a zone. "
        "Later frames and files keep their distance from it.",
    ),
    "site": Flag(
        Pair, "LAT LON [METRES]", "Where the camera stands: degrees north and east, and its height."
    ),
    "site_height": Flag(float, "METRES", "The height of the site, if it does not follow --site."),
}, "These replace what the files say, in a fit and in every result.")  # fmt: skip

RIG = Group("Two lenses", {
    "dual": _switch("Two lenses, in one frame or in two files.", True),
    "hold_fov": _switch("Keep --fov as it is when the two lenses are fitted."),
    "swap": _switch("The second lens is the front."),
    "blend": _switch("Feather the overlaps (default).", True),
    "match_gains": _switch("Make the lenses equally bright (default).", True),
})  # fmt: skip

CORRECTIONS = Group("Corrections", {
    "dark": Flag(
        Path, "FILE",
        "What the sensor records without light, at the images' exposure and temperature. "
        "It may be a stack or a folder.",
    ),
    "flat": Flag(
        Path, "FILE",
        "What the camera records of a uniform field, with its own dark subtracted already. "
        "It may be a stack or a folder.",
    ),
    "vignetting": Flag(
        str, "C1,C2",
        "How the lens darkens toward its rim. The response is 1 + C1 t^2 + C2 t^4 + ..., "
        "where t is the angle off axis in radians.",
    ),
    "mask": Flag(Path, "FILE", "An image that is 0 where pixels are not to be used, as on a mast."),
    "linearize": _switch("Undo sRGB first, so that values are proportional to light.", True),
})  # fmt: skip

VIEW = Group("The view", {
    "to": Flag(
        str, "NAME",
        "equirect (default), rectilinear, cylinder, fisheye, cubemap, vr180, map or original.",
    ),
    "look": Flag(Pair, "LON LAT", "The direction at the centre of a view. Repeat it for several."),
    "view_fov": Flag(float, "DEGREES", "The field across a rectilinear, cylinder or fisheye view."),
    "altitude": Flag(float, "KM", "The height of the layer that a map shows."),
    "ring": Flag(int, "N", "N flat views around the horizon, or from each --look."),
    "faces": _switch("The six faces of a cube, as separate files."),
})  # fmt: skip

_SIZE = Group("Size and values", {
    "width": Flag(int, "PIXELS", "By default, the result is as fine as the lens's centre."),
    "height": Flag(int, "PIXELS", "By default, the steps are equal both ways."),
    "lon": Flag(Pair, "MIN MAX", "The left and right edges, in degrees."),
    "lat": Flag(Pair, "MIN MAX", "The bottom and top edges, in degrees."),
    "interpolation": Flag(str, "NAME", "auto (default), nearest, linear, cubic or area."),
    "fill": Flag(float, "VALUE", "Where the lens saw nothing. By default NaN, or 0 for integers."),
})  # fmt: skip

_INPUTS = Group("Inputs and frames", {
    "from_": Flag(str, "NAME", "fisheye, equirect or cubemap, whatever tags say."),
    "as_labels": _switch("The values are ids: never mix them, and keep a palette."),
    "keep_mosaic": _switch("Do not demosaic a FITS, TIFF or RAW frame of a colour sensor."),
    "every": Flag(int, "N", "Convert every Nth frame."),
    "stills": _switch("A numbered file for each frame, in any format."),
})  # fmt: skip

_RUNNING = Group("Running", {
    "engine": Flag(str, "NAME", "auto (default), skimage or numba. skimage compiles nothing."),
    "scheduler": Flag(str, "ADDRESS", "Run on this dask.distributed cluster."),
})  # fmt: skip

_LIKE = Group("Repeating a result", {
    "like": Flag(Path, "RESULT", "Repeat the settings that made this result. Typed flags win."),
}, "A dark, flat or mask that it names is looked for beside the result, beside the inputs, "
   "and in the working folder.")  # fmt: skip

EVIDENCE = Group("The evidence", {
    "stars": _switch("Fit to the stars of a night."),
    "sun": _switch("Fit to the sun in frames of a day."),
    "edges": _switch("Fit to straight edges, found unaided."),
    "chessboard": Flag(str, "COLSxROWS", "Fit to a board with these inner corners."),
    "points": Flag(Path, "CSV", "Fit to points with x, y, azimuth and elevation."),
    "maps": _switch("INPUT is a .sav sky map, or azimuth and elevation images."),
    "vignetting": _switch("Fit the vignetting to a picture of a uniform field."),
}, "With none of these, it tries stars and straight edges, "
   "and for several frames also a chessboard and the sun. "
   "It prints the uncertainty, what is assumed, the camera, and any warning that you must "
   "act on. If the pictures do not settle the camera, it fails and says what would help.",
)  # fmt: skip

FOR_VIGNETTING = Group("Only with --vignetting", {
    name: flag
    for name, flag in (CAMERA.flags | CIRCLE.flags | CORRECTIONS.flags).items()
    if name not in ("calibrate", "vignetting")
}, "The vignetting is fitted for a known camera, after the other corrections.")  # fmt: skip

_TO_SAVE = Group("The camera to save", {
    name: (CAMERA.flags | ORIENTATION.flags | RIG.flags)[name]
    for name in ("lens", "fov", "projection", "mount", "north", "mirror", "dual")
}, "It prints the circle, and whether it is sure of it. These flags add the rest.")  # fmt: skip

_MEASURES = Group("What to measure", {
    "rings": Flag(
        str, "N|EDGES",
        "A count of rings to 90 degrees (default 9), or edges such as 0,15,30,45,60,75.",
    ),
    "sectors": Flag(int, "N", "Divide each ring into equal sectors."),
    "labels": Flag(Path, "FILE", "Measure within this image's labels, not rings."),
    "threshold": Flag(
        str, "auto|otsu|VALUE",
        "Measure the mask that this makes, as the gap fraction. auto follows the sky's brightness "
        "in each direction. otsu finds one value for each frame, over all pixels in view.",
    ),
    "channel": Flag(
        str, "NAME",
        "blue, green, red, grey, red/blue, greenness or luminance. "
        "Default: blue with a threshold, and else all colours.",
    ),
    "cover": _switch("The mask is cover, not gaps. With no threshold, daytime cloud."),
})  # fmt: skip

_SKY_MASK = Group("The mask of the sky", {
    "threshold": Flag(str, "auto|otsu|VALUE", "What makes the mask, as in measure. Default: auto."),
    "channel": Flag(str, "NAME", "blue (default), or another channel of measure."),
})  # fmt: skip

_LINE = Group("The line", {
    "azimuth": Flag(float, "DEGREES", "The direction at the top. 0 is north (default), 90 east."),
})  # fmt: skip

_PAIR = Group("The two pictures", {
    "camera_a": Flag(list[str], "FILE", "The calibration of A alone."),
    "camera_b": Flag(list[str], "FILE", "The calibration of B alone."),
    "align": _switch("Turn B onto A by what both show."),
    "save_camera": Flag(Path, "FILE", "With --align, save B's turned camera."),
    "difference": Flag(Path, "FILE", "Write B less A as a panorama of floats."),
}, "All other flags hold for both pictures.")  # fmt: skip

_TO_CAMERA_FILE = _results("PATH", "Save the camera, as NAME.fisheye.json.")
_VERBOSE = _switch("Also print the rms error, and how the fit was made.")
_OF_A_MASK = {
    "totals": _switch("Write one row for each frame, with the mask's totals alone."),
    "save_mask": Flag(
        str,
        "PATH",
        "Also write the mask with its directions, to a file or a folder.",
    ),
}
_FIXED = ORIENTATION.select("mount", "north", "yaw", "pitch", "roll", "mirror")
_LOOKING_UP = _FIXED.replace_flags(
    mount=Flag(str, "NAME", "The camera looks up, which is the default.")
)
_OF_SERIES = OBSERVATION, RIG, CORRECTIONS, _INPUTS.select("from_", "keep_mosaic"), _RUNNING

COMMANDS = {
    "convert": (
        _results(
            "PATH", "A folder, or one file for all inputs.",
            format=Flag(str, "SUFFIX", "For a folder, such as tif. Default: the input's."),
        ).replace_flags(skip_existing=_switch("Leave existing results, to finish a job.")),
        _LIKE, CAMERA, CIRCLE, ORIENTATION, OBSERVATION, RIG, CORRECTIONS, VIEW, _SIZE, _INPUTS,
        _RUNNING,
    ),
    "fit": (
        _TO_CAMERA_FILE, EVIDENCE, FOR_VIGNETTING, _plot("Draw the matches and their errors."),
        ORIENTATION.select("level", "mount"), OBSERVATION, RIG.select("dual"),
        Group("Running", {"verbose": _VERBOSE}),
    ),
    "detect": (_TO_CAMERA_FILE, _TO_SAVE),
    "measure": (
        _results("TABLE.csv", "One table for all inputs.", **_OF_A_MASK), _MEASURES,
        _plot("Draw one frame by ring or by label, and several against time."),
        CAMERA, CIRCLE, _FIXED, *_OF_SERIES,
    ),
    "compare": (
        _results("TABLE.csv", "The table."), _PAIR, _MEASURES,
        _plot("Draw A, B and their difference."), CAMERA, CIRCLE, _FIXED, *_OF_SERIES,
    ),
    "keogram": (
        _results("FILE", "An image. TIFF and FITS hold any values."), _LINE,
        _plot("Also draw it with labelled axes."), CAMERA, CIRCLE, _LOOKING_UP, *_OF_SERIES,
    ),
    "sunlight": (
        _results(
            "TABLE.csv", "One table for all inputs. With --skyline, it may be left out.",
            **_OF_A_MASK,
            skyline=Flag(Path, "FILE", "Write one input's skyline at each degree of azimuth."),
            horizon=Flag(Path, "FILE", "Write that skyline as PVGIS takes it."),
        ),
        _SKY_MASK, _plot("Draw the sun's tracks and the mask on the first frame."),
        CAMERA, CIRCLE, _LOOKING_UP, *_OF_SERIES,
    ),
}  # fmt: skip


def list_flags(command: str) -> dict[str, Flag]:
    return {name: flag for group in COMMANDS[command] for name, flag in group.flags.items()}
