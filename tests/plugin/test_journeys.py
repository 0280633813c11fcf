"""Whole journeys from plain napari, through its real menus and dialogs, on a small screen.

Each leaves a screenshot in its temporary folder.
"""

import json
import time

import numpy as np
import pandas as pd
import pytest
from PIL import ImageGrab

from napari_fisheye import load_camera, read
from tests.cli.test_fit import error_at_the_stars
from tests.plugin.desktop import SCREEN, desktop

pytestmark = [pytest.mark.gui, pytest.mark.slow]


@pytest.fixture
def screen(tool, tmp_path, request):
    for name in ("Xvfb", "openbox", "xdotool"):
        tool(name)
    with desktop(tmp_path, request.param) as screen:
        yield screen
        width, height = screen.state["needs"]
        assert (width < SCREEN[0], height < SCREEN[1] - 30) == (True, True)
        ImageGrab.grab(xdisplay=screen._environment["DISPLAY"]).save(tmp_path / "screen.png")
        screen.choose("File", "Exit", "Close")
        discard_if_asked(screen)
        errors = screen.process.communicate(timeout=60)[1]
        assert (screen.process.returncode, "Traceback" in errors) == (0, False), errors


def discard_if_asked(screen):
    for _ in range(120):
        if screen.process.poll() is not None:
            return
        if place := json.loads(screen._report.read_text())["places"].get("Discard"):
            screen.xdotool("mousemove", *place, "click", 1)
        time.sleep(0.5)


def at_rest_with(text):
    return lambda state: not state["busy"] and any(text in shown for shown in state["texts"])


@pytest.mark.parametrize("screen", ["dark"], indirect=True)
def test_a_night_frame_is_calibrated_in_one_click_and_exported(screen, data, tmp_path):
    screen.open(data / "stars/cloudynight_010.fits.bz2")
    screen.click("Stars found")
    screen.wait_for(at_rest_with("stars, uncertainty"))
    screen.choose("Layers", "Measure", "Compare and measure")
    screen.wait_for(lambda state: "Compare" in state["docks"])
    screen.choose("Layers", "Transform", "Fisheye to panorama")
    screen.click("Export")
    screen.answer_file_dialog(tmp_path / "night")
    screen.wait_for(lambda _: (tmp_path / "night.fits").exists())
    saved = read(tmp_path / "night.fits")
    assert error_at_the_stars(saved.camera, data, "cloudynight_010.fits.bz2") < 0.1
    assert sorted(screen.state["docks"]) == ["Compare", "Converter"]


@pytest.mark.parametrize("screen", ["light"], indirect=True)
def test_the_second_photograph_is_the_one_that_is_measured(screen, data, tmp_path):
    def open_with_our_reader(path):
        screen.open(path)
        screen.click("OK")
        screen.wait_for(
            lambda state: f"{path.stem} panorama" in state["layers"] and not state["busy"]
        )

    open_with_our_reader(data / "allsky/fish2pano_night.jpg")
    screen.choose("Layers", "Measure", "Compare and measure")
    open_with_our_reader(data / "canopy/hemispher_chestnut_fce8.jpg")
    screen.click("tab Compare")
    screen.click("Measure", "Cover")
    screen.wait_for(at_rest_with("hemispher_chestnut_fce8: gap fraction"))
    screen.click("Save")
    screen.answer_file_dialog(tmp_path / "gaps")
    screen.wait_for(lambda _: (tmp_path / "gaps.csv").exists())
    # hemispheR finds 0.05 to 0.10 with the gamma undone; without that, more counts as sky.
    assert pd.read_csv(tmp_path / "gaps.csv")["mean"][:6].between(0.04, 0.2).all()


@pytest.mark.parametrize("screen", ["dark"], indirect=True)
def test_a_daytime_photograph_is_calibrated_and_levelled(screen, data, tmp_path):
    screen.open(data / "buildings/kitchen.jpg")
    screen.click("OK", "Straight edges found")
    screen.wait_for(at_rest_with("straight edges, uncertainty"))
    screen.click("Stand it upright")
    screen.wait_for(at_rest_with("levelled by"))
    screen.place_of("If the camera looks up")
    screen.click("Export")
    screen.answer_file_dialog(tmp_path / "level")
    screen.wait_for(lambda _: (tmp_path / "level.jpg").exists())
    fitted, truth = (
        read(tmp_path / "level.jpg").camera,
        load_camera(data / "buildings/kitchen.json"),
    )
    assert fitted.origin.assumed == ("up", "north")  # a kitchen has no sky
    pixels = truth.to_pixel([-70, -35, 0, 35, 70, 0, 0], [0, 0, 0, 0, 0, -50, 50])
    found = fitted.oriented(0, 0, 0).to_lonlat(*pixels)
    np.testing.assert_allclose(found, truth.to_lonlat(*pixels), atol=1.5)


@pytest.mark.parametrize("screen", ["light"], indirect=True)
def test_a_360_photograph_is_joined_stood_up_and_looked_around_in(screen, data, tmp_path):
    screen.open(data / "sphere/gear360_sideways.jpg")
    screen.click("OK", "It lies on its side")
    screen.wait_for(at_rest_with("levelled by"))
    screen.click("Export panorama")
    screen.answer_file_dialog(tmp_path / "sphere")
    screen.wait_for(lambda _: (tmp_path / "sphere.jpg").exists())
    blue = read(tmp_path / "sphere.jpg").data[..., 2]
    assert blue[: len(blue) // 3].mean() > 1.5 * blue[-len(blue) // 3 :].mean()
    screen.click("Look around")
    screen.wait_for(lambda state: "gear360_sideways rectilinear view" in state["layers"])
    screen.wait_for(lambda state: not state["busy"])
    x, y = screen.place_of("layer gear360_sideways rectilinear view")
    screen.xdotool("mousemove", x, y, "mousedown", 1)
    for step in range(1, 5):
        screen.xdotool("mousemove", x - 15 * step, y, "sleep", 0.1)
    screen.xdotool("mouseup", 1)
    screen.wait_for(lambda state: not state["busy"] and state["yaws"][-1] > 5)
    screen.click("Export rectilinear view")
    screen.answer_file_dialog(tmp_path / "view")
    screen.wait_for(lambda _: (tmp_path / "view.jpg").exists())
    assert read(tmp_path / "view.jpg").view.projection == "rectilinear"


@pytest.mark.parametrize("screen", ["dark"], indirect=True)
def test_a_changed_camera_outlives_a_slip_of_the_hand(screen, data):
    screen.choose("Layers", "Transform", "Fisheye to panorama")
    screen.click("Open…")
    screen.answer_file_dialog(data / "allsky/fish2pano_night.jpg")
    screen.wait_for(at_rest_with("pixels"))
    screen.fill("mount", "up")
    screen.wait_for(lambda state: set(state["yaws"]) == {180})
    screen.xdotool("key", "ctrl+z")
    screen.wait_for(lambda state: set(state["yaws"]) == {0})
    screen.xdotool("key", "ctrl+shift+z")
    screen.wait_for(lambda state: set(state["yaws"]) == {180})
    screen.choose("File", "Exit", "Close")
    screen.wait_for(at_rest_with("The camera of fish2pano_night is not saved"))
    screen.click("Cancel")
    screen.wait_for(lambda state: "Discard" not in state["places"])
    assert set(screen.state["yaws"]) == {180}
