import csv
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

from napari_fisheye import Camera, measure_labels, measure_rings
from napari_fisheye.analysis.measure import cells
from tests.commands import discs, run, start, write_discs
from tests.pipeline.test_batch import cluster  # noqa: F401

CIRCLE = "--center-x", 70, "--center-y", 48, "--radius", 40
KNOWN = *CIRCLE, "--fov", 180, "--mount", "up", "--north", 0
CAMERA = Camera.from_circle((100, 130), center=(48, 70), radius=40, yaw=180, pitch=90)
CHESTNUT = "--lens", "nikon-fc-e8", "--center-x", 1135.5, "--center-y", 851.5, "--radius", 754
HOW_IT_WAS_MADE = (
    "camera", "origin", "assumed", "uncertainty", "channel", "method", "corrections", "doubts",
)  # fmt: skip
PUBLISHED_GAPS = [0.0556, 0.0994, 0.0828, 0.0740, 0.0534, 0.0685]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def measured(*arguments, saying=()):
    """The table. The command must print one line for each of the words in `saying`."""
    status, _, lines = run("measure", *arguments, "-o", "out.csv", "--overwrite")
    assert (status, len(lines)) == (0, len(saying)), lines
    assert all(words in line for words, line in zip(saying, lines, strict=True)), lines
    return pd.read_csv("out.csv")


def write_stack(name, frames, **options):
    tifffile.imwrite(name, frames, photometric="minisblack", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("threshold", "tolerance"),
    # 107 of 255 after a gamma of 2.2 is a stored value of 171.8. sRGB is not quite that gamma.
    [(("--threshold", 171), 0.001), (("--threshold", "otsu", "--linearize"), 0.002)],
)
def test_the_chestnut_gives_what_hemispher_published(data, threshold, tolerance):
    arguments = data / "canopy/hemispher_chestnut_fce8.jpg", *CHESTNUT, *threshold
    arguments += "--mount", "up", "--north", 0
    gaps = measured(*arguments, "--rings", "0,10,20,30,40,50,60")["gap_fraction"]
    np.testing.assert_allclose(gaps, PUBLISHED_GAPS, atol=tolerance)
    table = measured(*arguments, "--rings", "0,15,30,45,60,75", "--sectors", 8, "--plot", "a.png")
    assert len(table) == 40
    np.testing.assert_allclose(table["leaf_area_index"], 3.65, atol=12 * tolerance)
    np.testing.assert_allclose(table["diffuse_transmission"], 0.0619, atol=tolerance / 2)
    np.testing.assert_allclose(table["true_leaf_area_index"], 3.86, atol=15 * tolerance)
    np.testing.assert_allclose(table["clumping"], 0.95, atol=0.005)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_every_frame_has_its_own_time(data):
    themis = data / "themis/themis_gill.pgm.gz"
    table = measured(themis, "--fov", 180, "--rings", 1, "--plot", "a.svg")
    times = pd.to_datetime(table["time"])
    assert times[0].floor("ms") == pd.Timestamp("2014-03-10T06:00:00.063Z")
    np.testing.assert_allclose(times.diff()[1:].dt.total_seconds(), 3, atol=0.1)
    assert table["frame"].tolist() == [*range(20)]
    assert "UTC" in Path("a.svg").read_text()


def test_the_table_holds_what_measure_rings_gives():
    write_stack("a.tif", frames := discs(40).reshape(20, 2, 100, 130))
    table = measured("a.tif", *KNOWN, "--rings", 3, "--sectors", 2)
    expected = measure_rings(frames, CAMERA, 3, 2)
    assert [*table] == ["file", "time", *expected, *HOW_IT_WAS_MADE]
    np.testing.assert_allclose(table[[*expected]], expected, rtol=1e-9)


def test_bad_files_are_reported_and_leave_no_rows():
    paths = write_discs(Path("in"), 3)
    paths[0].write_bytes(b"not a picture")
    write_stack(damaged := Path("in/frame1b.tif"), discs(60), compression="zlib")
    with tifffile.TiffFile(damaged) as tiff:
        offset = tiff.pages[50].dataoffsets[0]
    with damaged.open("r+b") as file:
        file.seek(offset)
        file.write(bytes(50))
    status, out, lines = run("measure", "in", "none*.tif", "-o", "out.csv", *KNOWN, "--rings", 1)
    assert (status, out) == (1, "2 measured, 3 failed\n")
    assert [line.split(":")[0] for line in lines] == ["none*.tif", str(paths[0]), str(damaged)]
    assert pd.read_csv("out.csv")["file"].tolist() == [str(path) for path in paths[1:]]


def test_no_table_is_written_if_nothing_is_measured():
    status, _, (line,) = run("measure", "missing.tif", "-o", "out.csv")
    assert (status, [*Path().iterdir()]) == (1, [])
    assert line.startswith("missing.tif: ")


def test_an_existing_table_is_kept():
    write_discs(Path("in"), 1)
    Path("out.csv").write_text("mine")
    assert run("measure", "in", "-o", "out.csv")[::2] == (
        1,
        ["out.csv: it exists; use --overwrite"],
    )
    assert Path("out.csv").read_text() == "mine"


def test_names_stay_text_and_still_lead_to_their_files():
    names = ["=1+1.tif", "+a.tif", "-b.tif", "@c.tif", "\td.tif", 'nan,"e"\n%s.tif', "ö.tif"]
    for name in names:
        tifffile.imwrite(name, discs(1)[0])
    table = measured(".", *KNOWN, "--rings", 1)
    assert sorted(Path(cell).name for cell in table["file"]) == sorted(names)
    assert not table["file"].str.match(r"[=+\-@\t]").any()


def test_grey_and_colour_files_share_a_table():
    Image.new("L", (130, 100), 5).save("a,1.png")
    Image.new("RGB", (130, 100), (1, 2, 3)).save("b.png")
    Image.new("L", (130, 100), 6).save("c.png")
    table = measured(".", *KNOWN, "--rings", 1)
    expected = [[5, np.nan], [np.nan, 3], [6, np.nan]]
    np.testing.assert_allclose(table[["mean", "mean_blue"]], expected)
    with Path("out.csv").open(newline="") as file:
        assert len({len(row) for row in csv.reader(file)}) == 1
    table = measured(".", *KNOWN, "--rings", 1, "--channel", "Green", saying=["it is grey"])
    assert table["mean"].tolist() == [5, 2, 6]


def test_a_palette_image_keeps_its_ids():
    ids = np.zeros((100, 130), np.uint8)
    ids[30:40, 60:70], ids[50:60, 70:90] = 3, 200
    image = Image.fromarray(ids)
    image.putpalette(np.random.default_rng(0).integers(0, 255, 768).tolist())
    image.save("labels.png")
    write_stack("a.tif", discs(2))
    table = measured("a.tif", *KNOWN, "--labels", "labels.png")
    expected = measure_labels(ids, CAMERA, discs(2))
    assert table["label"].tolist() == [3, 200] * 2
    np.testing.assert_allclose(table[[*expected]], expected, rtol=1e-9)
    write_stack("moving.tif", np.array([0 * ids, ids], np.float32))
    table = measured("a.tif", *KNOWN, "--labels", "moving.tif")
    np.testing.assert_allclose(table[[*expected]], expected[2:], rtol=1e-9)


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (np.ones((50, 65), np.uint8), "the labels in labels.tif have 65x50"),
        (np.ones((5, 100, 130), np.uint8), "holds 5 frames"),
        (np.full((100, 130), 0.5), "whole numbers"),
        (np.zeros((100, 130), np.uint8), "no labels"),
        (np.full((100, 130, 3), (1, 2, 3), np.uint8), "has colours"),
    ],
)
def test_unfit_labels_are_refused(labels, words):
    tifffile.imwrite("labels.tif", labels)
    (path,) = write_discs(Path("in"), 1)
    status, _, (line,) = run("measure", path, "-o", "out.csv", *KNOWN, "--labels", "labels.tif")
    assert status == 1
    assert words in line


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_masked_pixels_count_nowhere(monkeypatch, compiled):
    monkeypatch.setattr(cells, "_WORTH_COMPILING", 0 if compiled else math.inf)
    # The east is hidden by a very bright mast. Of the west, the north is sky.
    sky = np.full((100, 100), 10, np.uint16)
    sky[:50], sky[:, :50] = 200, 60000
    tifffile.imwrite("sky.tif", sky)
    tifffile.imwrite("mask.tif", (sky < 60000).astype(np.uint8))
    tifffile.imwrite("all.tif", np.ones(sky.shape, np.uint8))
    arguments = "sky.tif", "--mask", "mask.tif", "--radius", 50, "--fov", 180, "--mount", "up"
    arguments += "--north", 0
    table = measured(*arguments, "--threshold", "otsu", "--rings", 3, saying=["the horizon"])
    np.testing.assert_allclose(
        table[["threshold", "gap_fraction", "openness", "sky_view_factor"]],
        [[10, 0.5, 0.5, 0.5]] * 3,
    )
    assert table["solid_angle"].sum() == pytest.approx(math.pi, rel=2e-3)
    table = measured(*arguments, "--threshold", 100, "--cover", "--sectors", 4, "--rings", 1)
    np.testing.assert_allclose(table["cover"], [np.nan, np.nan, 0, 1])
    np.testing.assert_allclose(table["total_cover"], 0.5)
    assert "leaf_area_index" not in table
    (row,) = measured(*arguments, "--labels", "all.tif").itertuples()
    assert (row.mean, row.longitude, row.latitude) == pytest.approx((105, 270, 45), abs=0.1)


def test_the_fill_of_a_saved_panorama_is_pointed_out():
    write_discs(Path("in"), 2)
    assert run("convert", "in", "-o", "up", *KNOWN)[0] == 0
    assert measured("up")["solid_angle"].sum() == pytest.approx(4 * math.pi)
    assert run("convert", "in", "-o", "forward", *CIRCLE)[0] == 0
    table = measured("forward", saying=["only assumed: the lens", "fill counts as a value"])
    assert set(table["assumed"]) == {"lens up north"}


def test_each_file_gets_the_camera_beside_it():
    write_discs(Path("in"), 3)
    CAMERA.save("in/camera.fisheye.json")
    CAMERA.limited(120).save("in/frame1.fisheye.json")
    seen = measured("in", "--rings", 1, saying=["camera.fisheye.json"])["solid_angle"] / math.pi
    np.testing.assert_allclose(seen, [2, 1, 2], rtol=0.01)


def test_doubts_are_said_once():
    write_discs(Path("in"), 3)
    (line,) = run("measure", "in", "-o", "a.csv")[2]
    assert "only assumed" in line
    (line,) = run("measure", "in", "-o", "b.csv", *KNOWN, "--threshold", 60000, "--rings", "0,60")[
        2
    ]
    assert "no gap" in line
    write_stack("flat.tif", np.ones((2, 100, 130), np.uint8))
    (line,) = run("measure", "flat.tif", "-o", "c.csv", *KNOWN, "--threshold", "otsu")[2]
    assert "no threshold" in line
    assert pd.read_csv("c.csv")[["gap_fraction", "openness"]].isna().all(axis=None)


@pytest.mark.parametrize(
    "wrong",
    [
        ("--rings", "many"),
        ("--rings", "0"),
        ("--rings", "30,10"),
        ("--rings", "2000", "--sectors", "2000"),
        ("--sectors", "0"),
        ("--threshold", "nan"),
        ("--threshold", "best"),
        ("--channel", "pink"),
        ("--cover", "--channel", "blue"),
        ("--labels", "a.png", "--rings", "3"),
        ("--plot", "plot.xyz"),
        ("-o", "table.xlsx"),
    ],
)
def test_wrong_usage_is_one_line(wrong):
    status, _, lines = run("measure", "a.tif", "-o", "out.csv", *wrong)
    assert (status, len(lines)) == (2, 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(
    ("command", "suffix", "more"),
    [("measure", "csv", ("--threshold", 3600)), ("keogram", "tif", ())],
)
def test_a_cluster_gives_the_same_file(cluster, tmp_path, command, suffix, more):  # noqa: F811
    write_discs(tmp_path / "in", 5)
    write_stack("in/stack.tif", discs(70))
    arguments = command, "in", *KNOWN, *more
    alone = run(*arguments, "-o", f"alone.{suffix}")
    assert alone[0] == 0
    # In this process, the fixture's client would stand in for the command's own.
    address = cluster.scheduler.address
    with start(*arguments, "-o", f"shared.{suffix}", "--scheduler", address) as process:
        out, messages = process.communicate(timeout=120)
    assert (process.returncode, out, messages.replace("napari-fisheye: ", "").splitlines()) == alone
    assert Path(f"shared.{suffix}").read_bytes() == Path(f"alone.{suffix}").read_bytes()
    assert sum(cluster.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 5
