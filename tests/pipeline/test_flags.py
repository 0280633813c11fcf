"""No flag is ignored in silence. The cases are made from the declarations, so new flags join."""

import hashlib
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_fisheye import Camera, Equirect, Rig, write
from napari_fisheye.io import read
from napari_fisheye.pipeline.flags import list_flags, spell
from tests.commands import discs, run

EXAMPLES = {
    "format": "png", "like": "earlier.tif", "camera": "other.fisheye.json", "camera_index": "1",
    "lens": "nikon-fc-e8", "fov": "150", "projection": "equisolid", "center_x": "60",
    "center_y": "40", "radius": "30", "mount": "down", "north": "30", "yaw": "20", "pitch": "70",
    "roll": "10", "time": "2026-01-03T22:00", "site": "10 20", "site_height": "300",
    "dark": "dark.tif", "flat": "flat.tif", "vignetting": "-0.1", "mask": "mask.tif",
    "to": "original", "look": "10 20", "view_fov": "50", "altitude": "90", "ring": "2",
    "width": "40", "height": "10", "lon": "0 90", "lat": "10 40", "interpolation": "nearest",
    "fill": "7", "from_": "equirect", "every": "2", "rings": "3", "sectors": "2",
    "labels": "mask.tif", "threshold": "3500", "channel": "red", "azimuth": "90",
    "plot": "out/plot.png", "horizon": "out/horizon.txt", "skyline": "out/skyline.txt",
    "save_mask": "out/mask.tif", "difference": "out/difference.tif",
    "camera_a": "other.fisheye.json", "camera_b": "other.fisheye.json",
    "save_camera": "out/b.fisheye.json",
}  # fmt: skip
# These change no result by design, and have tests of their own.
ELSEWHERE = {"output", "overwrite", "skip_existing", "scheduler", "engine"}
BASES = {
    "convert": "-o out --lat -90 90",
    "measure": "-o out/table.csv",
    "compare": "calibrated.tif -o out/table.csv",
    "keogram": "-o out/keogram.tif --azimuth 30",
    "sunlight": "-o out/table.csv --site 50 8",
    "detect": "",
}
INPUTS = {
    "fisheye": "plain.tif",
    "calibrated": "calibrated.tif",
    "rig": "rig.tif",
    "panorama": "panorama.tif",
}
CASES = [
    pytest.param(command, kind, name, id=f"{command}-{kind}-{name}")
    for command in BASES
    for kind in (INPUTS if command in ("convert", "measure") else ["fisheye"])
    for name in list_flags(command)
    if name not in ELSEWHERE
]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flags")
    frame = discs(1)[0]
    for name, pixels in {
        "plain": frame,
        "calibrated": frame,
        "rig": np.hstack([frame[:, 20:120], frame[::-1, 20:120] // 2]),
        "dark": np.full_like(frame, 100),
        "flat": 1 + np.indices(frame.shape, "u2")[0],
        "mask": (np.indices(frame.shape)[0] > 40).astype("u1"),
    }.items():
        tifffile.imwrite(folder / f"{name}.tif", pixels)
    camera = Camera.from_circle(frame.shape, center=(48, 70), radius=40, yaw=180, pitch=90)
    camera.save(folder / "calibrated.fisheye.json")
    camera.limited(100).save(folder / "other.fisheye.json")
    lenses = [Camera.from_circle((100, 100), radius=38, fov=170, yaw=yaw) for yaw in (0, 130)]
    Rig.side_by_side(lenses).save(folder / "rig.fisheye.json")
    write(folder / "panorama.tif", frame[20:70, 20:120], Equirect(100))
    assert run("convert", folder / "plain.tif", "-o", folder / "earlier.tif", "--width", 24)[0] == 0
    return folder


def try_command(*words):
    """Its messages, and all that it made. A recipe would show a flag that had no effect."""
    shutil.rmtree("out", ignore_errors=True)
    status, printed, lines = run(*words)
    made = [status, printed]
    for path in sorted(Path("out").rglob("*.*")):
        if path.suffix == ".tif":
            picture = read(path)
            told = picture.view, picture.camera, picture.origin, picture.site, picture.times
            made += [path, told, hashlib.sha256(picture.stack.read(0).tobytes()).digest()]
        else:
            made += [path, path.read_bytes()]
    return made, lines


@pytest.fixture(scope="module")
def without_flag():
    return {}


def test_every_flag_that_takes_a_value_has_an_example():
    flags = {name: flag for command in BASES for name, flag in list_flags(command).items()}
    assert {name for name, flag in flags.items() if flag.kind is not bool} - ELSEWHERE == {
        *EXAMPLES
    }


@pytest.mark.slow
@pytest.mark.parametrize(("command", "kind", "name"), CASES)
def test_a_flag_takes_effect_or_a_line_names_it(
    files, without_flag, monkeypatch, command, kind, name
):
    monkeypatch.chdir(files)
    base = command, INPUTS[kind], *BASES[command].split()
    if base not in without_flag:
        without_flag[base] = try_command(*base)
    before, said = without_flag[base]
    assert before[0] == 0, said
    flag = spell(f"no_{name}" if name in ("blend", "match_gains") else name)
    value = EXAMPLES.get(name, "")
    # These two would only say what the file says already.
    flag = "--no-dual" if (kind, name) == ("rig", "dual") else flag
    value = "fisheye" if (kind, name) == ("panorama", "from_") else value
    after, lines = try_command(*base, flag, *value.split())
    is_named = any(flag in line.replace(",", " ").split() for line in lines if line not in said)
    assert after != before or is_named, os.linesep.join(lines)


@pytest.mark.parametrize(
    ("flags", "line"),
    [
        ("--swap", "it has one lens; --swap is not used"),
        ("--swap --no-blend", "it has one lens; --swap and --no-blend are not used"),
        ("--camera-index 1", "no --camera file is given; --camera-index is not used"),
        ("--every 2", "it is one frame; --every is not used"),
    ],
)
def test_an_idle_flag_gets_one_line_and_the_command_still_runs(files, tmp_path, flags, line):
    source = files / "plain.tif"
    result = run("convert", source, "-o", tmp_path / "a.tif", "--fov", 180, *flags.split())
    assert result == (0, "", [f"{source}: {line}"])


@pytest.mark.parametrize("name", [name for name in list_flags("fit") if name not in ELSEWHERE])
def test_a_flag_of_fit_takes_effect_or_a_line_names_it(files, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    camera = Camera.from_circle((100, 130), center=(48, 70), radius=40, yaw=180, pitch=80)
    directions = [(20, 35), (75, 60), (140, 25), (200, 50), (265, 30), (320, 70)]
    rows = ["{:.2f},{:.2f},{},{}".format(*camera.to_pixel(*one), *one) for one in directions]
    Path("points.csv").write_text("\n".join(["y,x,azimuth,elevation", *rows]))
    Path("fewer.csv").write_text("\n".join(["y,x,azimuth,elevation", *rows[1:]]))
    base = "fit", files / "plain.tif", "--points", "points.csv"
    own = {
        "points": "fewer.csv",
        "chessboard": "8x6",
        "vignetting": "",
        "site_height": "3 --site 1 2",
    }
    flag = spell(name)
    after, lines = try_command(*base, flag, *(EXAMPLES | own).get(name, "").split())
    is_named = any(flag in line for line in lines)
    assert is_named or (after[0] == 0 and after != try_command(*base)[0])
