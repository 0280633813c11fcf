"""Many files, long stacks, interruptions and clusters."""

import os
import pty
import signal
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster

from napari_fisheye import io, to_equirect
from napari_fisheye._utils.inputs import InputFiles
from napari_fisheye.pipeline.batch import jobs
from tests.commands import discs, run, start, wait_until, write_discs
from tests.io.pictures import pixels_of


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def test_a_folder_shares_one_circle_and_one_bad_file_stops_nothing(tmp_path):
    paths = write_discs(tmp_path / "in", 6)
    paths[0].write_bytes(paths[0].read_bytes()[:5000])
    tifffile.imwrite(paths[3], np.zeros((100, 130), np.uint16))  # no rim of its own
    (tmp_path / "in/notes.txt").write_text("clear night")
    status, out, (line,) = run("convert", tmp_path / "in", "-o", tmp_path / "out", "--fov", 180)
    assert (status, out) == (1, "5 converted, 0 skipped, 1 failed\n")
    assert line.startswith(f"{paths[0]}: ")
    assert names(tmp_path / "out") == [path.name for path in paths[1:]]
    (camera,) = {io.read(path).camera for path in (tmp_path / "out").iterdir()}
    assert camera.center == pytest.approx((48, 70), abs=0.5)


def test_an_assumed_field_and_unread_pictures_are_each_told_once(tmp_path):
    write_discs(tmp_path / "in", 3)
    tifffile.imwrite(tmp_path / "in/smaller.tif", discs(1)[0, 2:, 20:])
    for name in ("a.gif", "b.jxl"):
        (tmp_path / "in" / name).write_bytes(b"x")
    status, _, (left_out, assumed) = run("convert", tmp_path / "in", "-o", tmp_path / "out")
    assert (status, left_out[:10], "only assumed to be 180°" in assumed) == (0, "2 pictures", True)


def test_row_orders_do_not_share_a_circle(data, tmp_path):
    inputs = data / "faults/bottom_up.fits", data / "faults/right_grey.png"
    for mount in ("forward", "up"):
        flags = "--format", "tif", "--mount", mount, "--north", 30
        assert run("convert", *inputs, "-o", tmp_path / mount, *flags)[0] == 0
        np.testing.assert_allclose(*map(pixels_of, (tmp_path / mount).iterdir()), atol=1)


def test_inputs_on_two_drives_get_a_folder_each(monkeypatch):
    class OnWindows(PureWindowsPath):
        def absolute(self):
            return self

    monkeypatch.setattr(jobs, "Path", OnWindows)
    names = jobs.name_results([OnWindows(r"C:\night\a.tif"), OnWindows(r"D:\a.tif")], ".png")
    assert [name.parts for name in names] == [("C", "night", "a.png"), ("D", "a.png")]


def test_a_drive_without_file_numbers_tells_inputs_by_name(tmp_path, monkeypatch):
    first, second = write_discs(tmp_path, 2)
    monkeypatch.setattr(Path, "stat", lambda self, **_: SimpleNamespace(st_dev=1, st_ino=0))
    inputs = InputFiles([first])
    inputs.protect_from(second)
    with pytest.raises(ValueError, match="never replaced"):
        inputs.protect_from(first.with_name("FRAME0.TIF"))


def test_a_glob_and_one_output_file_give_a_stack_in_natural_order(tmp_path):
    write_discs(tmp_path, 12)
    assert run("convert", tmp_path / "frame*.tif", "-o", tmp_path / "night.zarr")[0] == 0
    picture = io.read(tmp_path / "night.zarr")
    np.testing.assert_array_equal(picture.stack.array(), to_equirect(discs(12), picture.camera))


def test_names_never_collide_silently(tmp_path):
    first, second = (write_discs(tmp_path / night, 1)[0] for night in ("mon", "tue"))
    assert run("convert", first, second, "-o", tmp_path / "a")[0] == 0
    assert names(tmp_path / "a") == ["mon/frame0.tif", "tue/frame0.tif"]
    first.with_suffix(".TIFF").write_bytes(first.read_bytes())
    status, _, (line,) = run(
        "convert", first.parent, "-o", tmp_path / "b", "--format", "fits", "--fov", 180
    )
    assert (status, "same name" in line, names(tmp_path / "b")) == (1, True, ["frame0.fits"])


@pytest.mark.slow
def test_progress_is_shown_on_a_terminal(tmp_path, monkeypatch):
    write_discs(tmp_path / "in", 3)
    ours, theirs = pty.openpty()
    arguments = "convert", tmp_path / "in", "-o", tmp_path / "out"
    monkeypatch.setenv("TERM", "xterm")
    with start(*arguments, stderr=theirs) as process:
        assert process.communicate(timeout=120)[0] == "3 converted, 0 skipped, 0 failed\n"
    os.close(theirs)
    assert b"Converting" in os.read(ours, 4096)
    os.close(ours)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["tif", "zarr"])
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_job_leaves_whole_files_and_is_finished_later(tmp_path, ending, suffix):
    (tmp_path / "in").mkdir()
    for number in range(6):
        tifffile.imwrite(tmp_path / f"in/{number}.tif", discs(40) + number)
    out = tmp_path / "out"
    arguments = "convert", tmp_path / "in", "-o", out, "--format", suffix, "--width", 900
    # A shell starts background jobs with Ctrl-C ignored, and that is inherited.
    first = "from signal import *; signal(SIGINT, default_int_handler)"
    with start(*arguments, first=first) as process:
        wait_until(lambda: any(out.glob("[0-9]*")) and any(out.glob(".*")), process)
        process.send_signal(ending)
        assert "Traceback" not in process.communicate(timeout=120)[1]
    finished = len(list(out.glob("[0-9]*")))
    assert 0 < finished < 6
    assert ending == signal.SIGKILL or not any(out.glob(".*"))
    assert run(*arguments, "--skip-existing")[:2] == (
        0,
        f"{6 - finished} converted, {finished} skipped, 0 failed\n",
    )
    assert sorted(path.name for path in out.iterdir()) == [f"{n}.{suffix}" for n in range(6)]
    first = io.read(out / f"0.{suffix}")
    for number in range(6):
        expected = to_equirect(discs(40) + number, first.camera, first.grid)
        np.testing.assert_array_equal(pixels_of(out / f"{number}.{suffix}"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["tif", "png", "fits", "zarr"])
def test_running_out_of_room_leaves_nothing(tmp_path, suffix):
    (source,) = write_discs(tmp_path, 1)
    arguments = "convert", source, "-o", tmp_path / f"out.{suffix}", "--engine", "skimage"
    first = "from resource import *; setrlimit(RLIMIT_FSIZE, (3000, 3000))"
    with start(*arguments, first=first) as process:
        (line,) = process.communicate(timeout=120)[1].splitlines()
    assert (process.returncode, "cannot be written" in line) == (1, True)
    assert list(tmp_path.iterdir()) == [source]


@pytest.fixture
def cluster():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"] = {"dashboard": False}
    with (
        LocalCluster(n_workers=2, silence_logs=50, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("output", ["out", "out.tif", "out.zarr"])
def test_a_cluster_that_loses_a_worker_gives_the_same_result(cluster, tmp_path, output):
    write_discs(tmp_path / "in", 150)
    arguments = "convert", tmp_path / "in", "--width", 1000, "--fov", 180
    assert run(*arguments, "-o", tmp_path / "alone" / output)[0] == 0

    pids = cluster.run(os.getpid)
    victim, address = next(iter(pids)), cluster.scheduler.address
    with start(*arguments, "-o", tmp_path / "shared" / output, "--scheduler", address) as process:
        done = lambda dask_worker: dask_worker.state.executed_count  # noqa: E731
        wait_until(lambda: cluster.run(done, workers=[victim])[victim] > 0, process)
        os.kill(pids[victim], signal.SIGKILL)
        assert process.poll() is None
        assert process.communicate(timeout=120)[1] == ""
    assert process.returncode == 0
    assert names(tmp_path / "shared") == names(tmp_path / "alone")
    for name in names(tmp_path / "alone"):
        assert (tmp_path / "shared" / name).read_bytes() == (tmp_path / "alone" / name).read_bytes()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_each_worker_builds_the_map_once_even_for_a_video(cluster, tmp_path):
    def count_maps():
        from napari_fisheye.warp import plan

        plan.built, build = [], plan.Plan.__init__
        plan.Plan.__init__ = lambda *given: plan.built.append(1) or build(*given)

    def maps_built():
        from napari_fisheye.warp import plan

        return len(plan.built)

    tifffile.imwrite(source := tmp_path / "in.tif", (discs(40) // 30).astype(np.uint8))
    cluster.run(count_maps)
    with start(
        "convert",
        source,
        "-o",
        tmp_path / "a.mp4",
        "--fov",
        180,
        "--scheduler",
        cluster.scheduler.address,
    ) as process:
        assert process.communicate(timeout=120) == ("", "")
    assert set(cluster.run(maps_built).values()) - {0} == {1}
    run("convert", source, "-o", tmp_path / "b.mp4")
    np.testing.assert_array_equal(pixels_of(tmp_path / "a.mp4"), pixels_of(tmp_path / "b.mp4"))
