"""The code in the manual runs, and gives what its example files were drawn with."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import napari_fisheye
from napari_fisheye import Camera, Equirect, GeoGrid, Lens, Rig, Warp, io
from napari_fisheye.plugin.samples import scenery
from tests import released
from tests.commands import run
from tests.helpers import psnr
from tests.manuals import run_blocks

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture
def follow(in_examples):
    return lambda page: run_blocks(read_page(page))


def read_page(page):
    return (ROOT / page).read_text("utf-8")


@pytest.mark.slow
def test_the_first_ten_minutes(follow):
    found = follow("docs/start.md")
    camera = found["result"].camera
    assert (camera.pitch, camera.roll, camera.fov) == pytest.approx((14, -9, 190), abs=1)
    assert (found["lon"], found["lat"]) == pytest.approx((42, 52), abs=1)  # where the sun is drawn
    flat = io.read("flat.jpg")
    assert psnr(flat.data, scenery.draw_courtyard(flat.view)) > 20


@pytest.mark.slow
def test_the_all_sky_page(follow):
    found = follow("docs/howto-all-sky.md")
    for camera in (found["fit"].camera, io.read("night.fits").camera):
        assert (*camera.center, camera.pitch) == pytest.approx((352, 366, 88), abs=0.3)
    cube, keogram = io.read("night.fits"), io.read("keogram.fits").data
    assert (cube.data.shape, cube.times[-1].minute, keogram.shape[1]) == ((15, 180, 720), 57, 15)
    # In the first frame, the aurora's hem is due north at an elevation of 30 degrees.
    northward = np.asarray(cube.data[0, :, :8]).min(axis=1)
    assert 90 - np.nanargmax(northward) / 2 == pytest.approx(30, abs=2)
    assert napari_fisheye.read("keogram.fits").times == cube.times
    assert io.read("map.tif").view.altitude_km == 110


@pytest.mark.slow
def test_the_canopy_page(follow):
    rings, table = follow("docs/howto-canopy.md")["rings"], pd.read_csv("gaps.csv")
    assert table["leaf_area_index"][0] == pytest.approx(2, rel=0.1)
    assert rings["mean"].tolist() == pytest.approx(table["gap_fraction"].tolist(), abs=0.01)


@pytest.mark.slow
def test_the_robot_page(follow):
    found = follow("docs/howto-robot.md")
    assert (found["bearing"], found["elevation"]) == pytest.approx((0, 0), abs=0.1)
    assert psnr(found["flat"], scenery.draw_courtyard(found["rightward"])) > 25
    assert io.read("level.png").camera == found["camera"]


@pytest.mark.slow
def test_the_360_page(follow):
    follow("docs/howto-360.md")
    front = io.read("level.jpg").camera.cameras[0]
    assert (front.pitch, front.roll) == pytest.approx((9, -6), abs=0.5)
    assert len([*Path("spheres").iterdir()]) == 2
    assert len([*Path("walk/images").glob("*/*")]) == 12
    around = io.read("around.jpg")
    assert psnr(around.data, scenery.draw_courtyard(around.view)) > 24


@pytest.mark.slow
def test_the_examples_of_every_command(follow):
    follow("docs/command.md")
    back = io.read("sphere.jpg").camera.cameras[1]
    assert (back.yaw % 360, back.pitch, back.roll) == pytest.approx((181.5, 1.2, -2), abs=0.3)
    assert len([*Path("panoramas").iterdir()]) == 15


@pytest.mark.slow
@pytest.mark.parametrize("page", ["DESCRIPTION.md", "README.md", "docs/python.md"])
def test_the_other_examples(follow, page):
    panorama = follow(page)["panorama"]
    assert (panorama.data if page == "README.md" else panorama).any()


@pytest.mark.slow
def test_the_references_are_those_of_the_code():
    pages = runpy.run_path(ROOT / "scripts/reference.py")["make_pages"]()
    stale = [path.name for path, text in pages.items() if read_page(path) != text]
    assert stale == [], "run scripts/docs"


@pytest.mark.slow
def test_the_examples_of_the_topics(follow):
    assert follow("docs/sky.md")["fit"].camera.pitch == pytest.approx(88, abs=0.05)
    assert follow("docs/edges.md")["fit"].camera.fov == pytest.approx(190, abs=1)
    zenith = follow("docs/levelling.md")["zenith"]
    assert zenith.lat == pytest.approx(73.4, abs=0.5)  # pitch 14, roll 9
    assert follow("docs/corrections.md")["corrected"][256, 256] == pytest.approx(1000, abs=1)
    # That pixel is 2.08 degrees north of the site, and 0.17 degrees east at a latitude of 64.5.
    assert follow("docs/views.md")["azimuth"] == pytest.approx(2.05, abs=0.05)


def test_every_public_name_is_in_the_reference():
    entries = re.findall(r"^#+ `([\w.]+)`$", read_page("docs/python.md"), re.M)
    methods = [
        f"{owner}.{name}" for owner, names in released.METHODS.items() for name in names.split()
    ]
    assert {*napari_fisheye.__all__, *methods} - set(entries) == {"__version__"}


@pytest.mark.parametrize("command", released.flags())
def test_help_begins_with_examples_and_groups_every_flag(command):
    text = run(command, "--help")[1]
    titles = re.findall(r"^(\w.*):$", text, re.M)
    assert titles[0] == "Examples"
    assert "Other flags" not in titles
    assert "<" not in text
    listed = re.findall(r"^  (-\S+?),?(?: /)?(?: (--\S+))?(?: |$)", text, re.M)
    flags = {flag.split()[0] for flag in released.flags()[command]}
    assert flags - {word for words in listed for word in words} == set()
    assert f"\n## {command}\n" in read_page("docs/command.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_use_only_public_names(page):
    prose = re.sub(r"```.*?```", "", read_page("docs/python.md"), flags=re.S)
    promised = re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", prose)))
    classes = Camera, Equirect, GeoGrid, Lens, Rig, Warp, io.Picture
    internal = {name for owner in classes for name in dir(owner)} - set(promised)
    blocks_and_calls = r"```py\w*\n.*?```|`[^`\n]*\([^`\n]*`"
    code = " ".join(re.findall(blocks_and_calls, read_page(page), re.S))
    assert re.findall(r"napari_fisheye\.\w+", code) == []
    assert set(re.findall(r"\.([a-z]\w*)", code)) & internal == set()


def test_the_readme_lists_every_page():
    unlisted = [page.name for page in PAGES if f"docs/{page.name}" not in read_page("README.md")]
    assert unlisted == ["README.md", "index.md"]


def test_every_picture_is_shown_and_can_be_drawn_again():
    pictures = sorted((ROOT / "docs/images").iterdir())
    shown = set(re.findall(r"images/([\w.-]+)\)", "".join(map(read_page, PAGES))))
    drawn = re.findall(r'^    "([\w-]+)": [\w.]+,$', read_page("scripts/pictures.py"), re.M)
    assert {path.name for path in pictures} == shown == {f"{name}.jpg" for name in drawn}


@pytest.mark.slow
def test_without_a_display_the_first_command_writes_the_sample(tmp_path):
    scripts = shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (scripts / "setup").write_text("#!/bin/sh\n")  # this environment is set up already
    (tmp_path / ".venv").symlink_to(sys.prefix)
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    environment["TMPDIR"] = str(tmp_path)
    said = subprocess.check_output([scripts / "view"], env=environment, text=True)
    assert io.read(said.splitlines()[-1]).view == Equirect(1764)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", read_page(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", read_page(path).lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings], target
