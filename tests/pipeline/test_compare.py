"""Comparing two pictures. The scenes are functions of direction, so the answers are known."""

import math
import pickle
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_fisheye import Camera, Equirect, Rig, compare, convert, load_camera, read
from napari_fisheye.analysis.comparison import Comparison
from napari_fisheye.analysis.measure.request import Measures
from napari_fisheye.analysis.measure.subject import Subject
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.io import Picture, Stack
from tests.commands import run
from tests.manuals import run_blocks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

UP = Camera.from_circle((120, 120), yaw=180, pitch=90)
OTHER = Camera.from_circle((150, 170), fov=200, projection="equisolid", yaw=70, pitch=84)
SKY = Camera.from_circle((400, 400), yaw=180, pitch=90)


def rays_of(view):
    lon, lat = np.radians(view.to_lonlat(*np.indices(view.shape)))
    return np.nan_to_num([np.cos(lat) * np.sin(lon), np.cos(lat) * np.cos(lon), np.sin(lat)])


def draw_texture(rays, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(100,) * 3), 0.8)
    return (120 + 300 * ndimage.map_coordinates(noise, 50 + 45 * rays, order=1)).clip(0, 255)


def degrees_between(first, second):
    return np.degrees(Rotation.from_matrix(first.rotation @ second.rotation.T).magnitude())


def test_the_numbers_are_weighted_by_solid_angle():
    # Over a hemisphere, the height z of a direction is uniform from 0 to 1.
    a, b = rays_of(UP)[2], rays_of(OTHER)[2] ** 2
    row = compare(a, b, camera_a=UP, camera_b=OTHER, rings=1).iloc[0]
    names = ["mean_a", "mean_b", "difference", "rms_difference", "correlation"]
    expected = [1 / 2, 1 / 3, -1 / 6, math.sqrt(1 / 30), math.sqrt(15) / 4]
    assert row[names].tolist() == pytest.approx(expected, abs=0.002)


def test_integers_do_not_wrap_and_other_scales_are_a_doubt():
    a, b = np.full(UP.shape, 60000, "u2"), np.full(OTHER.shape, 10, "u1")
    row = compare(a, b, camera_a=UP, camera_b=OTHER, rings=1).iloc[0]
    assert [row["difference"], row["rms_difference"]] == pytest.approx([-59990, 59990])
    assert math.isnan(row["correlation"])
    assert "different scales" in row["doubts"]


def test_only_what_both_saw_counts_and_a_panorama_has_no_fill(tmp_path):
    narrow = Camera.from_circle((80, 80), fov=120, yaw=180, pitch=90)
    convert(np.full((80, 80), 90, "u1"), tmp_path / "b.png", camera=narrow, lat=(-90, 90))
    a = np.where(rays_of(UP)[2] > 0.4, 100, 0).astype("u1")
    row = compare(a, tmp_path / "b.png", camera_a=UP, rings=1).iloc[0]
    assert row["solid_angle"] == pytest.approx(math.pi, rel=0.06)
    assert [row["mean_a"], row["mean_b"]] == pytest.approx([100, 90])
    assert "fill" not in row["doubts"]


@pytest.mark.parametrize(
    ("cover", "share", "changes"),
    [(False, "gap_fraction", [0.375, 0.125]), (True, "cover", [0.125, 0.375])],
)
def test_a_threshold_gives_what_opened_and_closed(cover, share, changes):
    (x, y, _), (east, north, _) = rays_of(UP), rays_of(OTHER)
    a, b = 200.0 * ((x > 0) & (y > 0)), 200.0 * (east > north)  # azimuths 0-90 and 45-225
    row = compare(a, b, camera_a=UP, camera_b=OTHER, rings=1, threshold="otsu", cover=cover).iloc[0]
    found = row[[f"{share}_a", f"{share}_b", "opened", "closed"]].tolist()
    assert found == pytest.approx([0.25, 0.5, *changes], abs=0.01)


def test_labels_lie_on_a_which_may_be_a_rig():
    rig = Rig.side_by_side([Camera.from_circle((60, 60), fov=190, yaw=yaw) for yaw in (0, 180)])
    labels = 1 + (rays_of(rig)[0] > 0)
    b = Picture(Stack.of(rays_of(Equirect(120))[0], False), target=Equirect(120))
    table = compare(np.zeros(rig.shape), b, camera_a=rig, labels=labels)
    assert table["difference"].tolist() == pytest.approx([-0.5, 0.5], abs=0.01)


def test_colours_are_compared_one_by_one_and_grey_needs_a_channel():
    grey = np.full(UP.shape, 10, "u1")
    colour = grey[..., None] * np.array([1, 2, 3], "u1")
    row = compare(colour, 2 * colour, camera=UP, rings=1).iloc[0]
    assert [row["difference_red"], row["difference_blue"]] == pytest.approx([10, 30])
    with pytest.raises(ValueError, match="name a channel"):
        compare(colour, grey, camera=UP)
    assert compare(colour, grey, camera=UP, channel="blue")["difference"][0] == pytest.approx(-20)


def test_pictures_that_share_no_direction_are_refused():
    with pytest.raises(ValueError, match="share no direction"):
        compare(*np.ones((2, 120, 120)), camera_a=UP, camera_b=UP.oriented(0, -90, 0))


def test_the_doubts_of_both_cameras_travel():
    a = replace(UP, origin=Origin("file", "a", assumed=("north",), doubts=("it was windy",)))
    b = replace(UP, origin=Origin("file", "b", assumed=("lens",), doubts=("it was dark",)))
    with pytest.warns(UserWarning, match="A: it was windy"):
        row = compare(*np.ones((2, 120, 120)), camera_a=a, camera_b=b).iloc[0]
    assert (row["assumed"], row["doubts"]) == ("lens north", "A: it was windy | B: it was dark")


def test_stacks_are_paired_by_time_or_by_order_and_one_frame_meets_all():
    def series(*minutes):
        times = [datetime(2026, 1, 1, tzinfo=UTC) + timedelta(minutes=n) for n in minutes]
        frames = np.multiply.outer(minutes, np.ones(UP.shape))
        return Picture(Stack.of(frames, False), list_times=times.copy)

    def list_changes(a, b, column="difference"):
        return compare(a, b, camera=UP, rings=1)[column].round(6).tolist()

    a = series(0, 10, 20)
    assert list_changes(a, series(9, 23)) == [-1, 3]
    assert list_changes(a, series(9, 23), "time_gap") == [-60, 180]
    assert list_changes(a, series(5)) == [5, -5, -15]
    assert list_changes(series(5), a) == [-5, 5, 15]
    assert list_changes(a.data, a.data[::-1]) == [20, 0, -20]
    with pytest.raises(ValueError, match="no times pair them"):
        list_changes(a.data, a.data[:2])


def test_a_cluster_can_be_sent_the_work():
    a, b = (Picture(Stack.of(np.full(UP.shape, n), False)) for n in (1, 4))
    both = Comparison(Subject(a, a.stack, UP), Subject(b, b.stack, UP), Measures(1), [(0, 0)])
    records = pickle.loads(pickle.dumps(both.plan_table().records))
    assert records.read(0)["difference"] == pytest.approx([3])


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "later").mkdir()
    tifffile.imwrite("a.tif", np.full(UP.shape, 50, "u1"))
    for value in 20, 30:
        tifffile.imwrite(f"later/{value}.tif", np.full(OTHER.shape, value, "u1"))
    UP.save("a.fisheye.json")
    OTHER.save("lens.fisheye.json")
    return "compare", "a.tif", "later", "-o", "table.csv", "--camera-b", "lens.fisheye.json"


@pytest.mark.slow
def test_the_command_writes_a_table_a_difference_and_a_plot(files, tmp_path):
    status, _, lines = run(*files, "--rings", 1, "--difference", "less.tif", "--plot", "plot.png")
    assert status == 0, lines
    assert pd.read_csv("table.csv")["difference"].tolist() == pytest.approx([-30, -20])
    less = read("less.tif")
    assert (less.grid.lat, less.data.dtype) == ((0, 90), np.float32)
    assert np.nanmean(np.asarray(less.data), axis=(1, 2)) == pytest.approx([-30, -20])
    assert read(tmp_path / "plot.png").data.std() > 0


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("a.tif", 2, "two inputs"),
        ("--difference less.png", 2, "needs floats"),
        ("--difference less.xyz", 2, "less.xyz"),
        ("--save-camera b.fisheye.json", 2, "needs --align"),
        ("--difference a.tif --overwrite", 1, "a.tif"),
        ("--difference later/20.tif --overwrite", 1, "20.tif"),
        ("--align --save-camera lens.fisheye.json --overwrite", 1, "lens.fisheye.json"),
    ],
)
def test_wrong_usage_writes_nothing(files, tmp_path, words, status, message):
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    found, _, lines = run(*files, *words.split())
    assert (found, message in lines[-1]) == (status, True), lines
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.slow
def test_aligning_gives_b_the_north_and_up_of_a(tmp_path):
    truth, saved = SKY.oriented(140, 86, 3), tmp_path / "b.fisheye.json"
    noise = np.random.default_rng(1).normal(0, 4, SKY.shape)
    a, b = draw_texture(rays_of(SKY)), draw_texture(rays_of(truth)) / 2 + noise
    known = replace(SKY, origin=Origin("fit", "stars", assumed=(), uncertainty=0.2))
    guess = replace(SKY, origin=Origin("file", "b", assumed=("up", "north")))
    row = compare(a, b, camera_a=known, camera_b=guess, align=True, save_camera=saved).iloc[0]
    camera = load_camera(saved)
    assert degrees_between(camera, truth) < row["turn_uncertainty"] < 0.1
    assert row["turn"] == pytest.approx(degrees_between(SKY, truth), abs=0.1)
    assert row["correlation"] > 0.9
    assert (camera.origin.assumed, camera.origin.doubts) == ((), ())
    assert 0.2 < camera.origin.uncertainty < 0.23


@pytest.mark.slow
def test_a_panorama_is_aligned_too():
    grid = Equirect(720)
    pixels = np.roll(draw_texture(rays_of(grid)), 50, axis=1)
    b = Picture(Stack.of(pixels, False), target=grid)
    row = compare(draw_texture(rays_of(SKY)), b, camera_a=SKY, align=True, rings=1).iloc[0]
    assert (row["turn"], row["correlation"]) == pytest.approx((25, 1), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rays: draw_texture(rays, seed=5), "too little of one scene"),
        (lambda rays: np.ones(SKY.shape), "too little of one scene"),
        (lambda rays: draw_texture(rays)[:, ::-1], "mirror image"),
        (lambda rays: draw_texture(shift(rays, 0.05)), "no one turn"),
        (lambda rays: draw_texture(shift(rays, 0.05 * rays[2])), "no one turn"),
    ],
    ids=["unrelated", "blank", "mirrored", "parallax", "drifting"],
)
def test_what_is_no_turn_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        compare(draw_texture(rays_of(SKY)), change(rays_of(SKY)), camera=SKY, align=True)


@pytest.mark.slow
def test_clouds_over_a_fixed_horizon_leave_a_doubt():
    rays = rays_of(SKY)
    later = draw_texture(shift(rays, 0.15 * rays[2] * (rays[2] > 0.4)))
    row = compare(draw_texture(rays), later, camera=SKY, align=True).iloc[0]
    assert row["turn"] < 0.1
    assert "has moved" in row["doubts"]


@pytest.mark.slow
def test_the_how_to(in_examples):
    page = Path(__file__).parents[2] / "docs/howto-compare.md"
    table = run_blocks(page.read_text("utf-8"))["table"]
    truth = UP.oriented(168, 87, 0)
    assert table["turn"][0] == pytest.approx(degrees_between(UP, truth), abs=0.1)
    assert degrees_between(load_camera("turned.fisheye.json"), truth) < 0.1
    # Near the zenith, a leaf area index L leaves a gap fraction of exp(-L / 2 / cos 20°).
    inner = pd.read_csv("change.csv").iloc[0]
    assert [inner["opened"], inner["closed"]] == pytest.approx([0.105, 0], abs=0.01)


def shift(rays, east):
    moved = np.array([rays[0] + east, *rays[1:]])
    return moved / np.maximum(np.linalg.norm(moved, axis=0), 1e-9)
