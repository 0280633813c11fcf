"""Tables and keograms say how they were made, for each input's own camera, time and site."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from napari_fisheye import Camera, make_keogram, measure_frames, measure_rings, read
from napari_fisheye.geometry.origin import Origin
from tests.commands import discs, run, write_discs

CAMERA = Camera.from_circle((100, 130), center=(48, 70), radius=40, yaw=180, pitch=90)
SURE = Origin("fit", "412 stars", assumed=(), uncertainty=0.08)
DOUBTFUL = Origin(
    "fit", "9 edges", assumed=("north",), uncertainty=1.5, doubts=("=1+1, few edges",)
)
LENS = "--center-x", 70, "--center-y", 48, "--radius", 40, "--fov", 180


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def two_cameras():
    """Their numbers are the same, and only their origins differ."""
    for folder, origin in ("a", SURE), ("b", DOUBTFUL):
        write_discs(Path(folder), 2)
        replace(CAMERA, origin=origin).save(f"{folder}/camera.fisheye.json")


def test_each_row_has_the_origin_of_its_own_camera(two_cameras):
    lines = run("measure", "a", "b", "-o", "out.csv", "--rings", 1, "--sectors", 2)[2]
    named, *doubts = lines
    assert "that of camera.fisheye.json" in named
    assert [line.split(":")[0] for line in doubts] == [str(Path("b/frame0.tif"))] * 2
    table = pd.read_csv("out.csv")[::4]
    assert table[["assumed", "uncertainty"]].to_numpy().tolist() == [
        ["nothing", 0.08],
        ["north", 1.5],
    ]
    assert table["doubts"].fillna("").tolist() == ["", "'=1+1; few edges"]
    assert "centre x 70 y 48; radius 40" in table["camera"][0]
    # A program that splits at commas still finds the same number of cells in each line.
    assert len({line.count(",") for line in Path("out.csv").read_text("utf-8").splitlines()}) == 1


def test_python_gets_the_commands_table(two_cameras):
    run("measure", "b", "-o", "out.csv", "--threshold", "otsu", "--sectors", 2)
    expected, table = pd.read_csv("out.csv"), measure_frames(read("b"), threshold="otsu", sectors=2)
    same = [name for name in table if name not in ("time", "doubts")]
    assert [*table] == [*expected]
    pd.testing.assert_frame_equal(table[same], expected[same], check_dtype=False)
    CAMERA.limited(120).save("a/camera.fisheye.json")
    with pytest.raises(ValueError, match="camera"):
        measure_frames(read(["a", "b"]))


def test_the_two_plain_functions_keep_their_columns_and_carry_the_origin():
    table = measure_rings(discs(1)[0], replace(CAMERA, origin=DOUBTFUL))
    assert (table.attrs["assumed"], table.attrs["uncertainty"]) == ("north", 1.5)
    assert table.to_numpy().dtype == float


@pytest.mark.parametrize(
    ("more", "assumed"),
    [
        ((), None),
        (("--threshold", 3500, "--rings", "0,60"), "which way is up"),
        (("--mount", "up"), None),
        (("--mount", "up", "--sectors", 4), "north"),
    ],
)
def test_only_the_assumptions_that_matter_are_said(more, assumed):
    write_discs(Path("in"), 2)
    lines = run("measure", "in", "-o", "out.csv", *LENS, *more)[2]
    assert [f"only assumed: {assumed}" in line for line in lines] == [True] * bool(assumed)


def test_a_keogram_of_two_cameras_has_the_doubts_of_both(two_cameras):
    assert run("keogram", "a", "b", "-o", "k.tif")[0] == 0
    origin = read("k.tif").origin
    assert (origin.assumed, origin.uncertainty, origin.doubts) == (("north",), 1.5, DOUBTFUL.doubts)
    assert make_keogram(read("b")).origin.assumed == ("north",)


def test_the_given_time_reaches_the_table_and_the_keogram():
    for minute in (10, 12):
        Image.new("L", (130, 100), minute).save(f"sky_20260131_22{minute}00.png")
    arguments = ".", *LENS, "--time", "2026-02-01T05:00:00+01:00"
    expected = [pd.Timestamp(f"2026-02-01T04:0{minute}Z") for minute in (0, 2)]
    run("measure", *arguments, "-o", "out/t.csv", "--rings", 1)
    assert pd.to_datetime(pd.read_csv("out/t.csv")["time"]).tolist() == expected
    run("keogram", *arguments, "-o", "out/k.tif")
    assert read("out/k.tif").list_times() == expected


def test_a_keogram_refuses_a_file_from_another_site():
    (path,) = write_discs(Path("in"), 1)
    for name, latitude in ("a", 60), ("b", 60.001), ("c", 64):
        run("convert", path, "-o", f"{name}.tif", *LENS, "--mount", "up", "--site", latitude, 20)
    status, out, lines = run("keogram", "a.tif", "b.tif", "c.tif", "-o", "k.tif")
    assert (status, out) == (1, "2 used, 1 failed\n")
    assert lines[-1].startswith("c.tif: its site is 64, 20")
    assert np.shape(read("k.tif").data)[1] == 2
