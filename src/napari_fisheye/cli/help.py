"""What `--help` shows beside the flags' own lines: examples, and the flags in groups.

`scripts/reference.py` makes docs/command.md from the same.
"""

from typing import Any

from typer.core import TyperCommand

from napari_fisheye.pipeline.flags import COMMANDS

PROGRAM = "napari-fisheye"

EXAMPLES = {
    "view": {
        "Try a sample": "",
        "A photograph beside its panorama": "photo.jpg",
        "A folder of frames, as one stack": "night",
    },
    "convert": {
        "Find the lens and the tilt in a photograph, and make a level panorama": (
            "photo.jpg -o panorama.jpg --calibrate --level"
        ),
        "A panorama for each frame of a night, calibrated from its stars": (
            "night -o panoramas --calibrate --dark dark.fits"
        ),
        "Join the two lenses of a 360 camera": "dual.jpg -o sphere.jpg --dual",
        "Do to another file what was done for that result, at another size": (
            "dual.jpg -o small.jpg --like sphere.jpg --width 512"
        ),
    },
    "detect": {
        "Print the circle": "photo.jpg",
        "Save a camera with a lens that you know": (
            "canopy.png -o canopy.fisheye.json --mount up --projection equisolid --fov 180"
        ),
        "Fit two lenses once, for every shot of a 360 camera": (
            "dual.jpg -o dual.fisheye.json --dual"
        ),
    },
    "fit": {
        "From a night's stars, for all the pictures of its folder": (
            "night -o night/camera.fisheye.json --plot fit.png"
        ),
        "From the straight edges of a room or a building": (
            "photo.jpg -o photo.fisheye.json --edges"
        ),
        "With a time and a site in place of the file's": (
            "night/sky_2200.fits --time 2026-01-03T22:00 --site 69.66 18.94"
        ),
    },
    "measure": {
        "The mean value in rings, for each frame": "night -o rings.csv --mount up",
        "Gap fraction and leaf area": (
            "canopy.png -o gaps.csv --mount up --projection equisolid --fov 180 \\\n"
            "--threshold auto --rings 0,15,30,45,60,75 --save-mask mask.png"
        ),
        "Four sectors of each ring, after a dark frame": (
            "night -o sectors.csv --camera night/camera.fisheye.json --dark dark.fits --sectors 4"
        ),
    },
    "compare": {
        "The gaps that opened and closed, after the tripod was put back": (
            "canopy.png autumn.png -o change.csv --mount up --projection equisolid \\\n"
            "--fov 180 --align --threshold 150 --plot change.png"
        ),
    },
    "keogram": {
        "From north to south": "night -o keogram.fits --plot keogram.png",
        "From east to west": "night -o east.fits --camera night/camera.fisheye.json --azimuth 90",
    },
    "sunlight": {
        "Under a canopy, with north at the top of the photograph": (
            "canopy.png -o sun.csv --site 50 8 --north 0 --projection equisolid --fov 180"
        ),
        "The skyline, and the sun's tracks on the picture": (
            "canopy.png -o open.csv --site 50 8 --camera canopy.fisheye.json --north 0 \\\n"
            "--horizon horizon.txt --plot tracks.png"
        ),
    },
}


class CommandWithGroups(TyperCommand):
    """Its help begins with examples, and lists the flags by topic."""

    def list_examples(self) -> list[str]:
        """The lines of the examples, as a shell takes them."""
        lines = []
        for purpose, arguments in EXAMPLES[str(self.name)].items():
            first, *rest = f"{PROGRAM} {self.name} {arguments}".strip().splitlines()
            lines += [f"# {purpose}", first, *(f"    {line}" for line in rest)]
        return lines

    def group_flags(self, ctx: Any) -> dict[tuple[str, str], list[tuple[str, str]]]:
        """The spelling and the help of each flag, by the title and the note of its group."""
        records = {
            parameter.name: parameter.get_help_record(ctx) for parameter in self.get_params(ctx)
        }
        groups: dict[tuple[str, str], list[Any]] = {
            (group.title, group.note): [records[name] for name in group.flags]
            for group in COMMANDS.get(str(self.name), ())
        }
        groups.setdefault(("Running", ""), []).append(records["help"])
        return groups

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [
            f"{argument.metavar}..." if argument.required else f"[{argument.metavar}...]"
            for argument in self.params
            if argument.param_type_name == "argument"
        ]
        arguments = ["A B"] if self.name == "compare" else arguments
        needed = [
            f"{flag.opts[0]} {flag.metavar}"
            for flag in self.params
            if flag.param_type_name == "option" and flag.required
        ]
        has_more = len(self.params) > len(arguments) + len(needed)
        return [*arguments, *needed, *(["[FLAGS]"] if has_more else [])]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for line in self.list_examples():
                formatter.write(f"  {line}\n")  # not wrapped, so that it can be copied
        for (title, note), rows in self.group_flags(ctx).items():
            with formatter.section(title):
                if note:
                    formatter.write_text(note)
                    formatter.write_paragraph()
                formatter.write_dl(rows)
