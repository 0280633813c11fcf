"""A canopy survey from plain napari, by the mouse and the keys. It leaves a screenshot."""

import shutil

import pandas as pd
import pytest

from tests.plugin.test_journeys import at_rest_with, screen  # noqa: F401

pytestmark = [pytest.mark.gui, pytest.mark.slow]


@pytest.mark.parametrize("screen", ["dark"], indirect=True)
def test_a_survey_reaches_the_leaf_area_that_hemispher_published(screen, data, tmp_path):  # noqa: F811
    def open_plot(name):
        screen.open(shutil.copy(data / "canopy/hemispher_chestnut_fce8.jpg", tmp_path / name))
        screen.click("OK")
        screen.wait_for(lambda state: f"{name[:-4]} panorama" in state["layers"])
        screen.wait_for(lambda state: not state["busy"])

    def switch_linearize():
        screen.click("tab Fisheye")
        screen.xdotool("mousemove", *screen.place_of("Corrections"), "click", "--repeat", 9, 5)
        x, y = screen.place_of("Linearize")
        screen.xdotool("mousemove", x - 90, y, "click", 1, "click", "--repeat", 9, 4)  # on its text
        screen.click("tab Compare")

    open_plot("plot1.jpg")
    screen.fill("mount", "up")
    screen.click("Lens")
    screen.fill("lens", "Nikon FC-E8")
    for name, value in ("center_x", 1135.5), ("center_y", 851.5), ("radius", 754):
        screen.fill(name, value)
    screen.choose("Layers", "Measure", "Compare and measure")
    screen.click("Measure")
    for name, value in ("rings", 5), ("zenith_limit", 75):
        screen.fill(name, value)
    screen.click("tab Fisheye", "Corrections")
    switch_linearize()
    screen.click("Cover")
    screen.wait_for(at_rest_with("half of the sky's level"))
    screen.click("Otsu")
    screen.wait_for(at_rest_with("leaf area index 3.67"))
    switch_linearize()
    screen.wait_for(at_rest_with("leaf area index 3.08"))
    screen.fill("threshold", 171)
    screen.wait_for(at_rest_with("leaf area index 3.65"))
    open_plot("plot2.jpg")
    screen.click("tab Fisheye", "Use the last")
    screen.wait_for(lambda state: not state["busy"])
    screen.click("tab Compare", "All open images", "Cover")
    screen.wait_for(at_rest_with("2 images: gap fraction"))
    screen.click("Save")
    screen.answer_file_dialog(tmp_path / "survey")
    screen.wait_for(lambda _: (tmp_path / "survey.csv").exists())
    assert pd.read_csv(tmp_path / "survey.csv")["leaf_area_index"].round(2).tolist() == [3.65] * 2
